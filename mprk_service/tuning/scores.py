"""The search's objective: one number for each scheme, which orders them as the ranking would."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from mprk_service.arithmetic.doubles import Array
from mprk_service.ranking.cases import Cases
from mprk_service.ranking.columns import Columns, columns
from mprk_service.ranking.conditions import Condition
from mprk_service.ranking.equal_cost import cost_ratios

_ALL = slice(None)
# Penalties. Each outweighs all that follow, and the logarithm of any error.
UNMET = 1e6
"""For missing a condition."""
FAILING = 1e4
_FLAWED = 2e3
"""For going negative or losing mass."""
_LOG_OF_INFINITY = 1e3
"""Above the logarithm of any finite double."""

_LOG_SCALE = 1e6
"""The distance to a bound is logarithmic, down to values of one over this."""
_LARGEST_BOUND = 1e12
"""Stands in for an infinite bound, from which all values would be equally far."""


class Scores(NamedTuple):
    errors: Array
    """(cases with a reference to trust, schemes); NaN where a run failed."""
    columns: Columns
    """The columns of the ranking."""

    @classmethod
    def of(cls, result: xr.Dataset) -> "Scores":
        cases = Cases(result, result["status"].size)
        errors = cases.errors(_ALL, _ALL, cases.status(_ALL, _ALL)).transpose(0, 2, 1)
        return cls(
            errors[cases.trusted(_ALL)[:, 0]],
            columns(cases, cases.scheme_slices[0]) | {"cost_ratio": cost_ratios(cases)},
        )

    def ratio(self, scheme: int, other: int) -> float:
        """The error of `scheme` over that of `other`, as a geometric mean over the cases both
        finish.
        """
        return float(np.exp(_mean_log(self.errors[:, [scheme]] / self.errors[:, [other]])[0]))

    def objectives(self, conditions: list[Condition]) -> Array:
        """Each scheme's mean log error plus its penalties; lower is better.

        The penalty for a missed condition shrinks towards its bound, which draws the search there.
        """
        found = self.columns
        objective = np.nan_to_num(_mean_log(self.errors), nan=0, posinf=_LOG_OF_INFINITY)
        objective += np.where(found["negative_runs"] + found["leaking_runs"] > 0, _FLAWED, 0)
        failures = found["failures"]
        objective += np.where(failures > 0, FAILING * (2 - 1 / np.maximum(failures, 1)), 0)
        for condition in conditions:
            value, bound = found[condition.column], min(condition.bound, _LARGEST_BOUND)
            with np.errstate(all="ignore"):
                gap = np.abs(np.arcsinh(value * _LOG_SCALE) - np.arcsinh(bound * _LOG_SCALE))
                distance = np.nan_to_num(gap / (1 + gap), nan=1)
            objective += np.where(condition.met(found), 0, UNMET * (1 + distance))
        return objective


def _mean_log(errors: Array) -> Array:
    with np.errstate(all="ignore"):
        mean: Array = np.nansum(np.log(errors), axis=0) / (~np.isnan(errors)).sum(axis=0)
    return mean
