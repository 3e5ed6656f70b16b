"""All that a run must stop for, as far as it is known beforehand: events, switches and pulses.

Fixed steps, adaptive steps and both kinds of reference read this one schedule.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from mprk_service.arithmetic.doubles import Array
from mprk_service.discontinuities.firings import Firings, find_firings
from mprk_service.discontinuities.instants import snapped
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
    halts_at_switches: bool = False
    halts_at_events: bool = True

    @cached_property
    def firings(self) -> Firings:
        return find_firings(self.problem, self.parameters)

    @cached_property
    def segments(self) -> Segments:
        """The time span, cut at every stop."""
        (start, end), firings = self.problem.t_span, self.firings
        variant, times = firings.variant[firings.time > start], firings.time[firings.time > start]
        cut = between_switches(self.problem, self.parameters).with_events(variant, times, start)
        if not self.halts_at_events:
            cut = replace(cut, halts=cut.end >= end)
        if self.halts_at_switches:
            cut = replace(cut, halts=cut.halts | cut.at_switch)
        landings, variants = self.landings[self.landings > start], np.arange(len(cut.complete))
        variant, times = np.repeat(variants, len(landings)), np.tile(landings, len(variants))
        return cut.cut_at(variant, times, self.halts_at_landings)

    def onto_instants(self, times: Array) -> Array:
        """For a single variant: the times, with those at an event's instant moved onto its time."""
        firings = self.firings
        return snapped(times, firings.time[~firings.just_after], self.problem.t_span[0])

    @property
    def fixed_stops(self) -> Array:
        """The times after the start at which a fixed step of some variant is cut.

        Switches are not among them: fixed steps go over those, as a host model's would.
        """
        times = np.unique(np.append(self.firings.time, self.landings))
        return times[times > self.problem.t_span[0]]
