"""One number for each scheme of a result, which orders them as the ranking would."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from mprk_service.arithmetic.doubles import Array
from mprk_service.ranking.cases import Cases, CaseState
from mprk_service.ranking.columns import Columns, columns
from mprk_service.ranking.conditions import Condition

_ALL = slice(None)
UNMET, FAILING, FLAWED = 1e6, 1e4, 2e3  # each outweighs all that follow, and any log(error)


class Scores(NamedTuple):
    errors: Array
    """(cases with a reference to trust, schemes); NaN where a run failed."""
    columns: Columns
    """Those of the ranking."""

    @classmethod
    def of(cls, result: xr.Dataset) -> "Scores":
        cases = Cases(result, result["status"].size)
        errors = cases.errors(_ALL, _ALL, cases.status(_ALL, _ALL)).transpose(0, 2, 1)
        return cls(
            errors[cases.state[:, 0] < CaseState.UNCERTAIN_REFERENCE],
            columns(cases, cases.scheme_slices[0]),
        )

    def ratio(self, scheme: int, other: int) -> float:
        """Of their errors, as a geometric mean over the cases that both finish."""
        return float(np.exp(_mean_log(self.errors[:, [scheme]] / self.errors[:, [other]])[0]))

    def energies(self, conditions: list[Condition]) -> Array:
        """Lower is better. A member that misses a condition is drawn towards meeting it."""
        found = self.columns
        energy = np.nan_to_num(_mean_log(self.errors), nan=0, posinf=1e3)
        energy += FLAWED * (found["negative_runs"] + found["leaking_runs"] > 0)
        energy += FAILING * (found["failures"] > 0) * (2 - 1 / np.maximum(found["failures"], 1))
        for condition in conditions:
            value, bound = found[condition.column], condition.bound
            with np.errstate(all="ignore"):
                gap = np.abs(np.arcsinh(value * 1e6) - np.arcsinh(min(bound, 1e12) * 1e6))
                distance = np.nan_to_num(gap / (1 + gap), nan=1)
            energy += UNMET * ~condition.met(found) * (1 + distance)
        return energy


def _mean_log(errors: Array) -> Array:
    with np.errstate(all="ignore"):
        mean: Array = np.nansum(np.log(errors), axis=0) / (~np.isnan(errors)).sum(axis=0)
    return mean
