"""What a loop measures while it steps, so that no trajectory has to be stored.

Each measure is an `Accumulator`. The loops take a list of them, from `catalogue.py`, and know
nothing else about them.
"""
