"""One solve with SciPy, within a budget of work. It restarts at every stop, switch and event."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import LSODA, ODEintWarning, Radau, odeint

from mprk_service.arithmetic.doubles import Array
from mprk_service.discontinuities.events import Firings, fire, firings
from mprk_service.discontinuities.stops import Legs, legs
from mprk_service.discontinuities.switches import switches_of
from mprk_service.integration.adaptive.runs import chatter
from mprk_service.integration.ensemble import Pause
from mprk_service.model.problem import Problem
from mprk_service.references.scipy_solver.callbacks import (
    Bound,
    NegativeSolutionError,
    UnsolvedError,
)
from mprk_service.references.scipy_solver.crossings import Lookout
from mprk_service.references.scipy_solver.equations import equations

# The outcome is read from the solver's report. A local filter would not be safe across threads.
warnings.filterwarnings("ignore", category=ODEintWarning, module=__name__)
warnings.filterwarnings("ignore", message="lsoda: ", category=UserWarning)

_MOST_STRIKES, _MOST_CROSSINGS = 100, 20_000
_FEWEST_STEPS = 256  # or a quiet stretch leads to steps that leap over a pulse in the state
_CALLS_TO_RESTART, _CALLS_TO_WATCH = 300, 10  # a restart's calls; and a watched step's time


class Solution(NamedTuple):
    times: Array
    values: Array
    """(species, times)"""
    parameters: Array
    """(parameters, times), as events have set them."""
    mesh: Array
    """The times that the solver chose."""
    crossing: float | None
    """When the state first passes a switch."""

    def parameters_at(self, times: Array) -> Array:
        """At some of its own times."""
        return self.parameters[:, np.searchsorted(self.times, times)]


@dataclass(frozen=True)
class Solver:
    problem: Problem
    parameters: Array
    pause: Pause

    @cached_property
    def firings(self) -> Firings:
        return firings(self.problem, self.parameters[:, None])

    @cached_property
    def legs(self) -> Legs:
        later = self.firings.time > self.problem.t_span[0]
        found = legs(self.problem, self.parameters[:, None])
        if not found.complete[0]:
            raise UnsolvedError("its rates switch too often, or too faintly, to find every switch")
        return found.cut_at(self.firings.variant[later], self.firings.time[later])[0]

    @property
    def suits_lsoda(self) -> bool:
        """LSODA factorises a band or a full matrix; Radau can use any sparsity."""
        system, n = equations(self.problem), len(self.problem.species)
        return n * (sum(system.band) if system.band else n) ** 2 < 2e8 or not system.jacobian

    def start(self) -> tuple[Array, Array]:
        """The parameters and the state, after any events at the start."""
        parameters, y = self.parameters.copy(), self.problem.initial_values(self.parameters)
        self._fire(self.problem.t_span[0], parameters, y)
        return parameters, y

    def solve(self, times: Array, rtol: float, atol: Array, *, lsoda: bool) -> Solution:
        """At sorted times. At an event's time, the state is the one after it."""
        problem, order, cut = self.problem, equations(self.problem).order, self.legs
        # Counted in evaluations, not in seconds, so that a result does not depend on the machine.
        budget = (1_000_000 if lsoda else 40_000) + _CALLS_TO_RESTART * len(cut.end)
        bound = Bound(problem, budget, self.pause)
        run = _Run(bound, times, rtol, atol[order], lsoda)
        start, (parameters, y) = problem.t_span[0], self.start()
        current = np.repeat(parameters[:, None], len(times), axis=1)
        for end, *window in zip(cut.end.tolist(), cut.earliest, cut.latest, strict=True):
            bound.set(parameters=parameters, earliest=window[0], latest=window[1])
            y[order] = run.leg(start, end, y[order])
            if not np.isfinite(y).all():
                raise UnsolvedError("the solution overflows or becomes NaN")
            before, start = parameters.copy(), end
            self._fire(end, parameters, y)
            if (parameters != before).any():
                current[:, np.searchsorted(times, end) :] = parameters[:, None]
        run.values[:, np.searchsorted(times, start) :] = y[order, None]
        mesh = np.clip(np.concatenate([*run.mesh, problem.t_span, cut.end]), *problem.t_span)
        return Solution(
            times, run.values[np.argsort(order)], current, np.unique(mesh), run.crossing
        )

    def _fire(self, t: float, parameters: Array, y: Array) -> None:
        times, events = self.firings.time, self.firings.event
        for event in events[np.searchsorted(times, t) : np.searchsorted(times, t, "right")]:
            np.maximum(y, 0, out=y, where=y > -1e-9 * np.abs(y).max())  # the solver's undershoot
            fire(self.problem, np.array([event]), np.array([t]), parameters[:, None], y[:, None])
            if not (np.isfinite(y).all() and np.isfinite(parameters).all()):
                raise UnsolvedError(f"the event at t = {t:.6g} gives NaN or infinity")
            if y.min() < 0:
                raise NegativeSolutionError(self.problem.species[int(y.argmin())], t)


@dataclass
class _Run:
    """Species are in the order of the equations. Each start counts its time from zero."""

    bound: Bound
    times: Array
    rtol: float
    atol: Array
    lsoda: bool
    mesh: list[Array] = field(default_factory=list)
    crossing: float | None = None
    crossings: int = 0

    @cached_property
    def values(self) -> Array:
        return np.full((len(self.atol), len(self.times)), np.nan)

    @cached_property
    def lookout(self) -> Lookout | None:
        watched = switches_of(self.bound.problem).in_state
        return Lookout(self.bound, self.atol / self.rtol) if watched else None

    def leg(self, start: float, end: float, y: Array) -> Array:
        try:
            if self.lsoda and not self.lookout:
                return self._at_once(start, end, y)
            with np.errstate(all="ignore"):
                return self._between_crossings(start, end, y)
        except (ValueError, RuntimeError, Warning) as error:  # its linear algebra refuses NaN
            raise UnsolvedError(f"the solver stopped ({error})") from None

    def _at_once(self, start: float, end: float, y: Array) -> Array:
        inside = slice(*np.searchsorted(self.times, [start, end]))
        # LSODA sizes its first step by the first output, which must not depend on the study.
        own = np.array([0, 1e-12 * (end - start), end - start])
        elapsed, position = np.unique(
            np.append(own, self.times[inside] - start), return_inverse=True
        )
        slope, visited = self.bound.slope(start)
        below, above = equations(self.bound.problem).band or (None, None)
        options: dict[str, Any] = {"ml": below, "mu": above, "rtol": self.rtol, "atol": self.atol}
        values, report = odeint(
            slope,
            y,
            elapsed,
            Dfun=self.bound.jacobian(start, packed=True),
            tcrit=elapsed[-1:],
            hmax=self.bound.problem.duration / _FEWEST_STEPS,
            mxstep=10**9,
            full_output=True,
            tfirst=True,
            **options,
        )
        if report["message"] != "Integration successful.":
            raise UnsolvedError(f"LSODA stopped ({report['message'].rstrip('.')})")
        self.values[:, inside] = values[position[len(own) :]].T
        self.mesh.append(start + np.array(visited))
        return np.asarray(values[-1])

    def _between_crossings(self, start: float, end: float, y: Array) -> Array:
        problem, strikes = self.bound.problem, 0
        while start < end:
            reached, y, kink = self._stepwise(start, end, y)
            if kink > reached:
                # The step over it may not have seen what begins there. Land on it instead.
                reached, y, _ = self._stepwise(reached, kink, y, retrace=False)
            if reached < end:
                self.crossings += 1
                self.bound.budget += 3 * _CALLS_TO_RESTART
                strikes = (
                    strikes + 1
                    if reached - start
                    <= 1e-9 * (reached - problem.t_span[0] + 1e-3 * problem.duration)
                    else 0
                )
                if strikes > _MOST_STRIKES or self.crossings > _MOST_CROSSINGS:
                    cause = chatter(problem, reached, *self.bound.point(y))
                    raise UnsolvedError(f"at t = {reached:.6g} {cause}")
            start = reached
        return y

    def _stepwise(
        self, start: float, end: float, y: Array, *, retrace: bool = True
    ) -> tuple[float, Array, float]:
        """To the end, or to the first switch; or to the step before a kink, whose time follows."""
        solver, lookout = self._stepper(start, end - start, y), self.lookout
        found, kink, mesh = None, -np.inf, [0.0]
        while solver.status == "running" and found is None:
            self.bound.budget -= _CALLS_TO_WATCH
            before, failure = solver.y.copy(), solver.step()
            if solver.status == "failed" or not np.isfinite(solver.y).all():
                raise UnsolvedError(
                    f"the solver stopped at t = {start + solver.t:.6g} ({failure or 'NaN'})"
                )
            path, reached, y = solver.dense_output(), solver.t, solver.y
            if lookout and (found := lookout.first(start, path, mesh[-1], before, reached, y)):
                reached, y = found.elapsed, path(found.elapsed)
                if self.crossing is None and found.sharp:
                    self.crossing = start + reached
                if retrace and not found.jump and start + reached > start + mesh[-1]:
                    reached, y, kink = mesh[-1], before, min(start + reached, end)
            stop = end if reached >= end - start else start + reached
            inside = slice(*np.searchsorted(self.times, [start + mesh[-1], stop]))
            if inside.start < inside.stop:
                self.values[:, inside] = path(self.times[inside] - start)
            mesh.append(reached)
        self.mesh.append(start + np.array(mesh))
        return stop, y.copy(), kink

    def _stepper(self, start: float, length: float, y: Array) -> Any:
        if self.lookout:
            self.lookout.hold(start, y)
        slope: Callable[[float, Array], Array] = self.bound.slope(start)[0]
        options: dict[str, Any] = {"rtol": self.rtol, "atol": self.atol}
        options["max_step"] = self.bound.problem.duration / _FEWEST_STEPS
        options["jac"] = self.bound.jacobian(start, packed=self.lsoda)
        if not self.lsoda:
            return Radau(lambda t, y: slope(t, y).copy(), 0.0, y, length, **options)
        options["lband"], options["uband"] = equations(self.bound.problem).band or (None, None)
        return LSODA(slope, 0.0, y, length, **options)
