"""Hold one of SciPy's references against a second method.

The reference comes from a multistep code that runs through a switch and looks back. The second
opinion is RODAS4 in the kernel: a one-step method that closes in on a switch from before, with
another error control. The two share the compiled rates and the schedule, so they cannot show a
fault in those.
"""

import numpy as np

from mprk_service.arithmetic.doubles import Array
from mprk_service.integration.accumulators.errors import error_end, signed_peaks
from mprk_service.integration.accumulators.jumps import Jumps
from mprk_service.integration.adaptive.runs import AdaptiveRuns
from mprk_service.integration.ensemble import Ensemble, Pause
from mprk_service.integration.status import Status
from mprk_service.integration.stepping import Adaptive
from mprk_service.kernel.machine import host
from mprk_service.model.problem import Problem
from mprk_service.model.thresholds import NEGLIGIBLE_SHARE
from mprk_service.references.comparison import check_times
from mprk_service.references.scipy_solver.equations import equations
from mprk_service.schemes.catalogue import FAMILIES
from mprk_service.schemes.family import Method

_SMALL_SHARE = 1e-3  # of the largest species; unless `closely`, smaller ones count as this large
_AGREE = 300  # times the second opinion's tolerance
_STEP_OPERATIONS, _MOST_STEPS = 10**9, 2_000_000  # the budget of one second opinion
_PATIENCE = 4  # no sweep follows, so compile only once the run has taken as long as that would
_USUAL_STEPS = 30_000  # days of chemistry take so many, which is worth ten times the operations


def disagreement(
    problem: Problem,
    parameters: Array,
    expected: Array,
    peaks: Array,
    jumps: Jumps,
    pause: Pause,
    *,
    closely: bool,
) -> Array:
    """Along the path, against each species' peak; and also at the end, as `error_end` has it.

    `expected` is (species, variants, check times), and the result (2, variants): 0 where the two
    methods agree, and NaN where there is no second opinion. Only `closely` looks at tiny values.
    """
    result = np.full((2, parameters.shape[1]), np.nan)
    doubted, judge = np.arange(parameters.shape[1]), problem.judge
    sizes = np.maximum(peaks, (NEGLIGIBLE_SHARE if closely else _SMALL_SHARE) * peaks.max(axis=0))
    for rtol in (1e-9, 1e-12) if closely else (1e-7, 1e-9):
        if not len(doubted):
            break
        atol = None if closely else 0.1 * rtol * (sizes.min() or 1)
        found = _second_opinion(problem, parameters[:, doubted], rtol, atol, pause)
        right = expected[:, doubted]
        found = jumps.mended(found, right, check_times(problem), doubted)
        with np.errstate(all="ignore"):
            gaps = np.abs(found - right) / np.maximum(sizes[:, doubted, None], judge.floor)
        along = at_end = np.where(found == right, 0, gaps)[judge.rows].max(axis=(0, 2))
        if closely:
            least = signed_peaks(problem, peaks[:, doubted])
            at_end = np.fmax(along, error_end(found[..., -1], right[..., -1], judge, least))
        apart = np.array([along, at_end])
        result[:, doubted] = np.fmin(result[:, doubted], np.where(apart <= _AGREE * rtol, 0, apart))
        doubted = doubted[(apart > _AGREE * rtol).any(axis=0)]
    return result


def _second_opinion(
    problem: Problem, parameters: Array, rtol: float, atol: float | None, pause: Pause
) -> Array:
    """NaN from where a run ends early, or gives up its search for pulses."""
    system, times = equations(problem), check_times(problem)
    found = np.full((len(problem.species), parameters.shape[1], len(times)), np.nan)
    if not system.affordable:
        return found
    affordable = _STEP_OPERATIONS // (30 * system.slope.operations + 1)
    budget = min(_MOST_STEPS, max(affordable, min(_USUAL_STEPS, 10 * affordable)))
    width = 1 if parameters.shape[1] == 1 else host().doubles_per_vector
    method = Method(FAMILIES["RODAS4clip"], 4)
    ensemble = Ensemble(problem, parameters, method, np.zeros((0, 1)), width)
    adaptive = AdaptiveRuns(ensemble, Adaptive(rtol, atol, budget), times, wait=True)
    adaptive.kernel.patience = _PATIENCE
    for k, time in enumerate(times):
        adaptive.run(pause, until=time)
        sound = (adaptive.runs["status"][0] == Status.OK) & ~adaptive.unsearched
        found[..., k] = np.where(sound, adaptive.runs["y"], np.nan)
    return found
