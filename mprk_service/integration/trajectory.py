"""The path of one run, up to its end or its first trouble."""

from dataclasses import dataclass

import numpy as np

from mprk_service.arithmetic.doubles import Array
from mprk_service.integration.adaptive import adaptive_program, start_adaptive
from mprk_service.integration.ensemble import (
    Ensemble,
    Pause,
    compiled,
    never_stop,
    rows_at_once,
)
from mprk_service.integration.fixed_walk import FixedWalk
from mprk_service.integration.status import Status
from mprk_service.integration.stepping import Adaptive, Stepping
from mprk_service.problems.problem import Problem


@dataclass(frozen=True)
class Trajectory:
    t: Array
    y: Array
    """(times, species)"""
    status: Status
    message: str
    """Why it ended early, if it did."""


def trace_run(
    run: Ensemble, stepping: Stepping, *, keep: bool = True, pause: Pause = never_stop
) -> Trajectory:
    """Without `keep`, only the last state is returned."""
    problem = run.problem
    times, states = [np.array(problem.t_span[:1])], [run.start["y"].T]
    walk = (
        _AdaptiveWalk(run, stepping) if isinstance(stepping, Adaptive) else FixedWalk(run, stepping)
    )
    while not walk.done:
        pause()
        t, y = walk.advance()
        if len(t):
            times, states = ([*times, t], [*states, y]) if keep else ([t[-1:]], [y[-1:]])
    status = Status(int(walk.runs["status"][0, 0]))
    message = _explain(problem, status, times[-1][-1], walk.runs["rates"][:, 0])
    return Trajectory(np.concatenate(times), np.concatenate(states), status, message)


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
