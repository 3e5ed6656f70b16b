"""The path of one run, up to its end or its first trouble."""

from dataclasses import dataclass

import numpy as np

from mprk_service.arithmetic.doubles import Array
from mprk_service.diagnostics.diagnostic import Diagnostic
from mprk_service.integration.adaptive.path import AdaptivePath
from mprk_service.integration.ensemble import (
    NO_TIMES,
    Ensemble,
    Pause,
    never_stop,
)
from mprk_service.integration.fixed.path import FixedPath
from mprk_service.integration.status import Status
from mprk_service.integration.stepping import Adaptive, Stepping


@dataclass(frozen=True)
class Trajectory:
    t: Array
    y: Array
    """(times, species)"""
    status: Status
    diagnostics: tuple[Diagnostic, ...]
    """Why it may be wrong, and why it ended early."""
    reported: Array
    """(times, the names in the problem's `report`)"""
    attempts: float
    """Adaptive steps, with the rejected ones."""

    @property
    def message(self) -> str:
        return " Also, ".join(map(str, self.diagnostics))

    @property
    def table(self) -> Array:
        """(times, the species and then what is reported)"""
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
    path: AdaptivePath | FixedPath
    if isinstance(stepping, Adaptive):
        path = AdaptivePath(run, stepping, landings)
    else:
        path = FixedPath(run, stepping, landings)
    pieces = [(np.array(run.problem.t_span[:1]), path.runs["y"].T.copy())]
    while not path.done:
        pause()
        t, y = path.advance()
        if len(t):
            wanted = slice(None) if times is None else np.isin(t, times)
            pieces = [*pieces, (t[wanted], y[wanted])] if keep else [(t[-1:], y[-1:])]
    t, y = (np.concatenate(part) for part in zip(*pieces, strict=True))
    # Of several states at one time, the last is the one after its events.
    wanted = np.append(np.diff(t) > 0, True) & (True if times is None else np.isin(t, times))
    t, y, problem = t[wanted], y[wanted], run.problem
    reported = np.empty((0, len(t)))
    if problem.report:
        reported = problem.evaluate(problem.report.values, t, path.parameters_at(t), y.T)
    ending = path.explain()
    return Trajectory(t, y, path.status, (ending,) if ending else (), reported.T, path.attempts)
