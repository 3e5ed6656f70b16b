"""The numbers behind a map: one value for each member of a family."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from mprk_service.analysis.ranking import Ranking
from mprk_service.arithmetic.doubles import Array, Flags
from mprk_service.results.variables import LONG_NAMES
from mprk_service.schemes.family import Family

ERROR_RATIO = "error_ratio"
LARGER_IS_BETTER = (
    *("observed_order", "min_value", "order_from_zero"),
    *("sign_change_dt", "stability_limit", "overshoot_limit"),
)


@dataclass(frozen=True)
class Surface:
    family: Family
    points: Array
    """(parameters, members)"""
    feasible: Flags
    values: Array
    """NaN where a run failed."""
    metric: str
    description: str

    @classmethod
    def of(cls, result: xr.Dataset, family: Family, metric: str) -> "Surface":
        """Over several problems or step sizes, errors are averaged and the rest is the worst."""
        points = np.array([result[name].values for name in family.parameters], dtype=float)
        cases = result["status"].size // result.sizes["scheme"]
        if metric == ERROR_RATIO:
            ranking = Ranking(result)
            values = np.where(ranking.without_failures, ranking.error_ratio, np.nan)
            description = "error over that of the family's best member, as a geometric mean"
        else:
            variable, description = result[metric].variable.compute(), LONG_NAMES[metric]
            table = (
                variable.transpose("scheme", ...).values.reshape(points.shape[1], -1).astype(float)
            )
            if table.shape[1] == 1:
                values = table[:, 0]
            elif metric.startswith("error"):
                known = (
                    table[:, ~np.isnan(table).all(axis=0)] if not np.isnan(table).all() else table
                )
                values = np.exp(np.log(np.maximum(known, 1e-300)).mean(axis=1))
                description += f"; geometric mean of {cases} cases"
            else:
                values = (np.fmin if metric in LARGER_IS_BETTER else np.fmax).reduce(table, axis=1)
                description += f"; worst of {cases} cases"
        return cls(family, points, family.tableau(points)[1], values, metric, description)

    @property
    def larger_is_better(self) -> bool:
        return self.metric in LARGER_IS_BETTER

    @property
    def best(self) -> int | None:
        """None if several are equally good."""
        values = np.where(self.feasible, self.values, np.nan)
        badness = -values if self.larger_is_better else np.abs(values)
        if np.isnan(badness).all() or (badness == np.nanmin(badness)).sum() > 1:
            return None
        return int(np.nanargmin(badness))

    @property
    def wants_log(self) -> bool:
        finite = self.values[self.feasible & np.isfinite(self.values)]
        positive = finite[finite > 0]
        return bool(positive.size and finite.min() >= 0 and positive.max() > 5 * positive.min())
