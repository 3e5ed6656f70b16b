"""Hold a reference against a method that shares nothing with it but the list of switches.

The reference comes from a multistep code that runs through a switch and looks back. The second
opinion is RODAS4 in the kernel: a one-step method that closes in on a switch from before, with
another error control and other arithmetic.
"""

import numpy as np

from mprk_service.arithmetic.doubles import Array
from mprk_service.integration.adaptive import AdaptiveRuns
from mprk_service.integration.ensemble import Ensemble, Pause
from mprk_service.integration.metrics import error_end
from mprk_service.integration.status import Status
from mprk_service.integration.stepping import Adaptive
from mprk_service.kernel.machine import host
from mprk_service.problems.problem import Problem
from mprk_service.references.equations import equations
from mprk_service.schemes.catalogue import FAMILIES
from mprk_service.schemes.family import Method

FEW_SPECIES = 50
"""With more, following every tiny value would take too long."""
_SHARES = np.append(np.sort(np.arange(1, 12) * 0.6180339887 % 1), 1)  # no period divides these
_AGREE = 300  # times the second opinion's tolerance


def checkpoints(problem: Problem, shares: Array = _SHARES) -> Array:
    start, end = problem.t_span
    times = (
        start * (end / start) ** shares
        if problem.log_spacing
        else start + problem.duration * shares
    )
    return np.where(shares == 1, end, times)


def distances(found: Array, expected: Array, peaks: Array) -> Array:
    """Along the path, against each species' peak; and at the end. As (2, variants).

    The values are (species, variants, checkpoints).
    """
    few = len(found) <= FEW_SPECIES
    least = (1e-12 if few else 1e-3) * peaks.max(axis=0)
    with np.errstate(all="ignore"):
        gaps = np.where(
            found == expected, 0, np.abs(found - expected) / np.maximum(peaks, least)[..., None]
        )
    along = gaps.max(axis=(0, 2))
    return np.array(
        [along, np.fmax(along, error_end(found[..., -1], expected[..., -1])) if few else along]
    )


def disagreement(
    problem: Problem, parameters: Array, expected: Array, peaks: Array, pause: Pause
) -> Array:
    """As `distances`, but 0 where the two agree, and NaN where there is no second opinion."""
    result = np.full((2, parameters.shape[1]), np.nan)
    doubted = np.arange(parameters.shape[1])
    for rtol in (1e-9, 1e-12) if len(expected) <= FEW_SPECIES else (1e-7, 1e-9):
        if len(doubted):
            found = _second_opinion(
                problem, parameters[:, doubted], rtol, peaks.max(axis=0)[doubted], pause
            )
            apart = distances(found, expected[:, doubted], peaks[:, doubted])
            result[:, doubted] = np.fmin(
                result[:, doubted], np.where(apart <= _AGREE * rtol, 0, apart)
            )
            doubted = doubted[(apart > _AGREE * rtol).any(axis=0)]
    return result


def _second_opinion(
    problem: Problem, parameters: Array, rtol: float, sizes: Array, pause: Pause
) -> Array:
    """NaN from where a run ends early."""
    system, times = equations(problem), checkpoints(problem)
    found = np.full((len(problem.species), parameters.shape[1], len(times)), np.nan)
    if not system.affordable:
        return found
    few = len(found) <= FEW_SPECIES
    budget = min(2_000_000, 10**9 // (30 * system.slope.operations + 1))
    stepping = Adaptive(rtol, None if few else 1e-4 * rtol * (sizes.min() or 1), budget)
    width = 1 if parameters.shape[1] == 1 else host().doubles_per_vector
    ensemble = Ensemble(
        problem, parameters, Method(FAMILIES["RODAS4clip"], 4), np.zeros((0, 1)), width
    )
    adaptive = AdaptiveRuns(ensemble, stepping, times, wait=True)
    for k, time in enumerate(times):
        adaptive.run(pause, until=time)
        found[..., k] = np.where(adaptive.runs["status"] == Status.OK, adaptive.runs["y"], np.nan)
    return found
