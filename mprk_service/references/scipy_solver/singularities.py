"""What is lost where a rate grows without bound at a switch, as (t - lag)^-0.7 does.

Every method holds the rates still within a margin around a switch, so comparing two shows nothing.
Instead a power law is fitted to the slopes just outside the margin, and integrated over it.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from mprk_service.arithmetic.doubles import Array
from mprk_service.discontinuities.segments import Segments
from mprk_service.model.problem import Problem
from mprk_service.model.thresholds import NEGLIGIBLE_SHARE

_SPREAD = 4.0  # each probe is this much further from the switch than the last
_POWERS = (-0.25, 0.99)  # of 1 / distance: milder ones lose nothing, and at 1 the integral diverges
_NOISE = 1e-9  # of the rates; a smaller difference between two probes shows no power law
_LEAST_ERROR = 1e-12  # below a reference's own
_MOST_VALUES = 2**20
MOST_SEGMENTS = 1000
"""Only the first so many are looked at closely."""


class Singularity(NamedTuple):
    time: float
    """That of the switch which loses most."""
    error: float
    """Of all together, against the size of the species from then on."""


class Margins(NamedTuple):
    """The stretches on both sides of each switch in which the rates are held still."""

    switch: Array
    width: Array
    """Signed: towards the inside of the segment."""
    share: float
    """Of all segments, those that were looked at."""

    @classmethod
    def of(cls, problem: Problem, segments: Segments) -> "Margins":
        count = int(np.clip(_MOST_VALUES // len(problem.flows), 1, MOST_SEGMENTS))
        end = segments.end[:count]
        start = np.append(problem.t_span[0], end[:-1])
        after, before = segments.earliest[:count] - start, end - segments.latest[:count]
        size = np.append(after, before)
        real = (size > 0) & (size * _SPREAD**2 < np.tile(end - start, 2) / 2)
        width = np.append(after, -before)
        return cls(np.append(start, end)[real], width[real], len(end) / len(segments.end))

    @property
    def times(self) -> Array:
        """Where the state is needed: on the segment's own side of any event."""
        return self.switch + np.minimum(self.width, 0)

    def singularity(
        self, problem: Problem, parameters: Array, y: Array, sizes: Array
    ) -> Singularity | None:
        """The arrays hold a column for each of the `times`; `sizes` are the later peaks."""
        if problem.autonomous or not len(self.switch):
            return None
        with np.errstate(all="ignore"):
            near, middle, far = (
                problem.balance(problem.evaluate(problem.rates, t, parameters, y))
                for t in self.switch + self.width * _SPREAD ** np.arange(3)[:, None]
            )
            # Differences leave out the flows that are smooth there.
            inner, outer = -np.diff([gain - loss for gain, loss in (near, middle, far)], axis=0)
            power = np.minimum(np.log(inner / outer) / np.log(_SPREAD), _POWERS[1])
            steep = (power > _POWERS[0]) & (np.abs(inner) > _NOISE * np.abs(near).sum(axis=0))
            lost = np.abs(inner * self.width) / ((1 - power) * exprel(-power * np.log(_SPREAD)))
            lost /= np.log(_SPREAD) * np.maximum(sizes, NEGLIGIBLE_SHARE * sizes.max())
        lost = np.where(steep & ~np.isnan(lost), lost, 0)
        error = min(lost.sum(axis=1).max() / self.share, 1.0)
        if error < _LEAST_ERROR:
            return None
        return Singularity(float(self.switch[lost.max(axis=0).argmax()]), float(error))
