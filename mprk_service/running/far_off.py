"""When an adaptive run counts as far off, and what would mend it.

A study, its ranking and `solve` all judge by this one rule.
"""

import numpy as np

from mprk_service.arithmetic.doubles import Array, Flags
from mprk_service.diagnostics import of_runs
from mprk_service.diagnostics.diagnostic import Diagnostic
from mprk_service.integration.adaptive.tolerance import FOLLOWED_SHARE
from mprk_service.integration.stepping import Adaptive
from mprk_service.schemes.family import Method

FAR_OFF = 1000
"""rtol bounds estimates, not the error, so only this many times rtol is a miss."""
WRONG_AT_ANY_RTOL = 0.5
_CLEAR_OF_THE_REFERENCE = 10
"""An error says something of the run only if it is this many times the reference's own."""


def allowed_error(rtol: Array | float) -> Array:
    return np.minimum(FAR_OFF * rtol, WRONG_AT_ANY_RTOL)


def judged_error(error_end: Array, error_max: Array) -> Array:
    """A run may be far off at the end or on the way. Older results have NaN for the second."""
    return np.asarray(np.fmax(error_end, error_max))


def is_far_off(error: Array, rtol: Array | float, reference_error: Array) -> Flags:
    """For each run; the arguments broadcast. False where the error is NaN."""
    return (error > allowed_error(rtol)) & (error > _CLEAR_OF_THE_REFERENCE * reference_error)


def remedy(method: Method, stepping: Adaptive, attempts: float) -> Diagnostic:
    """The advice for a run that is far off after this many steps, counting rejected ones."""
    if stepping.atol is None and attempts > FOLLOWED_SHARE * stepping.max_steps:
        return of_runs.RAISE_MAX_STEPS()
    return of_runs.LOWER_RTOL(
        or_atol="" if stepping.atol is None else of_runs.OR_LOWER_ATOL(),
        or_scheme="" if method.family.linearises else of_runs.OR_TAKE_ROSENBROCK(),
    )
