"""The version of the numerics. Runs are mixed in one result only if theirs is the same."""

NUMERICS_VERSION = 2
"""Raise it with any change to what a run gives: its numbers, its status or its notes.

`tests/test_numerics_version.py` notices such a change, and says what to do.
"""
