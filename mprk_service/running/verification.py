"""Check one run's path against the reference, and say what would mend it."""

from dataclasses import replace

import numpy as np

from mprk_service.arithmetic.doubles import Array
from mprk_service.discontinuities.events import firings, snapped
from mprk_service.integration.adaptive.tolerance import SMALL, TINY
from mprk_service.integration.ensemble import Ensemble
from mprk_service.integration.status import Status
from mprk_service.integration.stepping import Adaptive, Listed, Stepping
from mprk_service.integration.trajectory import Trajectory, trace_run
from mprk_service.model.emptying import outflows_vanish
from mprk_service.references.reference import compute_references
from mprk_service.running.far_off import FAR_OFF, remedy

_MOST_COMPARED = 200
_GONE = 1e-15  # of the largest value, below which a reference is mostly noise
_WRONG = 0.5  # whatever the tolerance


def turns_negative(run: Ensemble) -> str:
    """Words for a true solution that does so; empty if it does not."""
    problem = run.problem
    if outflows_vanish(problem) and not problem.events:
        return ""
    ends = Listed(np.array(problem.t_span))
    (found,) = compute_references(problem, run.parameters, [ends], confirm=False)
    if "turns negative" not in (cause := found.failures.get(0, "")):
        return ""
    return (
        f"{cause}, which no positive scheme can follow. "
        "Let each flow stop when its species is used up."
    )


def verify(run: Ensemble, stepping: Stepping, path: Trajectory) -> str:
    """Why a finished adaptive run may be wrong; empty if there is no reason to think so."""
    problem = run.problem
    if not (isinstance(stepping, Adaptive) and path.status is Status.OK and len(path.t)):
        return ""
    at = np.unique(np.linspace(0, len(path.t) - 1, _MOST_COMPARED).round().astype(int))
    # A reference may count a time that only round-off parts from an event's as that time.
    events = firings(problem, run.parameters).time
    at = at[snapped(path.t[at], events, problem.t_span[0]) == path.t[at]]
    if not len(at):
        return ""
    times = Listed(np.union1d(problem.t_span, path.t[at]))
    (found,) = compute_references(problem, run.parameters, [times])
    if cause := found.failures.get(0):
        return f"the answer could not be checked, since there is no reference: {cause}."
    levels = np.searchsorted(times.values, path.t[at])
    expected = found.sampler(problem, run.parameters, times)(levels)[:, 0]
    errors = _errors(path.y[at].T, expected)
    allowed, own = min(FAR_OFF * stepping.rtol, _WRONG), found.errors[0]
    species, time = np.unravel_index(errors.argmax(), errors.shape)
    if errors.max() > max(allowed, 10 * own):
        advice = _atol_advice(run, stepping, path.t[at], expected, allowed) or remedy(
            run.method, replace(stepping, atol=None), path.attempts
        )
        return (
            f"the answer is off by {errors.max():.2g}, far more than rtol: "
            f"{problem.species[species]} is {path.y[at[time], species]:.6g} at t = "
            f"{path.t[at[time]]:.6g}, and should be {expected[species, time]:.6g}. {advice}"
        )
    if own > allowed:
        return (
            f"the answer could not be checked: even the reference is uncertain by {own:.2g}."
            f"{found.doubt(0)}"
        )
    if found.unconfirmed:
        return "no second method could confirm the reference that it was checked by."
    return ""


def _errors(y: Array, expected: Array) -> Array:
    """(species, times): against each species' peak, and at the last time as `error_end` has it."""
    peaks = expected.max(axis=1, keepdims=True)
    errors: Array = np.abs(y - expected) / np.maximum(peaks, max(SMALL * peaks.max(), TINY))
    last = np.maximum(expected[:, -1], max(SMALL * expected[:, -1].max(), _GONE * peaks.max()))
    errors[:, -1] = np.abs(y - expected)[:, -1] / np.maximum(last, TINY)
    return errors


def _atol_advice(
    run: Ensemble, stepping: Adaptive, times: Array, expected: Array, allowed: float
) -> str:
    """Empty unless atol is the cause, which is found out by a run without it."""
    without = replace(stepping, atol=None if stepping.atol else stepping.rtol * TINY)
    again = trace_run(run, without, times=times)
    if again.status is Status.OK and _errors(again.y.T, expected).max() <= allowed:
        if stepping.atol:
            return "The cause is atol, which hides a small value that matters. Leave it out."
        return f"The cause is atol: its default hides a small value. Give {without.atol:.0e}."
    return ""
