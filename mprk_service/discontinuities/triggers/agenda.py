"""What happens at an instant, in a problem that has events with `when`.

Round after round, until nothing is due:

    trigger   an event whose condition has turned true joins the pending ones, after its delay
    cancel    one that is not persistent leaves them if its condition has turned false
    fire      of all that are due, the one with the highest priority, or else the first written

Events with `at` take part. They come from the `timetable`, which holds the schedule's firings.
"""

import math
from collections.abc import Mapping, Sequence
from enum import IntEnum
from functools import reduce
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from mprk_service.arithmetic.doubles import Array, Indices
from mprk_service.arithmetic.lists import entries, from_array, join, part, split
from mprk_service.arithmetic.loops import iterate
from mprk_service.arithmetic.routine import Op, Routine
from mprk_service.arithmetic.stored import Stored
from mprk_service.arithmetic.vector import Vector, apply, maximum, minimum, where
from mprk_service.discontinuities.actions import without_round_off
from mprk_service.discontinuities.instants import at_instant, instant_width, just_after
from mprk_service.discontinuities.schedule import Schedule
from mprk_service.discontinuities.switch_set import Point
from mprk_service.discontinuities.triggers.edges import edges_of
from mprk_service.discontinuities.triggers.search import SHARED, SHARED_BY_EDGE, UNRESOLVED
from mprk_service.model.problem import Event, Problem

MOST_AT_ONCE, MOST_INSTANTS = 10_000, 1_000_000
"""Firings at one instant, and instants in one run."""

_MOST_DELAYED, _MOST_UNDELAYED = 32, 4  # pending firings of one event
_CLOSING_IN = 1e4  # an interval this many times what is unresolved shows that firings pile up
_FADED = 100 * UNRESOLVED  # a ball that comes to rest is still at the root of what is unresolved
_UNDERSHOOT = 1e-11  # of the largest species: what a landing's round-off may take one below 0


class Trouble(IntEnum):
    """Why the events have ended a run."""

    NONE = 0
    NEGATIVE = 1
    NOT_FINITE = 2
    BAD_DELAY = 3
    TOO_MANY_PENDING = 4
    PILES_UP = 5
    NEVER_SETTLES = 6
    TOO_MANY_INSTANTS = 7


def most_pending(problem: Problem, event: Event) -> int:
    """How many firings of an event with a trigger can wait at once."""
    assert event.trigger
    if not event.trigger.persistent:
        return 1
    most = _MOST_DELAYED if event.trigger.delay else min(_MOST_UNDELAYED, len(problem.events) ** 2)
    return int(np.clip(event.repeats.constants.get(event.repeats.outputs[1], most), 1, most))


def agenda_state(problem: Problem) -> dict[str, int]:
    """The names and sizes of its vectors, beside y and the parameters."""
    scalars = (*SHARED, "timetable_row", "instants", "trouble", "culprit")
    edges = edges_of(problem).size if problem.has_triggers else 0
    state = dict.fromkeys(scalars, 1) | dict.fromkeys(SHARED_BY_EDGE, edges)
    state["round_off"] = len(_summed(problem))
    for number, event in enumerate(problem.events):
        if event.trigger:
            room = most_pending(problem, event)
            kept = len(event.targets) if event.trigger.early_values else 0
            state |= {f"{number}.{name}": 1 for name in ("holds", "used", "last", "interval")}
            state |= {f"{number}.due": room, f"{number}.values": room * kept}
    return {name: size for name, size in state.items() if size}


def agenda_start(schedule: Schedule, variant: Indices) -> tuple[Stored, dict[str, Array | float]]:
    """The `timetable`, and the vectors that do not start at 0, for runs of these variants.

    The timetable has a row (time, event) for each firing, and a last one for each variant.
    """
    problem, firings = schedule.problem, schedule.firings
    later = firings.time + just_after(problem, from_array(firings.time)).data[0]
    rows = np.column_stack([np.where(firings.just_after, later, firings.time), firings.event])
    edges = np.searchsorted(firings.variant, np.arange(schedule.parameters.shape[1] + 1))
    start: dict[str, Array | float] = {"timetable_row": (edges[variant] + variant).astype(float)}
    if problem.has_triggers:
        start["edge.arguments"] = np.nan
    for number, event in enumerate(problem.events):
        if event.trigger:
            start |= {f"{number}.due": np.inf, f"{number}.last": -np.inf}
            start |= {f"{number}.holds": not event.trigger.at_start, f"{number}.interval": np.inf}
    return Stored(np.insert(rows, edges[1:], (np.inf, -1), axis=0)), start


def carry_out(
    problem: Problem, v: Mapping[str, Vector], t: Vector, needed: Vector
) -> dict[str, Vector]:
    """`y`, the `parameters` and the `agenda_state` after an instant, where that is `needed`."""
    names = [name for name in ("y", "parameters", *agenda_state(problem)) if v[name].size]

    def one_round(*vectors: Vector) -> tuple[Sequence[Vector], Vector]:
        *values, time, timetable, y_before = vectors
        state = {"parameters": part(time, 0, 0)} | dict(zip(names, values, strict=True))
        again = _Round(problem, state, time, timetable).play(y_before)
        return [state[name] for name in names], again

    start = {**v, "instants": v["instants"] + needed}
    given = t, v["timetable"], v["y"]
    values, unfinished = iterate(
        one_round, [start[name] for name in names], given, needed=needed, most=MOST_AT_ONCE
    )
    state = {"parameters": v["parameters"]} | dict(zip(names, values, strict=True))
    return state | {"trouble": where(unfinished, Trouble.NEVER_SETTLES, state["trouble"])}


class _Candidate(NamedTuple):
    is_due: Vector
    priority: Vector | float
    values: Vector
    """The new value of each target, should it fire."""


class _Round:
    """It changes the `state` that it is given."""

    def __init__(
        self, problem: Problem, state: dict[str, Vector], t: Vector, timetable: Vector
    ) -> None:
        self._problem, self._state, self._t, self._timetable = problem, state, t, timetable
        self._at = Point(t, state["parameters"], state["y"])
        self._now = t + instant_width(problem, t)
        self._triggered = {i: event for i, event in enumerate(problem.events) if event.trigger}

    def play(self, y_before: Vector) -> Vector:
        """Returns whether another round is needed. The last one only finds that nothing is due."""
        state, events = self._state, self._problem.events
        conditions = entries(self._conditions()) if self._triggered else []
        for number, holds in zip(self._triggered, conditions, strict=True):
            self._trigger_or_cancel(number, holds)
        times = [state[f"{number}.due"].min() for number in self._triggered]
        state["next_due"] = reduce(minimum, times, self._timetable_entry(0))

        candidates = [self._candidate(number) for number in range(len(events))]
        winner = where(state["trouble"], -1.0, _highest(candidates))
        for number, candidate in enumerate(candidates):
            self._fire(number, candidate.values, _equal(winner, number))
        fired = winner >= 0
        state["culprit"] = where(fired, winner, state["culprit"])
        self._check_result(y_before, ~fired)
        return fired

    def _conditions(self) -> Vector:
        state, edges = self._state, edges_of(self._problem)
        positions, state["edge.arguments"] = edges.after_jumps(
            self._at, *(state[name] for name in SHARED_BY_EDGE)
        )
        state["edge.positions"] = positions
        return self._t.arithmetic.call(edges.conditions, *edges.point(self._at, positions))

    def _trigger_or_cancel(self, number: int, holds: Vector) -> None:
        state, event = self._state, self._problem.events[number]
        assert event.trigger
        due, used = state[f"{number}.due"], state[f"{number}.used"]
        if not event.trigger.persistent:
            cancelled = ~holds & (due < math.inf)
            due, used = where(cancelled, math.inf, due), used - cancelled
        count = part(self._read(event.repeats), 1, 2)
        triggered = holds & ~state[f"{number}.holds"] & (used < count)
        state[f"{number}.holds"], state[f"{number}.used"] = holds, used + triggered

        # Pending firings stand in the order of their triggers, and the free places last.
        is_free = ~(due < math.inf)
        takes = triggered & _first(is_free)
        time = self._t
        if event.trigger.delay:
            delay = self._read(event.trigger.delay)
            time = self._delayed(delay)
            self._note(Trouble.BAD_DELAY, triggered & ~(delay >= 0), number)
        state[f"{number}.due"] = where(takes, time, due)
        if event.trigger.early_values:
            values = self._read(event.trigger.early_values)
            places = zip(entries(takes), split(state[f"{number}.values"], due.size), strict=True)
            state[f"{number}.values"] = join([where(take, values, old) for take, old in places])
        self._note(Trouble.TOO_MANY_PENDING, triggered & ~is_free.any(), number)
        self._check_pace(number, triggered)

    def _delayed(self, delay: Vector) -> Vector:
        """What is triggered just after an instant also fires just after one."""
        time = self._t + delay
        widening = just_after(self._problem, time) - just_after(self._problem, self._t)
        return where(self._state["is_just_after"], time + widening, time)

    def _check_pace(self, number: int, triggered: Vector) -> None:
        state, interval = self._state, self._t - self._state[f"{number}.last"]
        elapsed, again = self._t - self._problem.t_span[0], triggered & (interval > 0)
        unresolved = state["edge.blur"] + UNRESOLVED * elapsed
        unresolved += 10 * just_after(self._problem, self._t)
        closing_in = state[f"{number}.interval"] <= _CLOSING_IN * unresolved
        piles_up = again & closing_in & (interval <= unresolved)
        fades = (interval < state[f"{number}.interval"]) & self._has_faded(number, elapsed)
        self._note(Trouble.PILES_UP, piles_up & ~fades, number)
        state[f"{number}.interval"] = where(again, interval, state[f"{number}.interval"])
        state[f"{number}.last"] = where(again, self._t, state[f"{number}.last"])

    def _has_faded(self, number: int, elapsed: Vector) -> Vector:
        """Whether an event changes next to nothing, while its edge is passed at full speed.

        Its firings then have a limit, after which the condition holds and the solution goes on.
        """
        event, present = self._problem.events[number], entries(join(self._at[1:]))
        old = join([present[target] for target in event.targets])
        is_idle = (abs(self._read(event.values) - old) <= _FADED * abs(old)).all()
        return is_idle & (self._state["edge.blur"] <= _FADED * elapsed)

    def _candidate(self, number: int) -> _Candidate:
        state, event = self._state, self._problem.events[number]
        trigger, values = event.trigger, self._read(event.values)
        if not trigger:
            is_next = _equal(self._timetable_entry(1), number)
            return _Candidate(is_next & (self._timetable_entry(0) <= self._now), 0.0, values)
        is_due = state[f"{number}.due"] <= self._now
        if trigger.early_values:
            *places, kept = split(state[f"{number}.values"], is_due.size)
            for due, own in reversed(list(zip(entries(is_due), places, strict=False))):
                kept = where(due, own, kept)
            present = entries(join(self._at[1:]))
            pairs = zip(event.targets, entries(kept), trigger.amounts, strict=True)
            values = join([present[target] + x if adds else x for target, x, adds in pairs])
        priority = self._read(trigger.priority) if trigger.priority else 0.0
        return _Candidate(is_due.any(), priority, values)

    def _fire(self, number: int, values: Vector, chosen: Vector) -> None:
        state, problem, event = self._state, self._problem, self._problem.events[number]
        n, summed = len(problem.parameters), _summed(problem)
        present = entries(join([state["parameters"], state["y"]]))
        gathered = dict(zip(summed, entries(state["round_off"]), strict=True)) if summed else {}
        undershoot = -_UNDERSHOOT * abs(self._at.y).max()
        for target, adds, value in zip(event.targets, event.adds, entries(values), strict=True):
            new, round_off = value, chosen.arithmetic.constant([0.0])
            if adds:
                new, round_off = without_round_off(present[target], value, gathered[target])
            if target in gathered:
                gathered[target] = where(chosen, round_off, gathered[target])
            if self._triggered and target >= n and not problem.is_signed[target - n]:
                new = where((new < 0) & (new >= undershoot), 0.0, new)
            present[target] = where(chosen, new, present[target])
        whole = join(present)
        state["parameters"], state["y"] = part(whole, 0, n), part(whole, n, whole.size)
        if summed:
            state["round_off"] = join([*gathered.values()])
        if event.trigger:
            self._strike_off(number, chosen)
        else:
            state["timetable_row"] += chosen

    def _strike_off(self, number: int, chosen: Vector) -> None:
        """The first pending firing that is due. The later ones move up."""
        state, due = self._state, self._state[f"{number}.due"]
        moves = entries(chosen & _since_first(due <= self._now))
        nothing = due.arithmetic.constant([math.inf])
        for name in filter(state.__contains__, (f"{number}.due", f"{number}.values")):
            places = split(state[name], due.size)
            moved = zip(moves, [*places[1:], nothing], places, strict=True)
            state[name] = join([where(*choice) for choice in moved])

    def _check_result(self, y_before: Vector, settled: Vector) -> None:
        problem, state, y = self._problem, self._state, self._at.y
        changed = [part(self._at.parameters, i, i + 1) for i in sorted(problem.changed_parameters)]
        is_finite = (abs(join([*changed, y])) < math.inf).all()
        spoilt = ~is_finite & (abs(y_before) < math.inf).all()
        turned_negative = (y < 0) & (y_before >= 0) & ~y.arithmetic.constant([*problem.is_signed])
        self._note(Trouble.NOT_FINITE, settled & spoilt)
        self._note(Trouble.NEGATIVE, settled & turned_negative.any())
        if self._triggered:  # the others were counted when the study was read
            self._note(Trouble.TOO_MANY_INSTANTS, state["instants"] > MOST_INSTANTS)

    def _note(self, trouble: Trouble, happens: Vector, culprit: int | None = None) -> None:
        state = self._state
        is_first = happens & (state["trouble"] <= 0)
        state["trouble"] = where(is_first, trouble, state["trouble"])
        if culprit is not None:
            state["culprit"] = where(is_first, culprit, state["culprit"])

    def _read(self, routine: Routine) -> Vector:
        return self._t.arithmetic.call(at_instant(routine, self._problem.t_span[0]), *self._at)

    def _timetable_entry(self, column: int) -> Vector:
        if len(self._triggered) == len(self._problem.events):
            return self._t.arithmetic.constant([math.inf])
        return apply(Op.LOOKUP, self._timetable, 2 * self._state["timetable_row"] + column)


def _summed(problem: Problem) -> list[int]:
    """The targets that some event adds to."""
    pairs = (pair for e in problem.events for pair in zip(e.targets, e.adds, strict=True))
    return sorted({target for target, adds in pairs if adds})


def _highest(candidates: Sequence[_Candidate]) -> Vector:
    """The number of the event to fire, or -1."""
    constant = candidates[0].is_due.arithmetic.constant
    winner, best = constant([-1.0]), constant([-math.inf])
    for number, (is_due, priority, _) in enumerate(candidates):
        wins = is_due & ((winner < 0) | (best < priority))
        winner, best = where(wins, number, winner), where(wins, maximum(priority, best), best)
    return winner


def _equal(x: Vector, number: int) -> Vector:
    return abs(x - number) <= 0


def _since_first(condition: Vector) -> Vector:
    """For each entry, whether it or an earlier one holds."""
    return join(list(accumulate(entries(condition), Vector.__or__)))


def _first(is_free: Vector) -> Vector:
    """Of places whose free ones stand last, the first free one."""
    places = entries(is_free)
    return join([places[0], *(later - earlier for earlier, later in pairwise(places))])
