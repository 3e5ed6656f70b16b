"""The path of one run, up to its end or its first trouble."""

from dataclasses import dataclass

import numpy as np

from mprk_service.arithmetic.doubles import Array
from mprk_service.integration.adaptive import adaptive_program, start_adaptive
from mprk_service.integration.ensemble import (
    TIME_ROW,
    Ensemble,
    Pause,
    compiled,
    never_stop,
    rows_at_once,
    step_inputs,
    take_step,
)
from mprk_service.integration.fixed import time_rows
from mprk_service.integration.rate_watch import first_negative, step_status
from mprk_service.integration.status import Status
from mprk_service.integration.stepping import Adaptive, Fixed, Stepping
from mprk_service.kernel.body import Program, Values
from mprk_service.kernel.kernel import Runs
from mprk_service.problems.problem import Problem
from mprk_service.schemes.family import Method


@dataclass(frozen=True)
class Trajectory:
    t: Array
    y: Array
    """(times, species)"""
    status: Status
    message: str
    """Why it ended early, if it did."""


def path_program(problem: Problem, method: Method) -> Program:
    def update(v: Values) -> Values:
        (y, _), system = take_step(problem, method, v, v["t"], v["dt"])
        rates = first_negative(method, system)
        status = step_status(problem, system, rates, y)
        return {"y": y, "rates": rates, "status": status, "active": status <= 0}

    state = {"y": len(problem.species), "rates": len(problem.flows), "status": 1, "active": 1}
    return Program(update, state, step_inputs(problem, method), TIME_ROW)


def trace_run(
    run: Ensemble, stepping: Stepping, *, keep: bool = True, pause: Pause = never_stop
) -> Trajectory:
    """Without `keep`, only the last state is returned."""
    problem = run.problem
    times, states = [np.array(problem.t_span[:1])], [run.start["y"].T]
    walk = _AdaptiveWalk(run, stepping) if isinstance(stepping, Adaptive) else _Walk(run, stepping)
    while not walk.done:
        pause()
        t, y = walk.advance()
        if len(t):
            times, states = ([*times, t], [*states, y]) if keep else ([t[-1:]], [y[-1:]])
    status = Status(int(walk.runs["status"][0, 0]))
    message = _explain(problem, status, times[-1][-1], walk.runs["rates"][:, 0])
    return Trajectory(np.concatenate(times), np.concatenate(states), status, message)


class _Walk:
    def __init__(self, run: Ensemble, stepping: Fixed) -> None:
        kernel = compiled(path_program, run.problem, run.method, 1)
        self.runs = Runs(kernel, 1, {**run.start, "active": 1.0})
        self._problem, self._stepping, self._rows = run.problem, stepping, rows_at_once(kernel)
        self._level, self._steps = 0, int(stepping.count(run.problem))

    @property
    def done(self) -> bool:
        return self._level == self._steps or not self.runs["active"].any()

    def advance(self) -> tuple[Array, Array]:
        levels = np.arange(self._level, min(self._level + self._rows, self._steps))
        table = time_rows(self._stepping, self._problem, levels)[None]
        y = self.runs.advance(len(levels), table, record=len(self._problem.species))
        self._level += len(y)
        good = len(y) - (not self.runs["active"].any())
        return self._stepping.times(self._problem, levels[:good] + 1), y[:good]


class _AdaptiveWalk:
    def __init__(self, run: Ensemble, stepping: Adaptive) -> None:
        kernel = compiled(adaptive_program, run.problem, run.method, 1)
        self.runs = start_adaptive(kernel, run, stepping)
        self._problem, self._rows = run.problem, rows_at_once(kernel)

    @property
    def done(self) -> bool:
        return not self.runs["active"].any()

    def advance(self) -> tuple[Array, Array]:
        n, (start, end) = len(self._problem.species), self._problem.t_span
        steps_before = self.runs["steps"][0, 0]
        rows = self.runs.advance(self._rows, record=n + 2)  # y, elapsed, steps
        rows = rows[np.diff(rows[:, -1], prepend=steps_before) > 0]
        return np.where(rows[:, n] == self._problem.duration, end, start + rows[:, n]), rows[:, :n]


def _explain(problem: Problem, status: Status, t: float, rates: Array) -> str:
    if status is Status.NEGATIVE_RATE:
        flow = int(np.nanargmin(rates))
        return (
            f"the rate of {problem.flow_name(flow)} turned negative ({rates[flow]:.3g}) in the "
            f"step from t = {t:.6g}. Split it in two flows, one each way, that stay non-negative."
        )
    if status is Status.NOT_FINITE:
        return f"a value overflowed or became NaN in the step from t = {t:.6g}."
    if status is Status.STEP_LIMIT:
        return f"at t = {t:.6g} the run had used up max_steps, or no step was short enough."
    return ""
