"""Check one run's path against the reference, and say what would mend it."""

from dataclasses import replace

import numpy as np

from mprk_service.arithmetic.doubles import Array
from mprk_service.diagnostics import of_runs
from mprk_service.diagnostics.diagnostic import Diagnostic
from mprk_service.discontinuities.instants import snapped
from mprk_service.discontinuities.schedule import Schedule
from mprk_service.integration.ensemble import Ensemble
from mprk_service.integration.status import Status
from mprk_service.integration.stepping import Adaptive, Listed, Stepping
from mprk_service.integration.trajectory import Trajectory, trace_run
from mprk_service.model.problem import Problem
from mprk_service.model.thresholds import NEGLIGIBLE_SHARE, SMALLEST_FOLLOWED
from mprk_service.references.negative_species import negative_species
from mprk_service.references.reference import compute_references
from mprk_service.running.far_off import allowed_error, is_far_off, remedy

_MOST_COMPARED = 200  # states of the path
_NOISE_SHARE = 1e-15  # of the largest value ever, below which a reference is mostly noise


def turns_negative(run: Ensemble) -> Diagnostic | None:
    """Whether the true solution does so, whatever the scheme."""
    found = negative_species(run.problem, run.parameters[:, 0])
    if not found.species:
        return None
    return of_runs.CANNOT_STAY_POSITIVE(species=run.problem.species[found.species[0]], t=found.time)


def verify(run: Ensemble, stepping: Stepping, path: Trajectory) -> Diagnostic | None:
    """Why a finished adaptive run may be wrong, if there is a reason to think so."""
    problem = run.problem
    if not (isinstance(stepping, Adaptive) and path.status is Status.OK and len(path.t)):
        return None
    at = np.unique(np.linspace(0, len(path.t) - 1, _MOST_COMPARED).round().astype(int))
    # A reference may count a time that only round-off parts from an event's as that time.
    events = Schedule(problem, run.parameters).firings.time
    at = at[snapped(path.t[at], events, problem.t_span[0]) == path.t[at]]
    if not len(at):
        return None
    t, y = path.t[at], path.y[at].T
    times = Listed(np.union1d(problem.t_span, t), floor=NEGLIGIBLE_SHARE * np.abs(y).max())
    (found,) = compute_references(problem, run.parameters, [times])
    if cause := found.failures.get(0):
        return of_runs.UNCHECKED(cause=cause)

    levels = np.searchsorted(times.values, t)
    expected = found.sampler(problem, run.parameters, times)(levels)[:, 0]
    if jumps := found.all_jumps(problem):
        y = jumps.mended(y[:, None], expected[:, None], t)[:, 0]
    errors = _errors(problem, y, expected)
    worst = np.unravel_index(errors.argmax(), errors.shape)
    if is_far_off(errors.max(), stepping.rtol, found.errors[0]):
        return of_runs.ANSWER_OFF(
            error=errors.max(),
            species=problem.species[worst[0]],
            t=t[worst[1]],
            found=y[worst],
            expected=expected[worst],
            advice=_atol_advice(run, stepping, t, expected)
            or remedy(run.method, replace(stepping, atol=None), path.attempts),
        )
    if found.errors[0] > allowed_error(stepping.rtol):
        return of_runs.CHECK_UNCERTAIN(error=found.errors[0], cause=found.doubts.get(0, ""))
    if not found.unconfirmed:
        return None
    return found.unconfirmed[0] or of_runs.CHECK_UNCONFIRMED()


def _errors(problem: Problem, y: Array, expected: Array) -> Array:
    """(species, times): against each species' peak, and at the last time as `error_end` has it."""
    peaks = np.abs(expected).max(axis=1, keepdims=True)
    last = np.where(problem.is_signed, peaks[:, 0], expected[:, -1])
    negligible = max(NEGLIGIBLE_SHARE * peaks.max(), SMALLEST_FOLLOWED)
    errors: Array = np.abs(y - expected) / np.maximum(peaks, negligible)
    negligible = max(NEGLIGIBLE_SHARE * last.max(), _NOISE_SHARE * peaks.max(), SMALLEST_FOLLOWED)
    errors[:, -1] = np.abs(y - expected)[:, -1] / np.maximum(last, negligible)
    return errors


def _atol_advice(
    run: Ensemble, stepping: Adaptive, times: Array, expected: Array
) -> Diagnostic | None:
    """Only if atol is the cause, which is found out by a run without it."""
    without = replace(stepping, atol=None if stepping.atol else stepping.rtol * SMALLEST_FOLLOWED)
    again = trace_run(run, without, times=times)
    if again.status is not Status.OK:
        return None
    if _errors(run.problem, again.y.T, expected).max() <= allowed_error(stepping.rtol):
        return of_runs.LEAVE_OUT_ATOL() if stepping.atol else of_runs.GIVE_ATOL(atol=without.atol)
    return None
