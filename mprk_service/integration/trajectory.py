"""The path of one run, up to its end or its first trouble."""

from dataclasses import dataclass, replace

import numpy as np

from mprk_service.arithmetic.doubles import Array
from mprk_service.integration.adaptive.runs import AdaptiveRuns
from mprk_service.integration.ensemble import (
    NO_TIMES,
    Ensemble,
    Pause,
    never_stop,
)
from mprk_service.integration.fixed.path import FixedWalk
from mprk_service.integration.status import Status
from mprk_service.integration.stepping import Adaptive, Stepping


@dataclass(frozen=True)
class Trajectory:
    t: Array
    y: Array
    """(times, species)"""
    status: Status
    message: str
    """Why it ended early, if it did."""
    reported: Array
    """(times, the names in the problem's `report`)"""
    attempts: float
    """Adaptive steps, with the rejected ones."""

    @property
    def table(self) -> Array:
        return np.hstack([self.y, self.reported])


def trace_run(
    run: Ensemble,
    stepping: Stepping,
    *,
    times: Array | None = None,
    keep: bool = True,
    pause: Pause = never_stop,
) -> Trajectory:
    """With `times`, steps land on those, and only they are returned. Without `keep`, the last."""
    landings = NO_TIMES if times is None else times
    walk: _AdaptiveWalk | FixedWalk
    if isinstance(stepping, Adaptive):
        walk = _AdaptiveWalk(run, stepping, landings)
    else:
        walk = FixedWalk(run, stepping, landings)
    pieces = [(np.array(run.problem.t_span[:1]), walk.runs["y"].T.copy())]
    while not walk.done:
        pause()
        t, y = walk.advance()
        if len(t):
            wanted = slice(None) if times is None else np.isin(t, times)
            pieces = [*pieces, (t[wanted], y[wanted])] if keep else [(t[-1:], y[-1:])]
    t, y = (np.concatenate(part) for part in zip(*pieces, strict=True))
    # Of several states at one time, the last is the one after its events.
    wanted = np.append(np.diff(t) > 0, True) & (True if times is None else np.isin(t, times))
    t, y, problem = t[wanted], y[wanted], run.problem
    reported = np.empty((0, len(t)))
    if problem.report:
        reported = problem.evaluate(problem.report.values, t, walk.parameters_at(t), y.T)
    attempts = walk.attempts if isinstance(walk, _AdaptiveWalk) else 0
    return Trajectory(t, y, walk.status, walk.explain(), reported.T, attempts)


class _AdaptiveWalk:
    def __init__(self, run: Ensemble, stepping: Adaptive, times: Array) -> None:
        self._adaptive = AdaptiveRuns(replace(run, width=1), stepping, times)
        self.runs = self._adaptive.runs

    @property
    def status(self) -> Status:
        return Status(int(self.runs["status"][0, 0]))

    @property
    def attempts(self) -> float:
        return float(self.runs["steps"][0, 0] + self.runs["rejected"][0, 0])

    @property
    def done(self) -> bool:
        return not self._adaptive.go_on()

    def advance(self) -> tuple[Array, Array]:
        runs, n = self.runs, len(self.runs["y"])
        steps_before = runs["steps"][0, 0]
        rows = self._adaptive.advance(record=n + 2)  # y, t, steps
        rows = rows[np.diff(rows[:, -1], prepend=steps_before) > 0]
        if len(rows) and runs["status"][0, 0] == Status.OK:
            rows[-1, :n] = runs["y"][:, 0]
        return rows[:, n], rows[:, :n]

    def parameters_at(self, t: Array) -> Array:
        return self._adaptive.jumps.parameters_at(t)

    def explain(self) -> str:
        return self._adaptive.explain(0)
