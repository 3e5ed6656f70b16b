"""The legs of Radau's runs, as the table that its kernel reads.

Two small errors do not shrink with the tolerance: a switch's time is rounded to a double, and rates
keep a margin from it. The `rough` table has more of both, so that they show in the estimate.
"""

import numpy as np

from mprk_service.arithmetic.doubles import Array, Flags, Indices
from mprk_service.arithmetic.stored import Stored
from mprk_service.discontinuities.events import Firings
from mprk_service.discontinuities.stops import legs
from mprk_service.model.problem import Problem

_MARGIN_SHARES = (1 / 32, 1 / 8)  # of the usual one, which a stiff species would show


def leg_table(
    problem: Problem, parameters: Array, events: Firings, *, rough: bool
) -> tuple[Stored, Indices, Flags]:
    """The table; and for each variant, its number of legs and whether all its stops were found."""
    later, share = events.time > problem.t_span[0], _MARGIN_SHARES[rough]
    cut, position = legs(problem, parameters).cut_at(events.variant[later], events.time[later])
    end, halts = cut.end, cut.end >= problem.t_span[1]
    halts[position] = True
    rank = np.arange(len(end)) - np.searchsorted(cut.variant, cut.variant)
    start = np.where(rank, np.roll(end, 1), problem.t_span[0])
    earliest = np.minimum(start + share * (cut.earliest - start), cut.earliest)
    latest = np.maximum(end - share * (end - cut.latest), cut.latest)
    # They stay on their own side, however small the margin was.
    earliest = np.where(earliest > start, earliest, cut.earliest)
    latest = np.where(latest < end, latest, cut.latest)
    if rough:
        sooner = np.nextafter(end, start)
        end = np.where(cut.switches & ~halts & (rank % 2 == 0) & (sooner > start), sooner, end)
    table = Stored(np.column_stack([end, earliest, latest, halts]))
    return table, np.bincount(cut.variant), cut.complete
