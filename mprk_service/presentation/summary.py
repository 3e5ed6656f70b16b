"""A result in brief, as plain values: for the terminal, the API, the page and the report alike."""

from collections import Counter
from typing import Any

import numpy as np
import xarray as xr

from mprk_service.arithmetic.doubles import Indices
from mprk_service.integration.status import Status
from mprk_service.presentation.caveats import NOT_MEASURED, wants_reference
from mprk_service.presentation.output_words import headline, trust
from mprk_service.ranking.cases import labels_at, values
from mprk_service.ranking.highlights import best_of_families, named, searched
from mprk_service.ranking.output_ranges import output_ranges
from mprk_service.ranking.ranking import Ranking, Required
from mprk_service.results.netcdf import slabs
from mprk_service.results.tables import jsonable
from mprk_service.results.variables import error_metric

_ALL_SHOWN, _MOST_NAMED, _MOST_PROBLEMS = 10, 100, 8


def summarise(
    result: xr.Dataset,
    top: int,
    error: float | None = None,
    *,
    require: Required = None,
    allow_negative: bool = False,
    search: str | None = None,
    most_cheapest: int | None = None,
) -> dict[str, Any]:
    """With `error`, also the cheapest ways to reach it. `search` narrows `ranking` alone."""
    ranking = Ranking(result, require, allow_negative)
    found = searched(ranking, search) if search else ranking.order
    summary: dict[str, Any] = {
        "metric": error_metric(ranking.cases.axis),
        **ranking.in_words(),
        "warnings": ranking.caveats(),
        "message": result.attrs.get("message", ""),
        "statuses": status_counts(result),
        "ranked": len(ranking.order),
        "found": len(found),
        "highlights": _highlights(ranking),
        "ranking": ranking.table(found[:top]).to_dict("records"),
    }
    summary["reference"], summary["outputs"] = wants_reference(result), output_ranges(ranking)
    if (outputs := summary["outputs"]) and not summary["reference"]:
        others = str(summary["verdict"]).replace(NOT_MEASURED, "").strip()
        summary["recommendation"] = headline(outputs)
        summary["verdict"] = f"{NOT_MEASURED} {trust(outputs)} {others}".strip()
    if error is not None:
        runs = ranking.cheapest(error, most_cheapest)
        summary |= {"cheapest": runs.to_dict("records"), "cheapest_found": runs.attrs["found"]}
        summary["everywhere"] = runs.attrs["everywhere"]
    return dict(jsonable(summary))


def _highlights(ranking: Ranking) -> list[dict[Any, Any]]:
    best, listed = best_of_families(ranking), named(ranking)[:_MOST_NAMED]
    at = ranking.order
    if len(at) > _ALL_SHOWN:
        chosen = np.zeros(len(ranking.ranks), dtype=bool)
        chosen[best] = chosen[listed] = True
        at = at[chosen[at]]
    return (
        ranking.table(at)
        .assign(
            family=labels_at(ranking.result["family"], at),
            best_of_family=np.isin(at, best),
            named=np.isin(at, listed),
            orders=_orders(ranking, at),
        )
        .to_dict("records")
    )


def _orders(ranking: Ranking, schemes: Indices) -> Any:
    """On each problem, at the finest step size where it is measured. Not for many problems."""
    result, cases = ranking.result, ranking.cases
    if result.sizes["problem"] > _MOST_PROBLEMS:
        return [{} for _ in schemes]
    problems, found = labels_at(result["problem"], np.arange(result.sizes["problem"])), []
    for scheme in schemes.tolist():
        orders = values(result, "observed_order", scheme=slice(scheme, scheme + 1))
        orders = np.where(cases.judged(slice(None)), orders, np.nan)[:, 0, cases.coarse_to_fine()]
        finest = (np.append(np.nan, row[~np.isnan(row)])[-1] for row in orders)
        found.append(dict(zip(problems, finest, strict=True)))
    return found


def status_counts(result: xr.Dataset) -> dict[str, int]:
    status, counts = result["status"].variable, Counter[int]()
    for region in slabs(status.shape, 2**22):
        counts.update(dict(enumerate(np.bincount(status[region].values.ravel()).tolist())))
    return {Status(code).name.lower(): count for code, count in sorted(counts.items()) if count}
