"""Compare schemes at equal cost: the column `cost_ratio`.

On one problem, a scheme's runs give a curve of log error over log cost. It is straight between
runs, does not exist before the cheapest, and stays level beyond the dearest. Each run at whose cost
two curves exist gives a ratio: its error over the lowest curve there. If that curve is a level one,
its scheme gets a ratio of 1 too, since it wins with less work.

The problems lie one after another on a single axis of whole numbers, so that no loop runs over
them. A knot is a place on that axis where some run lies.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from mprk_service.arithmetic.doubles import Array, Flags, Indices
from mprk_service.ranking.cases import Cases

_PLACES_IN_AN_OCTAVE = 2**36
_PLACES_IN_A_PROBLEM = 2**44
_LARGEST_ERROR = 1e300
_MOST_INTERPOLATIONS = 2**21
"""In one piece of the result. It bounds time and memory where thousands of curves overlap."""


def cost_ratios(cases: Cases, parts: Sequence[slice] | None = None) -> Array:
    """The geometric mean of each scheme's ratios; NaN if it has none.

    With `parts`, only those slices of the schemes are compared, and returned in that order.
    """
    parts = parts or cases.scheme_slices
    starts = np.cumsum([0, *(len(range(cases.result.sizes["scheme"])[part]) for part in parts)])
    log_sum, count = np.zeros(starts[-1]), np.zeros(starts[-1], dtype=np.float32)
    for rows in cases.problem_slices:
        read = lru_cache(maxsize=2)(partial(_curves, cases, rows, parts))
        lowest = _LowestCurve(read, len(parts))
        for i in range(len(parts)):
            part = slice(starts[i], starts[i + 1])
            lowest.add_ratios(read(i), log_sum[part], count[part])
    with np.errstate(invalid="ignore", over="ignore"):
        log_sum /= count
        return np.exp(log_sum, out=log_sum)


class _Curves(NamedTuple):
    """The runs that have an error: one curve after another, each from cheap to dear."""

    place: Indices
    log_error: Array
    scheme: Indices
    first: Flags
    last: Flags


def _curves(cases: Cases, rows: slice, parts: Sequence[slice], index: int) -> _Curves:
    part = parts[index]
    errors, cost = cases.comparable_errors(rows, part), cases.work(rows, part)
    cost = np.where(np.isnan(errors), np.nan, np.maximum(cost, 1))
    if (np.diff(cost) < 0).any() or np.isnan(cost).any():
        by_cost = np.argsort(cost, axis=2)  # NaN goes last
        errors, cost = (np.take_along_axis(values, by_cost, 2) for values in (errors, cost))
    known = ~np.isnan(cost)
    problem, scheme, step = np.nonzero(known)
    place = np.rint(np.log2(cost[known]) * _PLACES_IN_AN_OCTAVE).astype(np.int64)
    log_error, first = np.log(np.minimum(errors[known], _LARGEST_ERROR)), step == 0
    return _Curves(
        place + problem * _PLACES_IN_A_PROBLEM, log_error, scheme, first, np.roll(first, -1)
    )


class _LowestCurve:
    """The lowest of all curves at each knot. `read(i)` gives the curves of one of the `pieces`."""

    def __init__(self, read: Callable[[int], _Curves], pieces: int) -> None:
        knots = np.zeros(0, dtype=np.int64)
        for i in range(pieces):
            knots = pd.unique(np.append(knots, read(i).place))
        # One more ends each problem, so that every level stretch has a knot to start from.
        ends = pd.unique(knots | (_PLACES_IN_A_PROBLEM - 1))
        self._knots = np.sort(np.append(knots, ends))
        self._problem = self._knots // _PLACES_IN_A_PROBLEM
        size = len(self._knots)
        self._log_error, level = np.full((2, size), np.inf)
        runs, begun = np.zeros((2, size), dtype=np.int64)
        for i in reversed(range(pieces)):  # the last ones are still in memory
            curves = read(i)
            at = np.searchsorted(self._knots, curves.place)
            np.minimum.at(self._log_error, at, curves.log_error)
            np.minimum.at(level, at[curves.last] + 1, curves.log_error[curves.last])
            runs += np.bincount(at, minlength=size)
            begun += np.bincount(at[curves.first], minlength=size)
            self._lower_between_runs(curves, at)
        self._level = self._least_so_far(level)
        self._contested = pd.Series(begun).groupby(self._problem).cumsum().to_numpy() > 1
        wins = np.where(self._contested & (self._level <= self._log_error), runs, 0)
        stretch = np.cumsum(self._level != np.roll(self._level, 1))
        self._level_wins = pd.Series(wins[::-1]).groupby(stretch[::-1]).cumsum().to_numpy()[::-1]
        """How many runs the lowest level curve beats, from this knot until a lower one begins."""
        np.minimum(self._log_error, self._level, out=self._log_error)

    def add_ratios(self, curves: _Curves, log_sum: Array, count: Array) -> None:
        """Adds these curves' ratios to the sums, which have one value for each scheme."""
        at = np.searchsorted(self._knots, curves.place)
        contested = self._contested[at]
        log_ratio = np.where(contested, curves.log_error - self._log_error[at], 0)
        lowest_level = curves.last & (self._level[at + 1] == curves.log_error)
        ratios = contested + np.where(lowest_level, self._level_wins[at + 1], 0)
        log_sum += np.bincount(curves.scheme, log_ratio, len(log_sum))
        count += np.bincount(curves.scheme, ratios, len(count))

    def _least_so_far(self, values: Array) -> Array:
        return np.asarray(pd.Series(values).groupby(self._problem).cummin(), dtype=np.float64)

    def _lower_between_runs(self, curves: _Curves, at: Indices) -> None:
        """Takes in the straight lines, at the knots that lie between their ends."""
        place, height = curves.place, curves.log_error
        left = np.flatnonzero(~curves.last[:-1] & (np.diff(at) > 1))
        inner = at[left + 1] - at[left] - 1
        if inner.sum() > _MOST_INTERPOLATIONS:
            above = height - self._least_so_far(self._log_error)[at]
            nearest = np.argsort(np.minimum(above[left], above[left + 1]))
            kept = nearest[np.cumsum(inner[nearest]) <= _MOST_INTERPOLATIONS]
            left, inner = left[kept], inner[kept]
        slope = (height[left + 1] - height[left]) / (place[left + 1] - place[left])
        knot = np.arange(inner.sum()) + np.repeat(at[left] + 1 - (np.cumsum(inner) - inner), inner)
        distance = self._knots[knot] - np.repeat(place[left], inner)
        line = np.repeat(height[left], inner) + np.repeat(slope, inner) * distance
        np.minimum.at(self._log_error, knot, line)
