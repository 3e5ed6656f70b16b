"""The events in one of SciPy's solves."""

from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from mprk_service.arithmetic.doubles import Array
from mprk_service.diagnostics import of_references
from mprk_service.diagnostics.diagnostic import Diagnostic
from mprk_service.discontinuities.schedule import Schedule
from mprk_service.discontinuities.triggers.search import SHARED, StepEnd, judge, search_state
from mprk_service.integration.events import EventQueue
from mprk_service.integration.history import ParameterHistory
from mprk_service.integration.status import Status
from mprk_service.integration.triggers import Agenda
from mprk_service.kernel.body import Program, Values
from mprk_service.kernel.kernel import Kernel
from mprk_service.model.problem import Problem
from mprk_service.references.scipy_solver.callbacks import Callbacks, UnsolvedError
from mprk_service.references.scipy_solver.equations import equations
from mprk_service.references.scipy_solver.solver_step import SolverStep

_UNDERSHOOT = 1e-9  # of the largest species: how far below 0 the solver's own error may take one
_MOST_INSTANTS = 20_000  # each is a new start of the solver


class VariantEvents:
    """One variant's `parameters` and `y`, which its events change in place, first at the start.

    Its methods raise UnsolvedError.
    """

    def __init__(self, schedule: Schedule) -> None:
        self._problem = problem = schedule.problem
        self.parameters, variant = schedule.parameters[:, 0].copy(), np.zeros(1, dtype=np.int64)
        self.y = problem.initial_values(self.parameters)
        self.history = ParameterHistory(self.parameters)
        self._queue = None if problem.has_triggers else EventQueue(schedule, variant)
        self.agenda = Agenda(schedule, variant) if problem.has_triggers else None
        self.at_stop(problem.t_span[0])
        self.at_instant(problem.t_span[0], {})

    def at_stop(self, t: float) -> None:
        """Of the schedule. In a problem with triggers, its events come `at_instant` too."""
        if self._queue and self._queue.upcoming[0] <= t:
            self._cut_undershoot()
            self._queue.fire_due(t, self.parameters[:, None], self.y[:, None])
            self._check(t, self._queue.status[0], self._queue.causes.get(0))

    def at_instant(self, t: float, shared: Mapping[str, Array]) -> None:
        """That a search has found. Its `shared` vectors are changed in place too."""
        if self.agenda:
            self._cut_undershoot()
            vectors = {"y": self.y, "parameters": self.parameters, **shared}
            self.agenda.carry_out(t, {name: x[:, None] for name, x in vectors.items()})
            self._check(t, self.agenda.status[0], self.agenda.explain(0))

    def _cut_undershoot(self) -> None:
        y = self.y
        np.maximum(y, 0, out=y, where=~self._problem.is_signed & (y > -_UNDERSHOOT * abs(y).max()))

    def _check(self, t: float, status: int, cause: Diagnostic | None) -> None:
        self.history.note(np.array([t]), self.parameters[None])
        if cause and status != Status.NEGATIVE_RATE:
            raise UnsolvedError(cause)
        # A search lands within round-off of an edge at 0, and that may be below it.
        unsigned = np.where(self._problem.is_signed, 0, self.y)
        if unsigned.min() < 0 and (cause or not self.agenda):
            species = self._problem.species[int(unsigned.argmin())]
            raise UnsolvedError(of_references.TURNS_NEGATIVE(species=species, t=t))


class InstantFinder:
    """For events with `when`. It probes each step's polynomial, in the order of the equations."""

    def __init__(self, callbacks: Callbacks, events: VariantEvents) -> None:
        assert events.agenda
        self._callbacks, self._events, self._instants = callbacks, events, 0
        self._views, self._run = callbacks.bind(_kernel(callbacks.problem))
        callbacks.set(**{name: x[:, 0] for name, x in events.agenda.shared.items()})

    def first(self, step: SolverStep) -> float | None:
        views, dt = self._views, step.end - step.begin
        while True:
            step.write_to(views)
            views["dt"][0] = dt
            self._run()
            if not (dt := views["probe"][0]):
                return step.end if views["at_instant"][0] else None
            step = step.until(step.begin + dt)

    def carry_out(self, t: float, y: Array) -> Array:
        """The state after the instant that `first` has found."""
        events, order = self._events, equations(self._callbacks.problem).order
        self._instants += 1
        if self._instants > _MOST_INSTANTS:
            raise UnsolvedError(of_references.SOLVER_BUDGET(t=t))
        events.y[order] = y
        events.at_instant(t, {name: self._views[name] for name in SHARED})
        self._callbacks.set(parameters=events.parameters)
        return events.y[order]


@lru_cache(maxsize=16)
def _kernel(problem: Problem) -> Kernel:
    system = equations(problem)

    def update(v: Values) -> Values:
        def end(t: str, y: str) -> StepEnd:
            point = system.point(v, t, y)
            return StepEnd(v[t], point.y, point.t.arithmetic.call(problem.rates, *point))

        verdict = judge(problem, v, (end("t", "y"), end("end_t", "end_y")), v["dt"], v["dt"] > 0)
        return verdict.state | {"at_instant": verdict.at_instant}

    inputs = system.inputs | {"dt": 1, "end_t": 1, "end_y": len(problem.species)}
    return Kernel(Program(update, search_state(problem) | {"at_instant": 1}, inputs), width=1)
