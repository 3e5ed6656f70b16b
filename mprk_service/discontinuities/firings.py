"""When a problem's events fire.

An interval is read at each firing, and a time that still lies ahead follows its parameters. Where
no event sets such a parameter, all firings follow at once. Otherwise they are played through.
"""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from mprk_service.arithmetic.doubles import Array, Flags, Indices
from mprk_service.arithmetic.routine import Routine
from mprk_service.diagnostics import of_runs
from mprk_service.diagnostics.diagnostic import Diagnostic
from mprk_service.discontinuities.actions import Actions
from mprk_service.discontinuities.instants import round_off, snapped, tidied
from mprk_service.model.problem import Event, Problem

_JUST_AFTER_ZERO = 1e-100  # the next double would be a step that underflows


class Firings(NamedTuple):
    """Sorted by variant, then by time, and then in the order written."""

    variant: Indices
    time: Array
    """Times that differ by round-off are one instant, and are the same double here."""
    event: Indices
    just_after: Flags
    """Whether its time is the double that follows an instant."""
    doubts: Mapping[int, Diagnostic]
    """By variant, where an event has moved another's time in a way that may not be meant."""


class TooManyFiringsError(Exception):
    def __init__(self, event: int) -> None:
        super().__init__(event)
        self.event = event


_Found = tuple[Indices, Array, Indices]  # variants, times and events, in any order


def find_firings(problem: Problem, parameters: Array, most: float = np.inf) -> Firings:
    """All within the time span. `parameters` is (parameters, variants).

    Raises TooManyFiringsError if a variant has more than `most`.
    """
    if not times_can_move(problem):
        return _by_instants(problem, _at_given_times(problem, parameters, most), {})
    play = _Playthrough(problem, parameters)
    return _by_instants(problem, play.to_end(most), play.doubts)


def check_given_times(problem: Problem, parameters: Array, most: float) -> None:
    """Where no time can move: raise as `find_firings` would, but only count the firings."""
    total = np.zeros(parameters.shape[1])
    for index, event in enumerate(problem.events):
        _, _, first, stop = _series(problem, event, parameters)
        total += np.fmax(stop - first, 0).sum(axis=0)
        if total.max() > most:
            raise TooManyFiringsError(index)


def times_can_move(problem: Problem) -> bool:
    """Whether some time, interval or count is not known from the start."""
    changed = problem.changed_parameters
    return any(
        event.repeats.reads(0, 1) or reads_any((event.times, event.repeats), changed)
        for event in problem.events
    )


def reads_any(routines: Iterable[Routine], parameters: Iterable[int]) -> bool:
    """Whether one of a problem's routines reads one of its parameters, given by index."""
    return any(routine.reads(1 + i, 2 + i) for routine in routines for i in parameters)


def _series(problem: Problem, event: Event, parameters: Array) -> tuple[Array, Array, Array, Array]:
    """As (times, variants): each time, the interval, and the repeats from and up to which the
    series is within the time span. One or two just outside may be among those."""
    start, end = problem.t_span
    at = problem.evaluate(event.times, start, parameters)
    every, count = problem.evaluate(event.repeats, start, parameters)
    with np.errstate(all="ignore"):
        first = np.maximum(np.floor((start - at) / every), 0)
        stop = np.minimum(np.ceil((end - at) / every) + 1, count)
    return at, np.broadcast_to(every, at.shape), first, stop


def _repeat(at: Array, number: Array, every: Array) -> Array:
    """Counted from the series' start, so that round-off does not add up."""
    with np.errstate(all="ignore"):
        return np.where(number > 0, tidied(at + number * every), at)


def _at_given_times(problem: Problem, parameters: Array, most: float) -> list[_Found]:
    check_given_times(problem, parameters, most)
    found = []
    for index, event in enumerate(problem.events):
        at, every, first, stop = _series(problem, event, parameters)
        counts = np.fmax(stop - first, 0).ravel().astype(np.int64)
        entry = np.repeat(np.arange(len(counts)), counts)
        number = first.ravel()[entry] + np.arange(len(entry)) - (np.cumsum(counts) - counts)[entry]
        time = _repeat(at.ravel()[entry], number, every.ravel()[entry])
        found.append((entry % parameters.shape[1], time, np.full(len(entry), index)))
    return found


class _Playthrough:
    """Carries out the events on the parameters alone. Its arrays are (series, variants).

    No time depends on the state, which the reader has checked, so zeros stand in for that.
    """

    def __init__(self, problem: Problem, parameters: Array) -> None:
        self._problem, self._parameters = problem, parameters.copy()
        self._y = np.zeros((len(problem.species), parameters.shape[1]))
        self._actions = Actions(problem, parameters.shape[1])
        series = [_series(problem, event, parameters) for event in problem.events]
        self._event = np.concatenate([np.full(len(s[0]), i) for i, s in enumerate(series)])
        self._at, self._every, first, _ = map(np.concatenate, zip(*series, strict=True))
        repeats = np.concatenate(
            [np.broadcast_to(self._count(i) > 1, s[0].shape) for i, s in enumerate(series)]
        )
        # The next firing is `_number` intervals after `_anchor`, and has had `_done` before it.
        self._anchor, self._number = self._at.copy(), np.where(repeats, first, 0)
        start = np.array(problem.t_span[0])
        self._number += repeats & (self._next() < start - round_off(start, start.item()))
        self._done, self._now = self._number.copy(), np.full(parameters.shape[1], start)
        self.doubts: dict[int, Diagnostic] = {}

    def to_end(self, most: float) -> list[_Found]:
        (start, end), found = self._problem.t_span, list[_Found]()
        while True:
            slack, times = round_off(self._now, start), self._next()
            counts = np.array([self._count(i) for i in range(len(self._problem.events))])
            pending = (self._done < counts[self._event]) & (times >= self._now - slack)
            times = np.where(pending, times, np.inf)
            earliest = times.min(axis=0)
            variants = np.flatnonzero(earliest <= end + round_off(np.array(end), start))
            if not len(variants):
                return found
            together = times[:, variants] <= (earliest + round_off(earliest, start))[variants]
            series = together.argmax(axis=0)  # the first that is written
            if len(found) >= most:
                raise TooManyFiringsError(int(self._event[series[0]]))
            self._now[variants] = times[series, variants]
            found.append((variants, self._now[variants], self._event[series]))
            self._fire(series, variants)

    def _next(self) -> Array:
        return _repeat(self._anchor, self._number, self._every)

    def _count(self, event: int) -> Array:
        repeats = self._problem.events[event].repeats
        return np.asarray(
            self._problem.evaluate(repeats, self._problem.t_span[0], self._parameters)[1]
        )

    def _fire(self, series: Indices, variants: Indices) -> None:
        problem, events = self._problem, np.full(len(self._now), -1)
        events[variants] = self._event[series]
        for index in np.unique(self._event[series]).tolist():
            own = events[variants] == index
            self._read_interval(index, series[own], variants[own])
        self._actions.apply(events, self._now, self._parameters, self._y)

        start, end = problem.t_span
        at = np.concatenate(
            [problem.evaluate(e.times, start, self._parameters) for e in problem.events]
        )
        waiting, moved = self._done == 0, at != self._at
        slack = round_off(self._now, start)
        missed = moved & waiting & (self._at >= self._now - slack) & ~(at >= self._now - slack)
        again = moved & ~waiting & (at > self._now + slack) & (at <= end)
        for kind, chosen in ((of_runs.TIME_MOVED_BACK, missed), (of_runs.TIME_MOVED_ON, again)):
            for row, variant in np.argwhere(chosen).tolist():
                figures = {
                    "event": self._event[row],
                    "t": self._now[variant],
                    "to": at[row, variant],
                }
                self.doubts.setdefault(variant, kind(**figures))
        self._at, self._anchor = at, np.where(waiting, at, self._anchor)

    def _read_interval(self, event: int, series: Indices, variants: Indices) -> None:
        """Like all of an event's expressions, it takes the values from before the event."""
        problem, now, at = self._problem, self._now[variants], (series, variants)
        every = problem.evaluate(problem.events[event].repeats, now, self._parameters[:, variants])[
            0
        ]
        changed = every != self._every[at]
        self._anchor[at] = np.where(changed, now, self._anchor[at])
        self._number[at] = np.where(changed, 1, self._number[at] + 1)
        self._every[at] = every
        unsound = ~((every > round_off(now, problem.t_span[0])) & np.isfinite(every))
        self._done[at] += np.where(unsound, np.inf, 1)
        for i in np.flatnonzero(unsound).tolist():
            self.doubts[int(variants[i])] = of_runs.BAD_INTERVAL(
                event=event, t=now[i], every=every[i]
            )


def _by_instants(
    problem: Problem, found: list[_Found], doubts: Mapping[int, Diagnostic]
) -> Firings:
    nothing = np.zeros(0, np.int64), np.zeros(0), np.zeros(0, np.int64)
    variant, time, event = (np.concatenate(column) for column in zip(nothing, *found, strict=True))
    start, end = problem.t_span
    time = snapped(time, np.array(problem.t_span), start)
    order = np.lexsort((time, variant))
    order = order[(start <= time[order]) & (time[order] <= end)]
    variant, time, event = variant[order], time[order], event[order]

    # An instant takes the first of its times that is a short decimal, or else the first.
    apart = (np.diff(time, prepend=-np.inf) > round_off(time, start)) | (
        np.diff(variant, prepend=-1) != 0
    )
    instant = np.cumsum(apart) - 1
    plain_first = np.lexsort((tidied(time) != time, instant))
    time = time[plain_first][apart][instant]

    just_after = np.array([e.just_after for e in problem.events], dtype=bool)[event]
    time = np.where(just_after, np.nextafter(time, np.inf) + _JUST_AFTER_ZERO, time)
    order = np.lexsort((event, time, variant))
    order = order[time[order] <= end]
    return Firings(variant[order], time[order], event[order], just_after[order], doubts)
