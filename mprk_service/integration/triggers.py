"""Events with `when`, as the loops see them. Their rules are in `discontinuities/triggers/`.

Runs carry them out within their own kernel. For the start, and for references, an `Agenda` runs the
same rules as a kernel by itself. Runs take this way too if they have very many events with `at`.
"""

from dataclasses import replace
from functools import lru_cache
from typing import Protocol

import numpy as np

from mprk_service.arithmetic.doubles import Array, Flags, Indices
from mprk_service.arithmetic.vector import Vector, where
from mprk_service.diagnostics import of_runs
from mprk_service.diagnostics.diagnostic import Diagnostic
from mprk_service.discontinuities.firings import find_firings, times_can_move
from mprk_service.discontinuities.schedule import Schedule
from mprk_service.discontinuities.triggers import agenda, search
from mprk_service.discontinuities.triggers.agenda import Trouble
from mprk_service.integration.accumulators.accumulator import Accumulators
from mprk_service.integration.ensemble import Ensemble
from mprk_service.integration.status import Status
from mprk_service.kernel.body import Program, Values
from mprk_service.kernel.kernel import Kernel, Runs
from mprk_service.kernel.machine import host
from mprk_service.model.per_problem import per_problem
from mprk_service.model.problem import Problem

_STATUS = {
    Trouble.NONE: Status.OK,
    Trouble.NEGATIVE: Status.NEGATIVE_RATE,
    Trouble.NOT_FINITE: Status.NOT_FINITE,
    Trouble.BAD_DELAY: Status.NOT_FINITE,
}
_STATUS_BY_TROUBLE = np.array([_STATUS.get(trouble, Status.STEP_LIMIT) for trouble in Trouble])
_MANY_FIRINGS = 1000  # in one run; Python takes as long for these as the agenda does to compile
_MOST_EVENTS = 16  # the agenda looks at every event in each round


class Vectors(Protocol):
    """Writable arrays (size, runs) by name, as `Runs` has them."""

    def __contains__(self, name: str, /) -> bool: ...

    def __getitem__(self, name: str, /) -> Array: ...


def suited_to_firings(ensemble: Ensemble) -> Ensemble:
    """The same runs, with an agenda if that is quicker. It changes no result beyond round-off."""
    problem = ensemble.problem
    if problem.has_agenda or not 0 < len(problem.events) <= _MOST_EVENTS:
        return ensemble
    if times_can_move(problem):  # then Python plays them all through anyway
        return ensemble
    firings = find_firings(problem, ensemble.parameters)
    if np.bincount(firings.variant).max(initial=0) <= _MANY_FIRINGS or firings.just_after.any():
        return ensemble
    return replace(ensemble, problem=_firing_often(problem))


@per_problem
def _firing_often(problem: Problem) -> Problem:
    """The same object each time, since kernels are kept by their problem."""
    return replace(problem, fires_often=True)


def with_triggers(problem: Problem, program: Program) -> Program:
    """A run's loop with the vectors of the search and the agenda. Its parameters become state."""
    state = {**program.state, "parameters": len(problem.parameters)}
    state |= search.search_state(problem) | agenda.agenda_state(problem)
    inputs = {name: size for name, size in program.inputs.items() if name != "parameters"}
    return Program(program.update, state, inputs | {"timetable": 1})


def after_instant(
    problem: Problem, accumulators: Accumulators, v: Values, at_instant: Vector
) -> dict[str, Vector]:
    """From all of a loop's vectors after a step to the same after the events at its end."""
    fired = agenda.carry_out(problem, v, v["t"], at_instant)
    measured = accumulators.jump(v, fired["parameters"], fired["y"])
    new = {**v, **fired, **{name: where(at_instant, x, v[name]) for name, x in measured.items()}}
    return new | {"active": where(fired["trouble"], 0.0, v["active"])}


def status_of_events(runs: Runs) -> Indices:
    """For each run, the Status that its events give it."""
    return np.asarray(_STATUS_BY_TROUBLE[runs["trouble"][0].astype(np.int64)])


def explain_events(problem: Problem, runs: Runs, run: int) -> Diagnostic | None:
    """Why its events have ended a run, if they have."""
    t, event, y = runs["t"][0, run], int(runs["culprit"][0, run]), runs["y"][:, run]
    match runs["trouble"][0, run]:
        case Trouble.NEGATIVE:
            least = int(np.where(problem.is_signed, 0, y).argmin())
            return of_runs.EVENT_NEGATIVE(t=t, species=problem.species[least], value=y[least])
        case Trouble.NOT_FINITE:
            return of_runs.EVENT_NOT_FINITE(t=t)
        case Trouble.BAD_DELAY:
            return of_runs.BAD_DELAY(t=t, event=event)
        case Trouble.TOO_MANY_PENDING:
            most = agenda.most_pending(problem, problem.events[event])
            return of_runs.TOO_MANY_PENDING(t=t, event=event, most=most)
        case Trouble.PILES_UP:
            return of_runs.FIRINGS_PILE_UP(t=t, event=event)
        case Trouble.NEVER_SETTLES:
            return of_runs.EVENTS_NEVER_SETTLE(t=t, event=event, most=agenda.MOST_AT_ONCE)
        case Trouble.TOO_MANY_INSTANTS:
            return of_runs.TOO_MANY_INSTANTS(t=t, most=agenda.MOST_INSTANTS)
    return None


class Agenda:
    """That of some runs, of which run i is of the variant `variant[i]`.

    It must live for as long as a kernel reads the `timetable` in its `state`.
    """

    def __init__(self, schedule: Schedule, variant: Indices) -> None:
        self._problem = schedule.problem
        self._timetable, start = agenda.agenda_start(schedule, variant)
        kernel = _kernel(self._problem, 1 if len(variant) == 1 else host().doubles_per_vector)
        self._runs = Runs(kernel, len(variant), start | {"timetable": self._timetable})
        self._fired: list[Array] = []

    @property
    def status(self) -> Indices:
        return status_of_events(self._runs)

    @property
    def state(self) -> dict[str, Array]:
        """For a run's own kernel to go on from."""
        names = *agenda.agenda_state(self._problem), "timetable"
        return {name: self._runs[name] for name in names}

    @property
    def shared(self) -> dict[str, Array]:
        """The part of it that a search needs."""
        return {name: self._runs[name] for name in search.SHARED}

    def explain(self, run: int) -> Diagnostic | None:
        return explain_events(self._problem, self._runs, run)

    def carry_out(self, t: Array | float, vectors: Vectors, chosen: Flags | bool = True) -> None:
        """For the `chosen` runs, which are at an instant. It changes their `vectors` in place: y,
        the parameters, and any that are `shared`."""
        runs = self._runs
        names = [name for name in ("y", "parameters", *search.SHARED) if name in vectors]
        for name in names:
            runs[name][...] = vectors[name]
        runs["t"][...], runs["needed"][...] = t, chosen
        runs.advance(1)
        at = np.flatnonzero(runs["needed"])
        changes = runs["y"][:, at] - vectors["y"][:, at]
        self._fired.append(np.vstack([at, runs["t"][:, at], changes]).T)
        for name in names:
            vectors[name][...] = runs[name]

    def jumps(self) -> list[Array]:
        """For each run, a row (time, change of each species) for each instant after the start."""
        rows = np.concatenate([self._fired[0][:0], *self._fired[1:]])
        rows = rows[np.argsort(rows[:, 0], kind="stable")]
        return np.split(rows[:, 1:], np.searchsorted(rows[:, 0], range(1, self._runs["t"].size)))


@lru_cache(maxsize=32)
def _kernel(problem: Problem, width: int) -> Kernel:
    state = {"y": len(problem.species), "parameters": len(problem.parameters)}
    program = Program(
        lambda v: agenda.carry_out(problem, v, v["t"], v["needed"]),
        state | agenda.agenda_state(problem),
        dict.fromkeys(("t", "needed", "timetable"), 1),
    )
    return Kernel(program, width, taped=True)
