"""The times that references and adaptive steps must not pass unnoticed: switches and peaks."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from mprk_service.arithmetic.doubles import Array, Flags, Indices
from mprk_service.discontinuities.boxes import Boxes
from mprk_service.discontinuities.pulses import find_peaks, forcings
from mprk_service.discontinuities.switch_times import find_switches
from mprk_service.discontinuities.switches import switches_of
from mprk_service.model.problem import Problem

_MARGIN = 1e-12
"""The kernel's functions round differently from NumPy's, so rates keep this far from a switch."""


@dataclass(frozen=True)
class Legs:
    """The time span of each variant, cut at its stops. Sorted by variant, then by time."""

    variant: Indices
    end: Array
    earliest: Array
    latest: Array
    """Rates are taken between these two times, so on the leg's own side of a switch."""
    switches: Flags
    """Whether the leg ends at a switch."""
    complete: Flags
    """For each variant, whether all its switches were found."""

    def of(self, variants: Indices) -> "Legs":
        """These variants, numbered anew."""
        first, stop = np.searchsorted(self.variant, [variants, variants + 1])
        counts = stop - first
        legs = np.arange(counts.sum()) + np.repeat(first - (np.cumsum(counts) - counts), counts)
        end, earliest, latest = self.end[legs], self.earliest[legs], self.latest[legs]
        variant = np.repeat(np.arange(len(variants)), counts)
        return Legs(variant, end, earliest, latest, self.switches[legs], self.complete[variants])

    def cut_at(self, variant: Indices, times: Array) -> tuple["Legs", Indices]:
        """With more stops, inside the time span; and the leg that ends at each of them."""
        variants, ends = np.append(self.variant, variant), np.append(self.end, times)
        order = np.lexsort((ends, variants))
        variants, ends = variants[order], ends[order]
        new = np.append(True, (np.diff(variants) != 0) | (np.diff(ends) != 0))
        own = order < len(self.end)
        within: Indices = (np.cumsum(own) - own)[new]
        columns = self.earliest[within], self.latest[within], self.switches[within] & own[new]
        position = (np.cumsum(new) - 1)[np.argsort(order)[len(self.end) :]]
        return Legs(variants[new], ends[new], *columns, self.complete), position


def legs(problem: Problem, parameters: Array) -> Legs:
    """`parameters` is (parameters, variants). Variants that switch alike share one search."""
    switches = switches_of(problem)
    routines = [switches.in_time.arguments] if switches.in_time else []
    routines += (forcings(switches) or ())[:1]
    used = [any(r.reads(i, i + 1) for r in routines) for i in range(1, 1 + len(parameters))]
    if any(used):
        relevant = np.where(np.array(used)[:, None], parameters, 0.0)
        distinct, kind = np.unique(relevant, axis=1, return_inverse=True)
    else:
        distinct, kind = np.zeros((len(parameters), 1)), np.zeros(parameters.shape[1], np.int64)
    return _search(problem, distinct.tobytes(), distinct.shape).of(kind.ravel())


@lru_cache(maxsize=16)
def _search(problem: Problem, values: bytes, shape: tuple[int, int]) -> Legs:
    parameters, (start, end) = np.frombuffer(values).reshape(shape), problem.t_span
    found, complete = find_switches(switches_of(problem).in_time, problem.t_span, parameters)
    every = np.arange(shape[1])
    ends = [Boxes(every, np.full(len(every), t), np.full(len(every), t)) for t in (start, end)]
    marks = Boxes.joined([ends[0], found, ends[1]])
    left, right = marks.take(slice(-1)), marks.take(slice(1, None))
    real = (left.variant == right.variant) & (left.end < right.start)
    left, right = left.take(real), right.take(real)
    room = (right.start - left.end) / 4
    earliest = left.end + np.minimum(_MARGIN * np.abs(left.end) * (left.start < left.end), room)
    latest = right.start - np.minimum(_MARGIN * np.abs(right.start), room)
    inner = np.append(np.diff(left.variant) == 0, False)
    plain = Legs(
        left.variant, np.where(inner, _roundest(right), end), earliest, latest, inner, complete
    )
    peaks = find_peaks(switches_of(problem), Boxes(left.variant, earliest, latest), parameters)
    return plain.cut_at(*peaks)[0]


def _roundest(boxes: Boxes) -> Array:
    """The double in each box with the fewest bits, so that `t > 7` stops at 7 itself."""
    start, end = boxes.start, boxes.end
    best, spacing = start, np.abs(np.spacing(start))
    for bits in range(1, 12):
        candidate = np.ceil(start / (spacing * 2**bits)) * (spacing * 2**bits)
        best = np.where(candidate <= end, candidate, best)
    return best
