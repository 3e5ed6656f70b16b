"""One solve with SciPy, within a budget of work. It restarts at every stop, switch and event."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import LSODA, ODEintWarning, Radau, odeint

from mprk_service.arithmetic.doubles import Array
from mprk_service.diagnostics import of_references
from mprk_service.discontinuities.crossings import chatter
from mprk_service.discontinuities.instants import TIME_ROUND_OFF
from mprk_service.discontinuities.schedule import Schedule
from mprk_service.discontinuities.segments import Segments
from mprk_service.discontinuities.sharpness import may_pulse
from mprk_service.discontinuities.switches import switches_of
from mprk_service.integration.ensemble import Pause
from mprk_service.model.problem import Problem
from mprk_service.references.scipy_solver.callbacks import Callbacks, StalledError, UnsolvedError
from mprk_service.references.scipy_solver.crossings import CrossingFinder
from mprk_service.references.scipy_solver.equations import equations
from mprk_service.references.scipy_solver.events import InstantFinder, VariantEvents
from mprk_service.references.scipy_solver.pulses import PulseFinder
from mprk_service.references.scipy_solver.solver_step import SolverStep

# The outcome is read from the solver's report. A local filter would not be safe across threads.
warnings.filterwarnings("ignore", category=ODEintWarning, module=__name__)
warnings.filterwarnings("ignore", message="lsoda: ", category=UserWarning)

_FEWEST_STEPS = 256  # so that the polynomials through its steps hold between them too
_MOST_CROSSINGS, _MOST_INSTANT_CROSSINGS = 20_000, 100  # in all, and in a row; more is chatter
_INSTANT_SHARE = 1e-9  # of the time that has passed
_FIRST_OUTPUT = 1e-12  # of a segment
_MOST_LSODA_OPERATIONS = 2e8  # in one factorisation

# The budget is in evaluations, not in seconds, so that a result does not depend on the machine.
_LSODA_BUDGET, _RADAU_BUDGET = 1_000_000, 40_000
_STAND_IN_BUDGET = 80_000  # for Radau, on one segment in which LSODA has stalled
_CALLS_TO_RESTART, _CALLS_TO_WATCH = 300, 10  # what a restart needs; what a watched step costs


class Solution(NamedTuple):
    values: Array
    """(species, the times asked for)"""
    parameters_at: Callable[[Array], Array]
    """From times to (parameters, times), as events have set them."""
    mesh: Array
    """The times that the solver chose."""
    crossing: float | None
    """When the state first passes a switch."""
    unsearched_from: float | None
    """When the search for pulses gave up."""
    jumps: Array | None
    """As `Jumps` takes them."""


class Solver:
    """For one variant. Its methods raise UnsolvedError."""

    def __init__(
        self, problem: Problem, parameters: Array, pause: Pause, effort: float = 1
    ) -> None:
        """`effort` is a share of the usual budget. Below 1, no switch or firing adds to it."""
        self._effort = effort
        self.problem, self.parameters, self._pause = problem, parameters, pause
        self.schedule = Schedule(problem, parameters[:, None])

    @property
    def segments(self) -> Segments:
        if not self.schedule.segments.complete[0]:
            raise UnsolvedError(of_references.TOO_MANY_SWITCHES())
        return self.schedule.segments

    @property
    def suits_lsoda(self) -> bool:
        """LSODA factorises a band or a full matrix; Radau can use any sparsity."""
        system, n = equations(self.problem), len(self.problem.species)
        width = sum(system.band) if system.band else n
        return n * width**2 < _MOST_LSODA_OPERATIONS or not system.jacobian

    def solve(
        self,
        times: Array,
        rtol: float,
        atol: Array,
        *,
        lsoda: bool,
        pulses: bool = True,
        patient: bool = True,
    ) -> Solution:
        """At sorted times. At an event's time, the state is the one after it.

        Without `pulses`, none in the state are sought, which is most of the work where one may be.
        `patient` is as for `Callbacks`.
        """
        problem, order, cut = self.problem, equations(self.problem).order, self.segments
        budget = (_LSODA_BUDGET if lsoda else _RADAU_BUDGET) + _CALLS_TO_RESTART * len(cut.end)
        budget += _CALLS_TO_WATCH * int(2 * problem.duration / problem.max_step)
        callbacks = Callbacks(problem, int(self._effort * budget), self._pause, patient=patient)
        run = _Run(callbacks, times, rtol, atol[order], lsoda, budget_grows=self._effort >= 1)
        if pulses and may_pulse(problem, self.parameters[:, None])[0]:
            run.pulses = PulseFinder(callbacks, rtol, atol[order])
        start, events = problem.t_span[0], VariantEvents(self.schedule)
        parameters, y = events.parameters, events.y
        if events.agenda:
            run.instants = InstantFinder(callbacks, events)
        for end, earliest, latest in zip(cut.end.tolist(), cut.earliest, cut.latest, strict=True):
            callbacks.set(parameters=parameters, earliest=earliest, latest=latest)
            y[order] = run.segment(start, end, y[order])
            if not np.isfinite(y).all():
                raise UnsolvedError(of_references.OVERFLOWS())
            events.at_stop(end)
            start = end
        run.values[:, np.searchsorted(times, start) :] = y[order, None]
        mesh = np.clip(np.concatenate([*run.mesh, problem.t_span, cut.end]), *problem.t_span)
        values, gave_up_at = (
            run.values[np.argsort(order)],
            run.pulses.gave_up_at if run.pulses else None,
        )
        jumps = events.agenda.jumps()[0] if events.agenda else None
        return Solution(
            values,
            events.history.at,
            np.unique(mesh),
            run.crossing,
            gave_up_at,
            jumps,
        )


@dataclass
class _Run:
    """Species are in the order of the equations. Each start counts its time from zero."""

    callbacks: Callbacks
    times: Array
    rtol: float
    atol: Array
    lsoda: bool
    budget_grows: bool
    mesh: list[Array] = field(default_factory=list)
    crossing: float | None = None
    crossings: int = 0
    may_stall: bool = True
    pulses: PulseFinder | None = None
    instants: InstantFinder | None = None

    @property
    def longest_step(self) -> float:
        problem = self.callbacks.problem
        return min(problem.duration / _FEWEST_STEPS, problem.max_step)

    @cached_property
    def values(self) -> Array:
        return np.full((len(self.atol), len(self.times)), np.nan)

    @cached_property
    def finder(self) -> CrossingFinder | None:
        watched = switches_of(self.callbacks.problem).in_state
        return CrossingFinder(self.callbacks, self.atol / self.rtol) if watched else None

    @property
    def looks_at_steps(self) -> bool:
        """Whether it must go step by step, which is several times slower."""
        searching = self.pulses is not None and self.pulses.gave_up_at is None
        return bool(not self.lsoda or self.finder or self.instants or searching)

    def segment(self, start: float, end: float, y: Array) -> Array:
        """The state at its end. The `values` within it are filled in."""
        try:
            if not self.looks_at_steps:
                return self._at_once(start, end, y)
            with np.errstate(all="ignore"):
                return self._between_crossings(start, end, y)
        except StalledError:
            return self._after_stall(start, end, y)
        except (ValueError, RuntimeError, Warning) as error:  # its linear algebra refuses NaN
            raise UnsolvedError(of_references.SOLVER_STOPPED(t=start, report=str(error))) from None

    def _after_stall(self, start: float, end: float, y: Array) -> Array:
        """Radau tries the segment, on a small budget. If it fails too, LSODA was only slow."""
        self.lsoda, held_back = False, max(self.callbacks.budget - _STAND_IN_BUDGET, 0)
        self.callbacks.budget -= held_back
        try:
            return self.segment(start, end, y)
        except UnsolvedError:
            self.may_stall = False
        finally:
            self.lsoda = True
            self.callbacks.budget += held_back
        return self.segment(start, end, y)

    def _at_once(self, start: float, end: float, y: Array) -> Array:
        inside = slice(*np.searchsorted(self.times, [start, end]))
        # LSODA sizes its first step by the first output, which must not depend on the study.
        own = np.array([0, _FIRST_OUTPUT * (end - start), end - start])
        elapsed, position = np.unique(
            np.append(own, self.times[inside] - start), return_inverse=True
        )
        slope, visited = self.callbacks.slope(start, end - start if self.may_stall else 0.0)
        below, above = equations(self.callbacks.problem).band or (None, None)
        options: dict[str, Any] = {"ml": below, "mu": above, "rtol": self.rtol, "atol": self.atol}
        values, report = odeint(
            slope,
            y,
            elapsed,
            Dfun=self.callbacks.jacobian(start, packed=True),
            tcrit=elapsed[-1:],
            hmax=self.longest_step,
            mxstep=10**9,
            full_output=True,
            tfirst=True,
            **options,
        )
        if report["message"] != "Integration successful.":  # odeint gives no code
            said = report["message"].rstrip(".")
            raise UnsolvedError(of_references.SOLVER_STOPPED(t=start, report=said))
        self.values[:, inside] = values[position[len(own) :]].T
        self.mesh.append(start + np.array(visited))
        return np.asarray(values[-1])

    def _between_crossings(self, start: float, end: float, y: Array) -> Array:
        problem, instant_crossings = self.callbacks.problem, 0
        while start < end:
            if not self.looks_at_steps:
                return self._at_once(start, end, y)
            reached, y, landing, switched = self._stepwise(start, end, y)
            if landing > reached:
                # The step over it may not have seen what begins there. Land on it instead.
                reached, y, *_ = self._stepwise(reached, landing, y, retrace=False)
            if reached < end and self.budget_grows:
                self.callbacks.budget += 3 * _CALLS_TO_RESTART
            if reached < end and switched:
                self.crossings += 1
                passed = reached - problem.t_span[0] + 1e-3 * problem.duration
                instant = reached - start <= _INSTANT_SHARE * passed
                instant_crossings = instant_crossings + 1 if instant else 0
                if instant_crossings > _MOST_INSTANT_CROSSINGS or self.crossings > _MOST_CROSSINGS:
                    raise UnsolvedError(chatter(problem, reached, *self.callbacks.point(y)))
            start = reached
        return y

    def _stepwise(
        self, start: float, end: float, y: Array, *, retrace: bool = True
    ) -> tuple[float, Array, float, bool]:
        """The time and the state at the end or the first switch, a time to land on, and whether
        it has met a switch. With `retrace`, it stops at the step before a kink or a pulse.
        """
        solver, finder = self._stepper(start, end - start, y), self.finder
        found, instant, landing, mesh = None, None, -np.inf, [0.0]
        # A time that only round-off parts from an instant has the state after it.
        opens = start - (TIME_ROUND_OFF * abs(start) if self.instants else 0)
        while solver.status == "running" and (found, instant) == (None, None) and landing < start:
            self.callbacks.budget -= _CALLS_TO_WATCH
            before, failure = solver.y.copy(), solver.step()
            if solver.status == "failed" or not np.isfinite(solver.y).all():
                stopped = of_references.SOLVER_STOPPED(t=start + solver.t, report=failure or "NaN")
                raise UnsolvedError(stopped)
            path = solver.dense_output()
            step = SolverStep(start, path, mesh[-1], before, solver.t, solver.y)
            if finder and (found := finder.first(step)):
                step = step.until(found.elapsed)
            reached, y = step.end, step.end_y
            again = reached if found and not found.jump else None
            if retrace and self.pulses and (flank := self.pulses.first(step)):
                again, found = flank, found if flank == reached else None
            if found and self.crossing is None:
                self.crossing = start + reached
            if retrace and again and start + again > start + mesh[-1]:
                reached, y, landing = mesh[-1], before, min(start + again, end)
            elif self.instants:
                instant = self.instants.first(step)
                if instant is not None and instant < reached:
                    reached, y, found = instant, path(instant), None
            stop = end if reached >= end - start else start + reached
            inside = slice(*np.searchsorted(self.times, [opens, stop]))
            if inside.start < inside.stop:
                self.values[:, inside] = path(np.maximum(self.times[inside] - start, 0))
            mesh.append(reached)
            opens = start + reached
            if retrace and not self.looks_at_steps:
                break
        self.mesh.append(start + np.array(mesh))
        if self.instants and instant is not None:
            y = self.instants.carry_out(stop, y)
        return stop, y.copy(), landing, found is not None

    def _stepper(self, start: float, length: float, y: Array) -> Any:
        if self.finder:
            self.finder.hold(start, y)
        slope: Callable[[float, Array], Array] = self.callbacks.slope(start)[0]
        options: dict[str, Any] = {"rtol": self.rtol, "atol": self.atol}
        options["max_step"] = self.longest_step
        options["jac"] = self.callbacks.jacobian(start, packed=self.lsoda)
        if not self.lsoda:
            return Radau(lambda t, y: slope(t, y).copy(), 0.0, y, length, **options)
        options["lband"], options["uband"] = equations(self.callbacks.problem).band or (None, None)
        return LSODA(slope, 0.0, y, length, **options)
