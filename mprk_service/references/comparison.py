"""Where and how two solutions of one problem are compared."""

import numpy as np

from mprk_service.arithmetic.doubles import Array, Indices
from mprk_service.integration.accumulators.errors import ALL_SPECIES, Gaps, error_end
from mprk_service.integration.stepping import (
    Adaptive,
    Listed,
    Sampling,
    shared_levels,
    shared_times,
)
from mprk_service.kernel.portable import power
from mprk_service.model.problem import Judge, Problem

FEW_SPECIES = 50
"""With more, following and comparing every tiny value would take too long."""


def aperiodic_shares(first: int, stop: int) -> Array:
    """Multiples of the golden ratio within [0, 1), which no period divides, and then 1."""
    return np.append(np.sort(np.arange(first, stop) * 0.6180339887 % 1), 1)


_TWELVE_SHARES = aperiodic_shares(1, 12)
_ADAPTIVE_SHARES = np.union1d(aperiodic_shares(0, 103), np.geomspace(1e-12, 1e-2, 24))


def check_times(problem: Problem, shares: Array = _TWELVE_SHARES) -> Array:
    """The times at these shares of the time span, in the problem's own spacing."""
    start, end = problem.t_span
    if problem.log_spacing:
        times = start * power(end / start, shares)
    else:
        times = start + problem.duration * shares
    return np.where(shares == 1, end, times)


def probes(problem: Problem, stepping: Sampling, most: int) -> tuple[Indices, Array]:
    """The levels and times at which to compare two references that serve this stepping.

    Adaptive runs may ask at any time, and take many steps in a transient at the start. Their
    references are `Pieces`, which need no levels.
    """
    if isinstance(stepping, Adaptive):
        return np.zeros(0, dtype=np.int64), check_times(problem, _ADAPTIVE_SHARES)
    levels = np.unique(np.linspace(0, shared_levels(stepping, problem), most).astype(np.int64))
    return levels, shared_times(stepping, problem, levels)


def distance(
    check: Array,
    reference: Array,
    stepping: Sampling,
    judge: Judge = ALL_SPECIES,
    least_sizes: Array | None = None,
) -> Array:
    """The check's error at the `probes`, by the worst of the metrics that rank the runs.

    Both are (species, variants, probes). `least_sizes` are those of `error_end`.
    """
    if isinstance(stepping, Listed):
        judge = judge._replace(floor=max(judge.floor, stepping.floor))
    at_end = error_end(check[..., -1], reference[..., -1], judge, least_sizes)
    if check.shape[-1] == 1:
        return at_end
    is_adaptive, steps = isinstance(stepping, Adaptive), check.shape[-1] - 1
    weights = np.diff(_ADAPTIVE_SHARES) if is_adaptive else np.full(steps, 1 / steps)
    with np.errstate(over="ignore"):
        gap, size = np.abs(check - reference, order="C")[..., 1:], np.abs(reference, order="C")
        gaps = Gaps(
            rms=np.sqrt((weights * gap**2).sum(axis=-1)),
            largest=gap.max(axis=-1),
            mean_size=(weights * size[..., 1:]).sum(axis=-1),
            peak=size.max(axis=-1),
            judge=judge,
        )
    metrics = gaps.metrics()
    along = np.maximum(metrics["error"], metrics["error_max"])
    return np.asarray(np.fmax(along, at_end) if is_adaptive else along)
