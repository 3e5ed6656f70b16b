"""A result in brief, as plain values: for the terminal, the API and the report alike."""

from collections import Counter
from typing import Any

import numpy as np
import xarray as xr

from mprk_service.analysis.ranking import cheapest, rank, verdict
from mprk_service.integration.status import Status
from mprk_service.results.netcdf import slabs
from mprk_service.results.tables import jsonable
from mprk_service.results.variables import error_metric, step_dimension

HEADINGS = {
    "rank": "rank",
    "scheme": "scheme",
    "error_ratio": "error ratio",
    "worst_ratio": "worst ratio",
    "oscillation": "oscillation",
    "lowest_order": "lowest order",
    "cost": "cost",
    "failures": "failures",
    "unbeaten": "unbeaten",
}


def summarise(result: xr.Dataset, top: int, error: float | None = None) -> dict[str, Any]:
    """With `error`, also the cheapest ways to reach it."""
    ranking = rank(result, top + 1)  # the verdict needs the runner-up
    summary = {
        "metric": error_metric(step_dimension(result.dims)),
        "verdict": verdict(ranking),
        "statuses": status_counts(result),
        "ranking": ranking.head(top).to_dict("records"),
    }
    if error is not None:
        summary["cheapest"] = cheapest(result, error).to_dict("records")
    return dict(jsonable(summary))


def status_counts(result: xr.Dataset) -> dict[str, int]:
    status, counts = result["status"].variable, Counter[int]()
    for region in slabs(status.shape, 2**22):
        counts.update(dict(enumerate(np.bincount(status[region].values.ravel()).tolist())))
    return {Status(code).name.lower(): count for code, count in sorted(counts.items()) if count}


def cell_text(value: object) -> str:
    """A value of the summary, for a table."""
    if isinstance(value, bool):
        return "yes" if value else ""
    if isinstance(value, int) or (isinstance(value, float) and 1e3 <= value < 1e7):
        return f"{value:,.0f}"
    if isinstance(value, float):
        return f"{value:.4g}" if value >= 1 else f"{value:.2g}"
    return "-" if value is None else "inf" if value == "Infinity" else str(value)
