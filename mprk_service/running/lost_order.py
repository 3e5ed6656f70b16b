"""Whether a switch in time costs fixed steps their order."""

from dataclasses import replace

import numpy as np

from mprk_service.arithmetic.doubles import Array
from mprk_service.discontinuities.reads import Reads
from mprk_service.discontinuities.schedule import Schedule
from mprk_service.discontinuities.switches import switches_of
from mprk_service.integration.stepping import Fixed, first_level_from
from mprk_service.model.problem import Problem

_MOST_VARIANTS = 32  # of a batch; the note names only one
_JUMP_SHARE, _LEAST_SIZE = 1e-6, 1e-3  # of a value's size; less is its slope over the margin


def switch_within_steps(
    problem: Problem, parameters: Array, stepping: Fixed
) -> tuple[int, float] | None:
    """The variant and the time of the first one. A kink on a time level or an event does no harm;
    a jump in a rate there does, since that rate belongs to one of the two steps only."""
    if not switches_of(problem).in_time:
        return None
    cut = Schedule(problem, parameters[:, :_MOST_VARIANTS]).segments
    at = np.flatnonzero(cut.at_switch)
    t, variant = cut.end[at], cut.variant[at]
    level = stepping.times(problem, first_level_from(stepping, problem, cut.latest[at]))
    before, after = (
        _forcings(problem, times, parameters[:, variant])
        for times in (cut.latest[at], cut.earliest[at + 1])
    )
    with np.errstate(invalid="ignore"):
        size = np.abs(before).max(axis=1, keepdims=True, initial=0)
        jumps = (np.abs(after - before) > _JUMP_SHARE * np.maximum(size, _LEAST_SIZE)).any(axis=0)
    harmful = np.flatnonzero(jumps | ((level > cut.earliest[at + 1]) & ~cut.halts[at]))
    return (int(variant[harmful[0]]), float(t[harmful[0]])) if len(harmful) else None


def _forcings(problem: Problem, times: Array, parameters: Array) -> Array:
    """The values through which the time enters the rates."""
    rates, reads = problem.rates, switches_of(problem).reads
    used = {slot for row in rates.code.tolist() if reads[row[1]] & Reads.STATE for slot in row[2:]}
    slots = [
        s for s in used.union(rates.outputs) if reads[s] & (Reads.TIME | Reads.STATE) == Reads.TIME
    ]
    return problem.evaluate(replace(rates, outputs=tuple(slots)), times, parameters)
