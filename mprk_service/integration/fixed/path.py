"""One run on a fixed grid, with every state recorded."""

from dataclasses import replace

import numpy as np

from mprk_service.arithmetic.doubles import Array
from mprk_service.discontinuities.events import snapped
from mprk_service.integration.ensemble import (
    TIME_ROW,
    Ensemble,
    rows_at_once,
    step_inputs,
    take_step,
)
from mprk_service.integration.fixed.runs import FLAGS, FixedRuns, time_rows, unless_idle
from mprk_service.integration.rate_watch import explain_trouble, first_negative, step_status
from mprk_service.integration.status import Status
from mprk_service.integration.stepping import Fixed, time_slack
from mprk_service.kernel.body import Program, Values
from mprk_service.model.problem import Problem
from mprk_service.schemes.family import Method


def path_program(problem: Problem, method: Method) -> Program:
    def update(v: Values) -> Values:
        (y, _), system = take_step(problem, method, v, v["t"], v["dt"])
        rates = first_negative(method, system)
        status = step_status(problem, system, rates, y)
        new = {"y": y, "rates": rates, "status": status, "active": status <= 0, "from": v["t"]}
        return unless_idle(v, new | method.remember(system, v["y"], v))

    state = {"y": len(problem.species), "rates": len(problem.flows)}
    state |= dict.fromkeys(("status", "active", "from"), 1) | method.memory(problem)
    return Program(update, state, step_inputs(problem, method), TIME_ROW | FLAGS)


class FixedWalk:
    def __init__(self, run: Ensemble, stepping: Fixed, times: Array) -> None:
        single = replace(run, width=1)
        self.runs = FixedRuns(path_program, single, stepping, {"active": 1.0}, times=times)
        self._problem, self._stepping, self._times = run.problem, stepping, times
        self._rows = rows_at_once(self.runs.kernel)
        self._level, self._steps = 0, int(stepping.count(run.problem))

    @property
    def status(self) -> Status:
        return Status(int(self.runs["status"][0, 0] or self.runs.jumps.status[0]))

    @property
    def done(self) -> bool:
        return self._level == self._steps or self.status is not Status.OK

    def advance(self) -> tuple[Array, Array]:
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
        return self.runs.jumps.parameters_at(t + time_slack(t, self._problem))

    def explain(self) -> str:
        runs = self.runs
        if not runs["status"][0, 0]:
            return runs.jumps.causes.get(0, "")
        return explain_trouble(self._problem, self.status, runs["from"][0, 0], runs["rates"][:, 0])
