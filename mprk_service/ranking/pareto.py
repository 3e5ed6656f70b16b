"""Find the Pareto front: the schemes that no other matches or beats in every column."""

from collections.abc import Iterable

import numpy as np

from mprk_service.arithmetic.doubles import Array, Flags
from mprk_service.ranking.columns import Columns


def criteria(columns: Columns) -> Array:
    """(schemes, criteria), where less is better."""
    names = ("error_ratio", "worst_ratio", "oscillation", "cost")
    table = np.column_stack([*(columns[name] for name in names), -columns["lowest_order"]])
    # An order that could not be measured means an error below the reference's: no drawback.
    return np.where(np.isnan(table), -np.inf, table)


def unbeaten(points: Array, others: Iterable[Array]) -> Flags:
    """Which of the points are beaten neither by one of them nor by one of the others."""
    distinct, which = np.unique(points, axis=0, return_inverse=True)
    front, left = np.zeros(len(distinct), dtype=bool), np.arange(len(distinct))
    while len(left):
        front[left[0]] = True
        left = left[(distinct[left] < distinct[left[0]]).any(axis=1)]
    for rivals in others:
        for i in np.flatnonzero(front & (distinct >= rivals.min(axis=0)).all(axis=1)):
            front[i] = not (rivals[(rivals <= distinct[i]).all(axis=1)] < distinct[i]).any()
    return front[which.ravel()]
