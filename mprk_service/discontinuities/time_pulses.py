"""The peaks of smooth pulses in time, which a solver that picks its steps could jump over.

Only the parts of the rates that depend on time alone are looked at, so no state can hide a pulse.
Time is cut finer until, by interval arithmetic, none of their functions varies by more than a
quarter of its range within a stretch. The peaks and troughs are then read from the cuts.
"""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mprk_service.arithmetic.doubles import Array, Indices, evaluate
from mprk_service.arithmetic.intervals import Interval, Intervals
from mprk_service.arithmetic.operations import Trait, having
from mprk_service.arithmetic.recorder import Recorder
from mprk_service.arithmetic.routine import Op, Routine
from mprk_service.discontinuities.reads import Reads
from mprk_service.discontinuities.spans import PARTS, Spans
from mprk_service.discontinuities.switches import Switches

_NO_PULSE = having(Trait.NO_PULSE)
_MOST_CUTS, _MOST_ROUNDS = 100_000, 16
_LEAST_CHANGE = 1e-9  # of a value; less is round-off, and neither a rise nor a fall
_LEAST_RANGE = 1e-6  # of a value; a function that varies less has no pulse


class Forcings(NamedTuple):
    """The parts of the rates that depend on time alone."""

    values: Routine
    """From (t, parameters)."""
    bounds: Routine
    """From (t, parameters, a later t) to the lower and then the upper bounds of the curved ones."""


@lru_cache(maxsize=64)
def curved_slots(switches: Switches) -> tuple[int, ...]:
    """The slots of the rates that are functions of the time alone, and could make a pulse."""
    reads = switches.reads
    return tuple(
        target
        for op, target, _, b, _ in switches.rates.code.tolist()
        if reads[target] == Reads.TIME | Reads.MOTION
        and op not in _NO_PULSE
        and (op != Op.DIV or reads[b] & Reads.MOTION)
    )


@lru_cache(maxsize=64)
def forcings(switches: Switches) -> Forcings | None:
    """None if no function of the time could make a pulse."""
    rates, reads, n = switches.rates, switches.reads, 1 + switches.in_time.n_parameters
    rows = [row for row in rates.code.tolist() if reads[row[1]] == Reads.TIME | Reads.MOTION]
    if not (curved := curved_slots(switches)):
        return None
    plain, bounding = Recorder(n), Recorder(n + 1)
    intervals, n_species = Intervals(bounding), rates.n_inputs - n
    inputs = plain.inputs + [plain.constant(0)] * n_species
    values = replace(rates, outputs=tuple(row[1] for row in rows)).replay(plain, inputs)
    span = [Interval(0, n), *(Interval(i, i) for i in range(1, n))]
    span += [intervals.constant(0)] * n_species
    lows, highs = zip(*replace(rates, outputs=curved).replay(intervals, span), strict=True)
    return Forcings(plain.finish(values), bounding.finish(lows + highs))


def find_peaks(switches: Switches, smooth: Spans, parameters: Array) -> tuple[Indices, Array]:
    """The variant and the time of each peak and trough, within spans that are free of switches."""
    routines = forcings(switches)
    if routines is None:
        return np.zeros(0, dtype=np.int64), np.zeros(0)
    spans = _resolve(routines.bounds, smooth, parameters)
    first, last = (_evaluate(routines.values, spans, parameters, t) for t in ("start", "end"))
    with np.errstate(invalid="ignore"):
        change = last - first
        trend = np.where(np.abs(change) > _LEAST_CHANGE * np.abs(first), np.sign(change), 0)
    touching = (np.diff(spans.variant) == 0) & (spans.end[:-1] == spans.start[1:])
    stretch = np.cumsum(np.append(0, ~touching))
    turns = np.zeros(spans.size, dtype=bool)
    for row in trend:
        at = np.flatnonzero(row)
        turns[at[:-1][(np.diff(row[at]) != 0) & (np.diff(stretch[at]) == 0)]] = True
    return spans.variant[turns], spans.end[turns]


def _resolve(bounds: Routine, spans: Spans, parameters: Array) -> Spans:
    shape = parameters.shape[1], len(bounds.outputs) // 2
    least, most = np.full(shape, np.inf), np.full(shape, -np.inf)
    settled, cuts = [], np.zeros(shape[0], dtype=np.int64)
    for _ in range(_MOST_ROUNDS):
        spans = spans.cut()
        seen = _evaluate(bounds, spans, parameters, "start", "start")[: shape[1]].T
        low, high = np.split(_evaluate(bounds, spans, parameters, "start", "end").T, 2, axis=1)
        with np.errstate(all="ignore"):
            seen, width = np.where(np.isfinite(seen), seen, np.nan), high - low
            np.fmin.at(least, spans.variant, seen)
            np.fmax.at(most, spans.variant, seen)
            # Until a narrow pulse is hit, only its bounds tell how high it is.
            extent = np.fmax(most - least, _LEAST_RANGE * np.abs(most))
            np.fmax.at(extent, spans.variant, np.where(np.isfinite(width), width, 0))
            rough = (width > extent[spans.variant] / 4).any(axis=1)
        cuts += PARTS * np.bincount(spans.variant[rough], minlength=shape[0])
        rough &= cuts[spans.variant] <= _MOST_CUTS * PARTS
        settled.append(spans.take(~rough))
        spans = spans.take(rough)
        if not spans.size:
            break
    return Spans.joined([*settled, spans])


def _evaluate(routine: Routine, spans: Spans, parameters: Array, *ends: str) -> Array:
    """At one end of each span; a second end follows the parameters."""
    values = []
    for part in spans.pieces(routine.n_slots):
        first, *second = (getattr(part, end) for end in ends)
        inputs = [first, *parameters[:, part.variant], *second]
        values.append(evaluate(routine, inputs, (part.size,)))
    return np.concatenate(values, axis=1)
