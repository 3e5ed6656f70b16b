"""How a run ended."""

from enum import IntEnum


class Status(IntEnum):
    OK = 0
    INFEASIBLE = 1
    NOT_FINITE = 2
    NEGATIVE_RATE = 3
    STEP_LIMIT = 4
    FAILED = 5
    NOT_RUN = 6
    """Only in a partial result, and in the holes of a family's view."""
