"""What each value in the rates depends on."""

from collections.abc import Collection
from enum import IntFlag

from mprk_service.arithmetic.operations import Trait, having
from mprk_service.arithmetic.routine import Routine


class Reads(IntFlag):
    TIME = 1
    STATE = 2
    """A species, or a parameter that events change."""
    MOTION = 4
    """It changes between switches."""


def dependencies(rates: Routine, n_parameters: int, changed: Collection[int]) -> list[int]:
    """The `Reads` of each slot. `changed` are the parameters that events set."""
    time, state, motion = map(int, Reads)
    reads = [time | motion, *(state * (i in changed) for i in range(n_parameters))]
    reads += [state | motion] * (rates.n_inputs - len(reads))
    reads += [0] * (rates.n_slots - len(reads) + 1)  # the last is for UNUSED
    steps = having(Trait.PIECEWISE_CONSTANT)
    for op, target, a, b, c in rates.code.tolist():
        found = reads[a] | reads[b] | reads[c]
        reads[target] = found & ~motion if op in steps else found
    return reads
