"""The peaks of smooth pulses in time, which a solver that picks its steps could jump over.

Only the parts of the rates that depend on time alone are looked at, so no state can hide a pulse.
Time is cut finer until, by interval arithmetic, none of their functions varies by more than a
quarter of its range within a stretch. The peaks and troughs are then read from the cuts.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from mprk_service.arithmetic.doubles import Array, Indices, evaluate
from mprk_service.arithmetic.intervals import Interval, Intervals
from mprk_service.arithmetic.recorder import Recorder
from mprk_service.arithmetic.routine import Op, Routine
from mprk_service.discontinuities.boxes import PARTS, Boxes
from mprk_service.discontinuities.reads import Reads
from mprk_service.discontinuities.switch_set import JUMPS, KINKS
from mprk_service.discontinuities.switches import Switches

_CANNOT_SPIKE = (*JUMPS, *KINKS, Op.ADD, Op.SUB, Op.NEG, Op.MUL, Op.FMA, Op.SELECT, Op.LOOKUP)
_MOST_CUTS, _DEEPEST = 100_000, 16


@lru_cache(maxsize=64)
def forcings(switches: Switches) -> tuple[Routine, Routine] | None:
    """From (t, parameters) to all that depends on time alone; and from (t, parameters, later t)
    to the bounds, the lower ones first, of the functions among those. None without any."""
    rates, reads, n = switches.in_time.rates, switches.reads, 1 + switches.in_time.n_parameters
    rows = [row for row in rates.code.tolist() if reads[row[1]] == Reads.TIME | Reads.MOTION]
    curved = [
        target
        for op, target, _, b, _ in rows
        if op not in _CANNOT_SPIKE and (op != Op.DIV or reads[b] & Reads.MOTION)
    ]
    if not curved:
        return None
    plain, bounding = Recorder(n), Recorder(n + 1)
    intervals, n_species = Intervals(bounding), rates.n_inputs - n
    inputs = plain.inputs + [plain.constant(0)] * n_species
    values = replace(rates, outputs=tuple(row[1] for row in rows)).replay(plain, inputs)
    box = [Interval(0, n), *(Interval(i, i) for i in range(1, n))]
    box += [intervals.constant(0)] * n_species
    lows, highs = zip(*replace(rates, outputs=tuple(curved)).replay(intervals, box), strict=True)
    return plain.finish(values), bounding.finish(lows + highs)


def find_peaks(switches: Switches, smooth: Boxes, parameters: Array) -> tuple[Indices, Array]:
    """Variants and times, within the stretches that are free of switches."""
    routines = forcings(switches)
    if routines is None:
        return np.zeros(0, dtype=np.int64), np.zeros(0)
    boxes = _resolve(routines[1], smooth, parameters)
    first, last = (_evaluate(routines[0], boxes, parameters, t) for t in ("start", "end"))
    with np.errstate(invalid="ignore"):
        change = last - first
        trend = np.where(np.abs(change) > 1e-9 * np.abs(first), np.sign(change), 0)
    touching = (np.diff(boxes.variant) == 0) & (boxes.end[:-1] == boxes.start[1:])
    stretch = np.cumsum(np.append(0, ~touching))
    turns = np.zeros(boxes.size, dtype=bool)
    for row in trend:
        at = np.flatnonzero(row)
        turns[at[:-1][(np.diff(row[at]) != 0) & (np.diff(stretch[at]) == 0)]] = True
    return boxes.variant[turns], boxes.end[turns]


def _resolve(bounds: Routine, boxes: Boxes, parameters: Array) -> Boxes:
    shape = parameters.shape[1], len(bounds.outputs) // 2
    least, most = np.full(shape, np.inf), np.full(shape, -np.inf)
    settled, cuts = [], np.zeros(shape[0], dtype=np.int64)
    for _ in range(_DEEPEST):
        boxes = boxes.cut()
        seen = _evaluate(bounds, boxes, parameters, "start", "start")[: shape[1]].T
        low, high = np.split(_evaluate(bounds, boxes, parameters, "start", "end").T, 2, axis=1)
        with np.errstate(all="ignore"):
            seen, width = np.where(np.isfinite(seen), seen, np.nan), high - low
            np.fmin.at(least, boxes.variant, seen)
            np.fmax.at(most, boxes.variant, seen)
            # Until a narrow pulse is hit, only its bounds tell how high it is.
            extent = np.fmax(most - least, 1e-6 * np.abs(most))
            np.fmax.at(extent, boxes.variant, np.where(np.isfinite(width), width, 0))
            rough = (width > extent[boxes.variant] / 4).any(axis=1)
        cuts += PARTS * np.bincount(boxes.variant[rough], minlength=shape[0])
        rough &= cuts[boxes.variant] <= _MOST_CUTS * PARTS
        settled.append(boxes.take(~rough))
        boxes = boxes.take(rough)
        if not boxes.size:
            break
    return Boxes.joined([*settled, boxes])


def _evaluate(routine: Routine, boxes: Boxes, parameters: Array, *ends: str) -> Array:
    """At one end of each box; a second end follows the parameters."""
    values = []
    for part in boxes.pieces(routine.n_slots):
        first, *second = (getattr(part, end) for end in ends)
        inputs = [first, *parameters[:, part.variant], *second]
        values.append(evaluate(routine, inputs, (part.size,)))
    return np.concatenate(values, axis=1)
