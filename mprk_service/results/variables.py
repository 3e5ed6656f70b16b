"""The variables of a result."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from mprk_service.integration.status import Status

FORMAT_VERSION = 1

RUN_METRICS = {
    "error": "mean over species of the relative root-mean-square error",
    "error_end": "largest relative error at the end",
    "observed_order": "order of convergence from the next coarser run",
    "min_value": "least value after the start",
    "mass_drift": "largest relative change of the total mass",
    "invariant_drift": "largest relative change of a declared invariant",
    "oscillation": "relative total variation beyond that of the reference",
    # A cost, but a float: it is NaN for runs that an earlier release computed.
    "operations": "weighted arithmetic operations",
}
RUN_COSTS = {
    "n_steps": "accepted steps",
    "rejected_steps": "rejected steps",
    "rate_evaluations": "evaluations of all the rates",
    "linear_solves": "linear systems solved",
}
STABILITY = {
    "sign_change_dt": "step at which the stability function first turns negative",
    "stiff_damping": "stability function at dt = 1e9",
    "stability_limit": "largest step up to which the stability function stays within [-1, 1]",
    "overshoot_limit": "largest step up to which no two_state overshoots",
    "order_from_zero": "observed order on two_state with eps = 1e-100",
}
LONG_NAMES = {
    **RUN_METRICS,
    **RUN_COSTS,
    **STABILITY,
    "status": "how the run ended",
    "reference_error": "estimated error of the reference solution",
    "problem": "problem",
    "scheme": "scheme",
    "family": "family of the scheme",
    "order": "order by design, or as verified for an own family",
    "steps": "number of steps",
    "dt": "first step size",
    "rtol": "relative tolerance",
}


def status_flags(*, complete: bool) -> dict[str, Any]:
    flags = [status for status in Status if not (complete and status is Status.NOT_RUN)]
    return {
        "flag_values": np.array(flags, dtype=np.int8),
        "flag_meanings": " ".join(status.name.lower() for status in flags),
    }


def step_dimension(names: Iterable[object]) -> str:
    return next(str(name) for name in names if name in ("steps", "dt", "rtol"))


def error_metric(step_axis: str) -> str:
    """Adaptive runs have no common times, so they are judged at the end."""
    return "error_end" if step_axis == "rtol" else "error"
