"""What comes back from running an ensemble."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from mprk_service.arithmetic.doubles import Array, Indices
from mprk_service.integration.status import Status

ReferenceAt: TypeAlias = Callable[[Indices], Array]
"""From time levels to the reference as (species, variants, levels), NaN where there is none."""


@dataclass(frozen=True)
class Outcome:
    """One entry for each run. A run that is not ok has no metrics."""

    status: Indices
    metrics: dict[str, Array]
    counts: Mapping[str, Array]
    """Steps and costs, by their names in a result."""
    y: Array
    causes: Mapping[int, str]
    """Why they ended early, for the first run of each kind of trouble, where the loop knows."""
    output_doubts: Mapping[str, Array] = field(default_factory=dict)
    """By output, the share of its size that adaptive steps could not follow."""


def conclude(
    status: Indices,
    metrics: Mapping[str, Array],
    counts: Mapping[str, Array],
    y: Array,
    causes: Mapping[int, str],
    outputs: Mapping[str, Array],
) -> Outcome:
    overflowed = ~np.isfinite(y).all(axis=0) | np.isinf(list(metrics.values())).any(axis=0)
    status = np.where((status == Status.OK) & overflowed, Status.NOT_FINITE, status)
    kept = {
        name: np.where(status == Status.OK, value, np.nan)
        for name, value in {**metrics, **outputs}.items()
    }
    return Outcome(status, kept, counts, y, causes)
