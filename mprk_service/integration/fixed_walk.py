"""One run on a fixed grid, with every state recorded."""

from dataclasses import replace

import numpy as np

from mprk_service.arithmetic.doubles import Array
from mprk_service.integration.ensemble import (
    TIME_ROW,
    Ensemble,
    rows_at_once,
    step_inputs,
    take_step,
)
from mprk_service.integration.fixed import FixedRuns, time_rows
from mprk_service.integration.rate_watch import first_negative, step_status
from mprk_service.integration.stepping import Fixed
from mprk_service.kernel.body import Program, Values
from mprk_service.problems.problem import Problem
from mprk_service.schemes.family import Method


def path_program(problem: Problem, method: Method) -> Program:
    def update(v: Values) -> Values:
        (y, _), system = take_step(problem, method, v, v["t"], v["dt"])
        rates = first_negative(method, system)
        status = step_status(problem, system, rates, y)
        new = {"y": y, "rates": rates, "status": status, "active": status <= 0}
        return new | method.remember(system, v["y"], v)

    state = {"y": len(problem.species), "rates": len(problem.flows), "status": 1, "active": 1}
    return Program(update, state | method.memory(problem), step_inputs(problem, method), TIME_ROW)


class FixedWalk:
    def __init__(self, run: Ensemble, stepping: Fixed) -> None:
        self.runs = FixedRuns(path_program, replace(run, width=1), {"active": 1.0})
        self._problem, self._stepping = run.problem, stepping
        self._rows = rows_at_once(self.runs.kernel)
        self._level, self._steps = 0, int(stepping.count(run.problem))

    @property
    def done(self) -> bool:
        return self._level == self._steps or not self.runs["active"].any()

    def advance(self) -> tuple[Array, Array]:
        levels = np.arange(self._level, min(self._level + self._rows, self._steps))
        table = time_rows(self._stepping, self._problem, levels)[None]
        y = self.runs.take_steps(table, record=len(self._problem.species))
        self._level += len(y)
        good = len(y) - (not self.runs["active"].any())
        return self._stepping.times(self._problem, levels[:good] + 1), y[:good]
