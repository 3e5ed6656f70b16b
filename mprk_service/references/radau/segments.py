"""The schedule's segments, as Radau's two solves take them.

Two small errors do not shrink with the tolerance: a switch's time is rounded to a double, and rates
keep a margin from it. The `rough` solve has more of both, so that they show in the estimate.
"""

from dataclasses import replace

import numpy as np

from mprk_service.discontinuities.schedule import Schedule
from mprk_service.discontinuities.segments import Segments

_MARGIN_SHARE, _ROUGH_MARGIN_SHARE = 1 / 32, 1 / 8  # of the runs', which a stiff species would show


def tight_segments(schedule: Schedule, *, rough: bool) -> Segments:
    """With narrower margins; if `rough`, every second switch also comes one ulp sooner."""
    cut, share = schedule.segments, _ROUGH_MARGIN_SHARE if rough else _MARGIN_SHARE
    end, number = cut.end, np.arange(len(cut.end)) - cut.first_of(cut.variant)
    start = np.where(number, np.roll(end, 1), schedule.problem.t_span[0])
    earliest = np.minimum(start + share * (cut.earliest - start), cut.earliest)
    latest = np.maximum(end - share * (end - cut.latest), cut.latest)
    # They stay on their own side, however small the margin was.
    earliest = np.where(earliest > start, earliest, cut.earliest)
    latest = np.where(latest < end, latest, cut.latest)
    if rough:
        sooner = np.nextafter(end, start)
        moved = cut.at_switch & ~cut.halts & (number % 2 == 0) & (sooner > start)
        end = np.where(moved, sooner, end)
    return replace(cut, end=end, earliest=earliest, latest=latest)
