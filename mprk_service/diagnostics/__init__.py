"""Every reason why an answer may not be what it seems, with its words.

Code that finds a trouble makes a `Diagnostic` of some `Kind`, and code that reacts to one looks at
that kind. Nothing looks at the words, so they can be changed freely. The kinds are listed by what
they are about: `of_runs.py`, `of_references.py`, `of_schemes.py` and `of_rankings.py`.
"""
