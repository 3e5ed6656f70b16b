"""A whole solver as a source file: the kernel's controller, traced and printed.

`programs.py` says what a cell does, and `procedures.py` records and prints that. Only the loop
that hands cells to lanes is written in each language.
"""
