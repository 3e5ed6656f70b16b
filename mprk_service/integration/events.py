"""Carry out the events of a schedule. That happens in Python, between two calls of a kernel.

Runs that have events with `when`, or very many, take the way that `triggers.py` describes.
"""

import numpy as np

from mprk_service.arithmetic.doubles import Array, Flags, Indices
from mprk_service.diagnostics import of_runs
from mprk_service.diagnostics.diagnostic import Diagnostic
from mprk_service.discontinuities.actions import Actions
from mprk_service.discontinuities.schedule import Schedule
from mprk_service.integration.history import ParameterHistory
from mprk_service.integration.status import Status


class EventQueue:
    """The events that each of some runs still has ahead. Run i is of the variant `variant[i]`."""

    def __init__(self, schedule: Schedule, variant: Indices) -> None:
        self._problem, firings = schedule.problem, schedule.firings
        assert not schedule.problem.has_agenda
        self._times = np.append(firings.time, np.inf)
        self._events = np.append(firings.event, -1)
        self._next, self._stop = np.searchsorted(firings.variant, [variant, variant + 1])
        self._actions = Actions(schedule.problem, len(variant))
        self.history = ParameterHistory(schedule.parameters[:, 0])
        """Only for a single run."""
        self.status = np.zeros(len(variant), dtype=np.int64)
        """Not OK for the runs that an event has spoilt."""
        self.causes: dict[int, Diagnostic] = {}
        """By run, for the first that each kind of trouble has spoilt."""

    @property
    def upcoming(self) -> Array:
        """Each run's next time; infinite after its last."""
        return np.where(self._next < self._stop, self._times[self._next], np.inf)

    def fire_due(
        self, t: Array | float, parameters: Array, y: Array, chosen: Flags | bool = True
    ) -> Flags:
        """Change the `chosen` runs in place by all that is due by t. Returns which had an event."""
        fired, when = np.zeros(len(self._next), dtype=bool), self.upcoming
        if not (chosen & (when <= t)).any():
            return fired
        was_positive = (y >= 0) & ~self._problem.is_signed[:, None]
        was_finite, old = np.isfinite(y).all(axis=0), parameters.copy()
        while (due := chosen & (self.upcoming <= t)).any():
            events = np.where(due, self._events[self._next], -1)
            self._actions.apply(events, self.upcoming, parameters, y)
            self._next += due
            fired |= due
        if len(fired) == 1 and (parameters != old).any():
            self.history.note(when, parameters.T)

        finite = np.isfinite(y).all(axis=0) & np.isfinite(parameters).all(axis=0)
        turned_negative = np.asarray((was_positive & (y < 0)).any(axis=0))
        for run in self._spoil(fired & was_finite & ~finite, Status.NOT_FINITE):
            self.causes[run] = of_runs.EVENT_NOT_FINITE(t=when[run])
        for run in self._spoil(turned_negative, Status.NEGATIVE_RATE):
            least = int(np.argmin(np.where(was_positive[:, run], y[:, run], 0)))
            self.causes[run] = of_runs.EVENT_NEGATIVE(
                t=when[run], species=self._problem.species[least], value=y[least, run]
            )
        return fired

    def _spoil(self, runs: Flags, status: Status) -> list[int]:
        """Give those that are still OK the status. Returns the first of them, if there is one."""
        newly = np.flatnonzero(runs & (self.status == Status.OK))
        self.status[newly] = status
        return [int(run) for run in newly[:1]]
