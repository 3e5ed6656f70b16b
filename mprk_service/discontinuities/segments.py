"""The time span, cut into segments within which the rates are smooth in time.

A segment ends at a switch, at the peak of a pulse, or at any other stop of the schedule.
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mprk_service.arithmetic.doubles import Array, Flags, Indices
from mprk_service.arithmetic.routine import Op
from mprk_service.arithmetic.stored import Stored
from mprk_service.arithmetic.vector import Vector, apply
from mprk_service.discontinuities.instants import SWITCH_MARGIN, round_off
from mprk_service.discontinuities.spans import Spans
from mprk_service.discontinuities.switch_times import find_switches
from mprk_service.discontinuities.switches import switches_of
from mprk_service.discontinuities.time_pulses import find_peaks, forcings
from mprk_service.model.problem import Problem


class Segment(NamedTuple):
    """The segment that each lane of a kernel is in. Its fields are as in `Segments`."""

    end: Vector
    earliest: Vector
    latest: Vector
    halts: Vector

    @classmethod
    def read(cls, table: Vector, position: Vector) -> "Segment":
        """From `Segments.table`, in which each segment takes `SEGMENT_SIZE` positions."""
        return cls(*(apply(Op.LOOKUP, table, position + i) for i in range(SEGMENT_SIZE)))


SEGMENT_SIZE = len(Segment._fields)


@dataclass(frozen=True)
class Segments:
    """Those of several variants, sorted by variant and then by time."""

    variant: Indices
    end: Array
    earliest: Array
    latest: Array
    """Rates are taken between these two times, so on the segment's own side of a switch."""
    at_switch: Flags
    """Whether the segment ends at a switch."""
    halts: Flags
    """Whether a run leaves the kernel at the segment's end."""
    complete: Flags
    """For each variant, whether all its switches were found."""

    @property
    def rows(self) -> Array:
        """(segments, the fields of a `Segment`)"""
        return np.column_stack([getattr(self, name) for name in Segment._fields])

    def table(self) -> Stored:
        """For a kernel to read. It must be kept for as long as that runs."""
        return Stored(self.rows)

    def first_of(self, variants: Indices) -> Indices:
        return np.searchsorted(self.variant, variants)

    def of(self, variants: Indices) -> "Segments":
        """Those of these variants, which are numbered anew."""
        first = self.first_of(variants)
        counts = self.first_of(variants + 1) - first
        at = np.arange(counts.sum()) + np.repeat(first - (np.cumsum(counts) - counts), counts)
        return Segments(
            np.repeat(np.arange(len(variants)), counts),
            self.end[at],
            self.earliest[at],
            self.latest[at],
            self.at_switch[at],
            self.halts[at],
            self.complete[variants],
        )

    def with_events(self, variant: Indices, times: Array, start: float) -> "Segments":
        """With a halt at each of these sorted times. A switch at the same instant moves onto it.

        Rates keep their margin from an event too, since a switch that follows a parameter which
        events set may lie there.
        """
        if not len(times):
            return self
        # Complex numbers sort by variant, and then by time.
        slack = round_off(self.end, start)
        nearest = np.searchsorted(variant + 1j * times, self.variant + 1j * (self.end - slack))
        nearest = np.minimum(nearest, len(times) - 1)
        same = (variant[nearest] == self.variant) & (np.abs(times[nearest] - self.end) <= slack)
        moved = replace(self, end=np.where(same & ~self.halts, times[nearest], self.end))
        cut = moved.cut_at(variant, times, halts=True)

        first = np.append(True, np.diff(cut.variant) != 0)
        begin = np.where(first, start, np.roll(cut.end, 1))
        room = (cut.end - begin) / 4
        earliest = begin + np.minimum(SWITCH_MARGIN * np.abs(begin), room)
        latest = cut.end - np.minimum(SWITCH_MARGIN * np.abs(cut.end), room)
        after_event = np.roll(cut.halts, 1) & ~first
        return replace(
            cut,
            earliest=np.where(
                after_event, np.clip(earliest, cut.earliest, cut.latest), cut.earliest
            ),
            latest=np.where(cut.halts, np.clip(latest, cut.earliest, cut.latest), cut.latest),
        )

    def cut_at(self, variant: Indices, times: Array, halts: Flags | bool = False) -> "Segments":
        """With more stops, which lie after the start and not after the end."""
        variants, ends = np.append(self.variant, variant), np.append(self.end, times)
        halting = np.append(self.halts, np.broadcast_to(halts, len(times)))
        order = np.lexsort((ends, variants))
        variants, ends, was_end = variants[order], ends[order], order < len(self.end)
        distinct = np.append(True, (np.diff(variants) != 0) | (np.diff(ends) != 0))
        parent: Indices = (np.cumsum(was_end) - was_end)[distinct]
        return Segments(
            variants[distinct],
            ends[distinct],
            self.earliest[parent],
            self.latest[parent],
            self.at_switch[parent] & was_end[distinct],
            np.logical_or.reduceat(halting[order], np.flatnonzero(distinct)),
            self.complete,
        )


def between_switches(problem: Problem, parameters: Array) -> Segments:
    """Cut at switches and pulses only. `parameters` is (parameters, variants).

    Variants that switch alike share one search.
    """
    switches = switches_of(problem)
    routines = [switches.in_time.arguments] if switches.in_time else []
    if found := forcings(switches):
        routines.append(found.values)
    used = [any(r.reads(i, i + 1) for r in routines) for i in range(1, 1 + len(parameters))]
    if any(used):
        relevant = np.where(np.array(used)[:, None], parameters, 0.0)
        distinct, kind = np.unique(relevant, axis=1, return_inverse=True)
    else:
        distinct, kind = np.zeros((len(parameters), 1)), np.zeros(parameters.shape[1], np.int64)
    return _search(problem, distinct.tobytes(), distinct.shape).of(kind.ravel())


@lru_cache(maxsize=16)
def _search(problem: Problem, values: bytes, shape: tuple[int, int]) -> Segments:
    parameters, (start, end) = np.frombuffer(values).reshape(shape), problem.t_span
    switches, every = switches_of(problem), np.arange(shape[1])
    found, complete = find_switches(switches.in_time, problem.t_span, parameters)
    first, last = (Spans(every, *np.full((2, len(every)), t)) for t in (start, end))
    marks = Spans.joined([first, found, last])

    # Each segment lies between two marks of one variant.
    left, right = marks.take(slice(-1)), marks.take(slice(1, None))
    real = (left.variant == right.variant) & (right.start - left.end > round_off(left.end, start))
    left, right = left.take(real), right.take(real)
    room = (right.start - left.end) / 4
    margin = np.where(left.start < left.end, SWITCH_MARGIN * np.abs(left.end), 0)
    earliest = left.end + np.minimum(margin, room)
    latest = right.start - np.minimum(SWITCH_MARGIN * np.abs(right.start), room)
    inner = np.append(np.diff(left.variant) == 0, False)
    ends = np.where(inner, _roundest(right), end)
    smooth = Segments(left.variant, ends, earliest, latest, inner, ends >= end, complete)
    return smooth.cut_at(*find_peaks(switches, Spans(left.variant, earliest, latest), parameters))


def _roundest(spans: Spans) -> Array:
    """The double in each span with the fewest bits, so that `t > 7` stops at 7 itself."""
    best, spacing = spans.start, np.abs(np.spacing(spans.start))
    for bits in range(1, 12):
        candidate = np.ceil(spans.start / (spacing * 2**bits)) * (spacing * 2**bits)
        best = np.where(candidate <= spans.end, candidate, best)
    return best
