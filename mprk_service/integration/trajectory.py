"""The path of one run, up to its end or its first trouble."""

from dataclasses import dataclass

import numpy as np

from mprk_service.arithmetic.doubles import Array
from mprk_service.diagnostics.diagnostic import Diagnostic
from mprk_service.discontinuities.instants import evaluate_at_instant
from mprk_service.discontinuities.schedule import Schedule
from mprk_service.integration.adaptive.path import AdaptivePath
from mprk_service.integration.ensemble import (
    NO_TIMES,
    Ensemble,
    Pause,
    never_stop,
)
from mprk_service.integration.fixed.path import FixedPath
from mprk_service.integration.fixed.triggered import TriggeredPath
from mprk_service.integration.status import Status
from mprk_service.integration.stepping import Adaptive, Stepping
from mprk_service.integration.triggers import suited_to_firings


@dataclass(frozen=True)
class Trajectory:
    t: Array
    y: Array
    """(times, species)"""
    status: Status
    diagnostics: tuple[Diagnostic, ...]
    """Why it ended early, and why it may be wrong."""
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
    problem, schedule = run.problem, Schedule(run.problem, run.parameters)
    landings = NO_TIMES if times is None else schedule.onto_instants(times)
    path: AdaptivePath | FixedPath | TriggeredPath
    if isinstance(stepping, Adaptive):
        path = AdaptivePath(run, stepping, landings)
    elif (suited := suited_to_firings(run)).problem.has_agenda:
        path = TriggeredPath(suited, stepping, landings)
    else:
        path = FixedPath(run, stepping, landings)
    pieces = [(np.array(run.problem.t_span[:1]), path.runs["y"].T.copy())]
    while not path.done:
        pause()
        t, y = path.advance()
        if len(t):
            wanted = slice(None) if times is None else np.isin(t, landings)
            pieces = [*pieces, (t[wanted], y[wanted])] if keep else [(t[-1:], y[-1:])]
    t, y = (np.concatenate(part) for part in zip(*pieces, strict=True))
    # Of several states at one time, the last is the one after its events.
    wanted = np.append(np.diff(t) > 0, True)[: len(t)]
    t, y = t[wanted], y[wanted]
    labels = t
    if times is not None:
        reached = np.isin(landings, t)
        at = np.searchsorted(t, landings[reached])
        t, y, labels = t[at], y[at], times[reached]
    reported = np.empty((0, len(t)))
    if problem.report:
        reported = evaluate_at_instant(
            problem, problem.report.values, t, path.parameters_at(t), y.T
        )
    found = tuple(filter(None, (path.explain(), schedule.firings.doubts.get(0))))
    return Trajectory(labels, y, path.status, found, reported.T, path.attempts)
