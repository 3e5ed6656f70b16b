"""Solve many variants with Radau's kernel, through their stops and events, and keep every step."""

from typing import NamedTuple

import numpy as np

from mprk_service.arithmetic.doubles import Array, Flags, Indices
from mprk_service.discontinuities.instants import round_off
from mprk_service.discontinuities.schedule import Schedule
from mprk_service.discontinuities.segments import SEGMENT_SIZE
from mprk_service.discontinuities.sharpness import may_pulse
from mprk_service.integration.ensemble import Pause
from mprk_service.integration.events import EventQueue
from mprk_service.integration.status import Status
from mprk_service.integration.triggers import Agenda
from mprk_service.kernel.kernel import Kernel, Runs
from mprk_service.model.problem import Problem
from mprk_service.model.signed import lower_bounds, magnitudes
from mprk_service.model.thresholds import SMALLEST_RESOLVED
from mprk_service.references.curves import Bundle, last_pieces
from mprk_service.references.radau.segments import tight_segments
from mprk_service.references.radau.step import STRETCH

RTOL = 1e-12
_FIRST_STEP = 1e-6  # of the time span
_FEWEST_STEPS = (40, 29)  # of the solve and of its check, which so never share their steps
_MOST_OPERATIONS, _TRIES_RANGE, _TRIES_A_SEGMENT = 3 * 10**8, (2000, 30_000), 30
_MOST_VALUES, _VALUES_AT_ONCE = 2**24, 2**19


class TooLongError(Exception):
    """The steps of all these variants take too much memory."""


class Paths(NamedTuple):
    pieces: Bundle
    failed: Flags
    """It turned negative or was not finite, or its steps were too short or too many."""
    lost_below: Array
    """(species, variants): the floor that it fell far below, if it did; otherwise 0."""
    jumps: list[Array | None]
    """For each variant, as `Jumps` takes them."""
    first_crossings: Array
    """When each variant first passes a switch in the state; infinite if it never does."""


def radau_paths(
    problem: Problem,
    parameters: Array,
    kernel: Kernel,
    followed: Flags,
    pause: Pause,
    *,
    rough: bool,
) -> Paths:
    """The `followed` species are followed down to SMALLEST_RESOLVED. Raises TooLongError.

    A `rough` solve is the check of the other: looser, and with other steps and other round-off.
    """
    count = parameters.shape[1]
    # Every lane writes through its cursor, so none may be left over.
    parameters = np.pad(parameters, ((0, 0), (0, -count % kernel.body.width)), "edge")
    schedule, lanes = Schedule(problem, parameters), np.arange(parameters.shape[1])
    events = Agenda(schedule, lanes) if problem.has_triggers else EventQueue(schedule, lanes)
    segments = tight_segments(schedule, rough=rough)
    table, tries = segments.table(), np.clip(_MOST_OPERATIONS // kernel.operations, *_TRIES_RANGE)
    start: dict[str, Array | float] = {
        "parameters": parameters,
        "y": problem.initial_values(parameters),
        "start": problem.t_span[0],
        "rtol": 10 * RTOL if rough else RTOL,
        "table": table,
        "segment": SEGMENT_SIZE * segments.first_of(lanes).astype(float),
        "failed": np.where(segments.complete, 0.0, 1.0),
        "budget": tries + _TRIES_A_SEGMENT * np.bincount(segments.variant).astype(float),
        "opening": 1,
        "wanted": _FIRST_STEP * problem.duration,
        "longest": min(problem.duration / _FEWEST_STEPS[rough], problem.max_step / STRETCH),
        "may_pulse": may_pulse(problem, parameters).astype(float),
        "ceiling": np.where(followed[:, None], 0, np.inf),
    }
    if isinstance(events, Agenda):
        start |= events.shared | {"at_instant": 1}
    if has_switches := "first_crossing" in kernel.program.slots:
        start["first_crossing"] = np.inf
    runs = Runs(kernel, len(lanes), start)
    steps = _Steps(runs, count)
    while _wake(problem, runs, events):
        while runs["active"].any():
            pause()
            steps.advance()
    failed, lost_below = runs["failed"][0, :count] > 0, runs["lost_below"][:, :count]
    crossings = runs["first_crossing"][0, :count] if has_switches else np.full(count, np.inf)
    if isinstance(events, EventQueue):
        pieces = steps.bundle(problem, schedule.firings.variant, schedule.firings.time)
        return Paths(pieces, failed, lost_below, [None] * count, crossings)
    jumps = events.jumps()[:count]
    variant = np.repeat(lanes[:count], [len(own) for own in jumps])
    pieces = steps.bundle(problem, variant, np.concatenate(jumps)[:, 0])
    return Paths(pieces, failed, lost_below, [*jumps], crossings)


def _wake(problem: Problem, runs: Runs, events: EventQueue | Agenda) -> bool:
    """Carry out the events that are due. False if all runs have ended."""
    t, y, ok = runs["start"][0], runs["y"], runs["failed"][0] == 0
    np.maximum(y, lower_bounds(problem), out=y)
    before = y.copy()
    if isinstance(events, Agenda):
        events.carry_out(t, runs, ok & (runs["at_instant"][0] > 0))
        runs["at_instant"][...] = 0
    else:
        events.fire_due(t, runs["parameters"], y, ok)
    # A tiny value that is given may matter, whatever the size of the others.
    size = magnitudes(problem, y)
    given = (size > 0) & ((y != before) | (runs["tries"] == 0))
    runs["ceiling"][given] = np.minimum(runs["ceiling"], size)[given]
    runs["peak"][...] = np.maximum(runs["peak"], size)
    ok &= (events.status == Status.OK) & ~(given & (size < SMALLEST_RESOLVED / RTOL)).any(axis=0)
    runs["failed"][...], runs["active"][...] = ~ok, ok & (t < problem.t_span[1])
    return bool(runs["active"].any())


class _Steps:
    """Collects the pieces that the first `count` lanes write."""

    def __init__(self, runs: Runs, count: int) -> None:
        self._runs, self._count, (size, lanes) = runs, count, runs["piece"].shape
        passes = int(np.clip(_VALUES_AT_ONCE // (size * lanes), 8, 512))
        # A pass moves a cursor on by at most one piece, and then writes there.
        self._buffer = np.empty((lanes, 1 + passes, size))
        self._cursors = self._buffer.ctypes.data + self._buffer.strides[0] * np.arange(lanes)
        self._rows: list[Array] = []
        self._counts: list[Indices] = []
        self._values = 0

    def advance(self) -> None:
        runs, buffer = self._runs, self._buffer[: self._count, 1:]
        runs["cursor"][...] = self._cursors
        runs.advance(buffer.shape[1])
        counts = (runs["cursor"][0].astype(np.int64) - self._cursors) // buffer.strides[1]
        self._counts.append(counts[: self._count])
        self._rows.append(buffer[np.arange(buffer.shape[1]) < self._counts[-1][:, None]])
        self._values += self._rows[-1].size
        if self._values > _MOST_VALUES:
            raise TooLongError

    def bundle(self, problem: Problem, variant: Indices, times: Array) -> Bundle:
        """The `variant` has an event at each of the `times`."""
        (start, end), every = problem.t_span, np.arange(self._count)
        parts = [*self._rows, last_pieces(end, self._runs["y"][:, : self._count])]
        counts = np.array([*self._counts, np.ones_like(every)])
        totals = counts.sum(axis=0)
        edges = np.append(0, totals.cumsum())
        rows, free = np.empty((edges[-1], parts[0].shape[1])), edges[:-1]
        for part, own in zip(parts, counts, strict=True):
            rows[np.arange(len(part)) + np.repeat(free - (own.cumsum() - own), own)] = part
            free = free + own
        opens = rows[:, 0].copy()
        if len(times):
            # Complex numbers sort by variant, and then by time.
            keys = variant + 1j * times
            at = np.searchsorted(np.repeat(every, totals) + 1j * opens, keys[variant < self._count])
            opens[at] -= round_off(opens[at], start)
        return Bundle(rows, opens, edges, lower_bounds(problem))
