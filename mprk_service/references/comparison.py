"""Where and how two solutions of one problem are compared."""

import numpy as np

from mprk_service.arithmetic.doubles import Array
from mprk_service.integration.accumulators.errors import ReferenceSummary, error_end
from mprk_service.integration.stepping import Adaptive, Sampling
from mprk_service.model.problem import Judge, Problem

FEW_SPECIES = 50
"""With more, following and comparing every tiny value would take too long."""


def aperiodic_shares(first: int, stop: int) -> Array:
    """Multiples of the golden ratio within [0, 1), which no period divides, and then 1."""
    return np.append(np.sort(np.arange(first, stop) * 0.6180339887 % 1), 1)


_TWELVE_SHARES = aperiodic_shares(1, 12)


def check_times(problem: Problem, shares: Array = _TWELVE_SHARES) -> Array:
    """The times at these shares of the time span, in the problem's own spacing."""
    start, end = problem.t_span
    if problem.log_spacing:
        times = start * (end / start) ** shares
    else:
        times = start + problem.duration * shares
    return np.where(shares == 1, end, times)


def distance(check: Array, reference: Array, stepping: Sampling) -> Array:
    """The check's error, by the runs' metric. Both are (species, variants, levels)."""
    if isinstance(stepping, Adaptive) or check.shape[-1] == 1:
        return error_end(check[..., -1], reference[..., -1])
    summary = ReferenceSummary(reference[..., 0])
    summary.add(reference[..., 1:])
    with np.errstate(over="ignore"):
        gap = np.abs((check - reference)[..., 1:], order="C")
        gaps = summary.gaps((gap**2).sum(axis=-1), gap.max(axis=-1), np.arange(check.shape[1]))
    return gaps.metrics(Judge())["error"]
