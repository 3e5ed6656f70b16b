"""The order of convergence that the errors of runs show."""

import numpy as np

from mprk_service.arithmetic.doubles import Array
from mprk_service.kernel.portable import log

_ROUND_OFF_IN_A_STEP = 1e-14
_OPENING_STEPS = 4
"""An adaptive run starts with a thousandth of the span at most, and a step grows fivefold at most.
So it takes this many short steps at any tolerance."""
_LEAST_REFINEMENT = 1.5
"""Between adaptive runs whose numbers of steps are closer, the slope is mostly chance."""


def observed_order(error: Array, fineness: Array, steps: Array, reference_error: Array) -> Array:
    """The slopes between neighbours along the first axis. `fineness` is 1 over the step size.

    NaN where an error is down to round-off, or near the reference's own.
    """
    trusted = _trusted(error, steps, reference_error)
    return _slope(trusted[:-1], trusted[1:], fineness[:-1], fineness[1:])


def adaptive_order(error: Array, steps: Array, reference_error: Array) -> Array:
    """The same for adaptive runs. Each looks back 1, 2, 4, ... runs, for far fewer steps."""
    trusted, fineness = _trusted(error, steps, reference_error), steps - _OPENING_STEPS
    order, found = np.full(error[1:].shape, np.nan), np.zeros(error[1:].shape, dtype=bool)
    for doublings in range((len(error) - 1).bit_length() + 1):
        earlier = np.maximum(np.arange(1, len(error)) - 2**doublings, 0)
        suits = ~found & (fineness[1:] >= _LEAST_REFINEMENT * fineness[earlier])
        slope = _slope(trusted[earlier], trusted[1:], fineness[earlier], fineness[1:])
        order, found = np.where(suits, slope, order), found | suits
    return order


def _trusted(error: Array, steps: Array, reference_error: Array) -> Array:
    round_off = _ROUND_OFF_IN_A_STEP * np.sqrt(steps)
    return np.where(error >= np.maximum(10 * reference_error, round_off), error, np.nan)


def _slope(coarse_error: Array, fine_error: Array, coarse: Array, fine: Array) -> Array:
    with np.errstate(all="ignore"):
        order = log(coarse_error / fine_error) / log(fine / coarse)
    return np.where(np.isfinite(order), order, np.nan)
