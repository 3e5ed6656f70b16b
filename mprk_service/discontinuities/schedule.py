"""All that a run must stop for, as far as it is known beforehand: events, switches and pulses.

Fixed steps, adaptive steps and both kinds of reference read this one schedule.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from mprk_service.arithmetic.doubles import Array
from mprk_service.discontinuities.firings import Firings, find_firings
from mprk_service.discontinuities.segments import Segments, between_switches
from mprk_service.model.problem import Problem


@dataclass(frozen=True)
class Schedule:
    problem: Problem
    parameters: Array
    """(parameters, variants)"""
    landings: Array = field(default_factory=lambda: np.zeros(0))
    """More times for every variant's steps to land on, sorted."""
    halts_at_landings: bool = False

    @cached_property
    def firings(self) -> Firings:
        return find_firings(self.problem, self.parameters)

    @cached_property
    def segments(self) -> Segments:
        """The time span, cut at every stop. Runs halt at events, which Python carries out."""
        firings, variants = self.firings, self.parameters.shape[1]
        variant = np.append(firings.variant, np.repeat(np.arange(variants), len(self.landings)))
        times = np.append(firings.time, np.tile(self.landings, variants))
        halts = (np.arange(len(times)) < len(firings.time)) | self.halts_at_landings
        later = times > self.problem.t_span[0]
        uncut = between_switches(self.problem, self.parameters)
        return uncut.cut_at(variant[later], times[later], halts[later])

    @property
    def fixed_stops(self) -> Array:
        """The times after the start at which a fixed step of some variant is cut.

        Switches are not among them: fixed steps go over those, as a host model's would.
        """
        times = np.unique(np.append(self.firings.time, self.landings))
        return times[times > self.problem.t_span[0]]
