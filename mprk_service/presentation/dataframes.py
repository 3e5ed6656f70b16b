"""The public `rank` and `cheapest`: a ranking as a DataFrame, with its words and warnings."""

import warnings

import pandas as pd
import xarray as xr

from mprk_service.presentation.cheapest import cheapest_table
from mprk_service.presentation.verdict import words
from mprk_service.ranking.caveats import caveats
from mprk_service.ranking.ranking import Ranking, Required


def rank(
    result: xr.Dataset,
    top: int | None = None,
    *,
    require: Required = None,
    allow_negative: bool = False,
    by: str = "steps",
) -> pd.DataFrame:
    """The feasible schemes, best first; only the first `top` if that is given.

    For each problem and step size, a scheme's error is divided by the best one there.
    `error_ratio` is the geometric mean of those ratios, and `worst_ratio` the largest.
    `cost_ratio` compares at equal cost instead, and `by="cost"` orders by it.
    Schemes that go negative or lose mass rank behind the others, unless `allow_negative`.
    `require` holds conditions on the columns, such as "oscillation <= 0.01".
    The table's `attrs` hold the `recommendation`, the `verdict` and the `warnings`.
    """
    ranking = Ranking(result, require, allow_negative, by)
    table = ranking.table(ranking.order[:top])
    told = words(ranking)
    table.attrs.update(recommendation=told.recommendation, verdict=told.verdict)
    table.attrs["warnings"] = _warned(ranking)
    return table


def cheapest(
    result: xr.Dataset, error: float, *, require: Required = None, allow_negative: bool = False
) -> pd.DataFrame:
    """For each problem and family, the cheapest run that reaches `error`; cheapest first.

    A run is cheaper if it takes fewer `operations`, or in a result without them has less `cost`.
    One with a `flaw` comes after the others, unless `allow_negative`. A family that never gets
    there has no row. `attrs["everywhere"]` holds the one cheapest scheme and step size that reach
    `error` on every variant, or else those that come closest.
    """
    ranking = Ranking(result, require, allow_negative)
    table = cheapest_table(ranking, error)
    table.attrs["warnings"] = _warned(ranking)
    return table


def _warned(ranking: Ranking) -> list[str]:
    """Warns the caller of `rank` or `cheapest`, and gives the texts."""
    found = [str(caveat) for caveat in caveats(ranking)]
    for text in found:
        warnings.warn(text, RuntimeWarning, stacklevel=3)
    return found
