"""Carry out the events of an ensemble's runs, between calls of the kernel."""

import numpy as np

from mprk_service.arithmetic.doubles import Array, Flags
from mprk_service.discontinuities.events import fire, firings
from mprk_service.integration.ensemble import Ensemble
from mprk_service.integration.status import Status


class Jumps:
    def __init__(self, ensemble: Ensemble) -> None:
        self._problem = ensemble.problem
        self.firings = firings(ensemble.problem, ensemble.parameters)
        self._times = np.append(self.firings.time, np.inf)
        self._events = np.append(self.firings.event, -1)
        self._next, self._stop = np.searchsorted(
            self.firings.variant, [ensemble.variant, ensemble.variant + 1]
        )
        self.status = np.zeros(len(ensemble), dtype=np.int64)
        self._single = len(ensemble) == 1 and ensemble.problem.report is not None
        self._history = [(-np.inf, ensemble.parameters[:, 0])]
        self.causes: dict[int, str] = {}
        """Of the first run that each kind of trouble has ended."""

    @property
    def upcoming(self) -> Array:
        """Each run's next time; infinite after its last."""
        return np.where(self._next < self._stop, self._times[self._next], np.inf)

    def parameters_at(self, t: Array) -> Array:
        """(parameters, times) of a single run so far, for a problem with a report."""
        times, values = zip(*self._history, strict=True)
        return np.array(values)[np.searchsorted(times, t, side="right") - 1].T

    def apply(self, t: Array, parameters: Array, y: Array, chosen: Flags | bool = True) -> Flags:
        """Everything that is due by the time t, in place. Returns which runs had an event."""
        fired = np.zeros(len(self._next), dtype=bool)
        if not (chosen & (self.upcoming <= t)).any():
            return fired
        sound, finite, when = y >= 0, np.isfinite(y).all(axis=0), self.upcoming
        while (due := chosen & (self.upcoming <= t)).any():
            events = np.where(due, self._events[self._next], -1)
            fire(self._problem, events, self.upcoming, parameters, y)
            if self._single:
                self._history.append((self.upcoming[0], parameters[:, 0].copy()))
            self._next += due
            fired |= due
        broken = (
            fired & finite & ~(np.isfinite(y).all(axis=0) & np.isfinite(parameters).all(axis=0))
        )
        for status, struck in (
            (Status.NOT_FINITE, broken),
            (Status.NEGATIVE_RATE, (sound & (y < 0)).any(axis=0)),
        ):
            struck = struck & (self.status == Status.OK)
            self.status[struck] = status
            for run in np.flatnonzero(struck)[:1].tolist():
                least = int(np.argmin(np.where(sound[:, run], y[:, run], 0)))
                effect = f"made {self._problem.species[least]} negative ({y[least, run]:.3g})"
                effect = effect if status is Status.NEGATIVE_RATE else "gave NaN or infinity"
                self.causes[run] = f"the event at t = {when[run]:.6g} {effect}."
        return fired
