"""One run on a fixed grid, with every state recorded."""

from dataclasses import replace

import numpy as np

from mprk_service.arithmetic.doubles import Array
from mprk_service.diagnostics.diagnostic import Diagnostic
from mprk_service.discontinuities.instants import snapped
from mprk_service.integration.accumulators.accumulator import Accumulators
from mprk_service.integration.ensemble import (
    TIME_ROW,
    Ensemble,
    rows_at_once,
    step_inputs,
    take_step,
)
from mprk_service.integration.fixed.runs import CUT_ROW, FixedRuns, time_rows, unless_idle
from mprk_service.integration.rate_watch import explain_trouble, first_negative, step_status
from mprk_service.integration.status import Status
from mprk_service.integration.stepping import Fixed, time_slack
from mprk_service.kernel.body import Program, Values
from mprk_service.model.problem import Problem
from mprk_service.schemes.family import Method


def path_program(problem: Problem, method: Method) -> Program:
    """One step that stops at its first trouble, and keeps what is needed to explain that."""

    def update(v: Values) -> Values:
        (y, _), system = take_step(problem, method, v, v["t"], v["dt"])
        rates = first_negative(method, system)
        status = step_status(problem, system, rates, y)
        new = {"y": y, "rates": rates, "status": status, "active": status <= 0, "from": v["t"]}
        return unless_idle(v, new | method.remember(system, v["y"], v))

    state = {"y": len(problem.species), "rates": len(problem.flows)}
    state |= dict.fromkeys(("status", "active", "from"), 1) | method.memory(problem)
    return Program(update, state, step_inputs(problem, method), TIME_ROW | CUT_ROW)


class FixedPath:
    """Call `advance` until it is `done`."""

    attempts = 0.0
    """Only adaptive steps are counted."""

    def __init__(self, run: Ensemble, stepping: Fixed, times: Array) -> None:
        single, nothing = replace(run, width=1), Accumulators((), run.problem)
        self.runs = FixedRuns(path_program, single, stepping, nothing, times=times)
        self.runs["active"][...] = 1
        self._problem, self._stepping, self._times = run.problem, stepping, times
        self._rows = rows_at_once(self.runs.kernel)
        self._level, self._steps = 0, int(stepping.count(run.problem))

    @property
    def status(self) -> Status:
        return Status(int(self.runs["status"][0, 0] or self.runs.events.status[0]))

    @property
    def done(self) -> bool:
        return self._level == self._steps or self.status is not Status.OK

    def advance(self) -> tuple[Array, Array]:
        """Some more times, and the states there as (times, species)."""
        problem, pieces = self._problem, []
        levels = np.arange(self._level, min(self._level + self._rows, self._steps))
        table = time_rows(self._stepping, problem, levels)[None]
        for t, y in self.runs.take(levels, table, record=len(problem.species)):
            good = len(t) - (self.status is not Status.OK)
            pieces.append((t[:good], y[:good]))
            if self.status is not Status.OK:
                break
        self._level += len(levels)
        t, y = (np.concatenate(part) for part in zip(*pieces, strict=True))
        return snapped(t, self._times, problem.t_span[0]), y

    def parameters_at(self, t: Array) -> Array:
        return self.runs.events.history.at(t + time_slack(t, self._problem))

    def explain(self) -> Diagnostic | None:
        """Why it ended early, if it did."""
        runs = self.runs
        if not runs["status"][0, 0]:
            return runs.events.causes.get(0)
        return explain_trouble(self._problem, self.status, runs["from"][0, 0], runs["rates"][:, 0])
