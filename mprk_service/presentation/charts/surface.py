"""The numbers behind a map: one value for each member of a family."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from mprk_service.arithmetic.doubles import Array, Flags
from mprk_service.ranking.ranking import Ranking
from mprk_service.results.variables import ERRORS, LARGER_IS_BETTER, LONG_NAMES, is_output
from mprk_service.schemes.family import Family
from mprk_service.schemes.own.recipe import OwnFamily

ERROR_RATIO = "error_ratio"
_LEAST_ERROR = 1e-300
"""Stands in for an error of 0, which has no logarithm."""


@dataclass(frozen=True)
class Surface:
    family: Family
    names: tuple[str, ...]
    """Of the one or two parameters that are drawn."""
    points: Array
    """(those parameters, members)"""
    feasible: Flags
    values: Array
    """NaN where a run failed."""
    metric: str
    description: str
    hidden: tuple[str, ...] = ()
    """Further parameters that vary. Only the best member at each point counts as feasible."""

    @classmethod
    def of(cls, result: xr.Dataset, family: Family, metric: str) -> "Surface":
        """The metric for each member, from a result that holds this family alone.

        Over several problems or step sizes, errors and outputs are averaged, and the rest is the
        worst.
        """
        points = np.array([result[name].values for name in family.parameters], dtype=float)
        cases = result["status"].size // result.sizes["scheme"]
        if metric == ERROR_RATIO:
            ranking = Ranking(result)
            values = np.where(ranking.without_failures, ranking.error_ratio, np.nan)
            description = "error over that of the family's best member, as a geometric mean"
        else:
            variable = result[metric].variable.compute()
            description = LONG_NAMES.get(metric) or result[metric].long_name
            table = (
                variable.transpose("scheme", ...).values.reshape(points.shape[1], -1).astype(float)
            )
            known = table if np.isnan(table).all() else table[:, ~np.isnan(table).all(axis=0)]
            if table.shape[1] == 1:
                values = table[:, 0]
            elif is_output(metric):
                values = known.mean(axis=1)
                description += f"; mean of {known.shape[1]} cases"
            elif metric in ERRORS:
                values = np.exp(np.log(np.maximum(known, _LEAST_ERROR)).mean(axis=1))
                description += f"; geometric mean of {cases} cases"
            else:
                values = (np.fmin if metric in LARGER_IS_BETTER else np.fmax).reduce(table, axis=1)
                description += f"; worst of {cases} cases"
        feasible = family.tableau(points)[1]
        surface = cls(family, family.parameters, points, feasible, values, metric, description)
        return surface._projected() if isinstance(family, OwnFamily) else surface

    def _projected(self) -> "Surface":
        """The surface over the first two parameters that vary."""
        varying = np.flatnonzero(np.ptp(self.points, axis=1)).tolist() or [0]
        names, points = tuple(self.names[i] for i in varying), self.points[varying[:2]]
        badness = ~np.isfinite(self._badness) if is_output(self.metric) else self._badness
        order = np.lexsort((badness, ~self.feasible, *points))
        first = np.zeros(len(order), dtype=bool)
        first[order] = np.diff(points[:, order], prepend=np.nan).any(axis=0)
        feasible = self.feasible & first
        return replace(self, names=names[:2], points=points, feasible=feasible, hidden=names[2:])

    @property
    def _badness(self) -> Array:
        values = np.where(self.feasible, self.values, np.nan)
        return -values if self.larger_is_better else np.abs(values)

    @property
    def larger_is_better(self) -> bool:
        return self.metric in LARGER_IS_BETTER

    @property
    def best(self) -> int | None:
        """The best member. None if several are equally good, or the metric is an output."""
        if is_output(self.metric):
            return None
        badness = self._badness
        if np.isnan(badness).all() or (badness == np.nanmin(badness)).sum() > 1:
            return None
        return int(np.nanargmin(badness))

    @property
    def wants_log(self) -> bool:
        finite = self.values[self.feasible & np.isfinite(self.values)]
        positive = finite[finite > 0]
        return bool(positive.size and finite.min() >= 0 and positive.max() > 5 * positive.min())
