"""The order of convergence that the errors of runs show."""

import numpy as np

from mprk_service.arithmetic.doubles import Array

_ROUND_OFF_IN_A_STEP = 1e-14


def observed_order(error: Array, fineness: Array, steps: Array, reference_error: Array) -> Array:
    """The slopes between neighbours along the first axis. `fineness` is 1 over the step size.

    NaN where an error is down to round-off, or near the reference's own.
    """
    round_off = _ROUND_OFF_IN_A_STEP * np.sqrt(steps)
    with np.errstate(all="ignore"):
        trusted = np.where(error >= np.maximum(10 * reference_error, round_off), error, np.nan)
        order = np.log(trusted[:-1] / trusted[1:]) / np.log(fineness[1:] / fineness[:-1])
    return np.where(np.isfinite(order), order, np.nan)
