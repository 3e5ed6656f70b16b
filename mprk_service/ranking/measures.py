"""Which error and which cost a result is judged by. Earlier releases stored fewer of them."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from mprk_service.arithmetic.doubles import Array
from mprk_service.integration.status import Status
from mprk_service.results.arrays import run_values
from mprk_service.results.netcdf import slabs

_RUNS_AT_ONCE = 2**20


def ranked_error(result: xr.Dataset) -> str:
    """`error`; or `error_end`, if there are adaptive runs that were measured only at their end."""
    if "rtol" not in result.dims:
        return "error"
    for region in _regions(result):
        whole, end = (run_values(result, name, **region) for name in ("error", "error_end"))
        if (np.isnan(whole) & ~np.isnan(end)).any():
            return "error_end"
    return "error"


def counts_operations(result: xr.Dataset) -> bool:
    """Whether every finished run has `operations`. Those that release 0.1.0 computed do not."""
    for region in _regions(result):
        unknown = np.isnan(run_values(result, "operations", **region))
        if (unknown & (run_values(result, "status", **region) == Status.OK)).any():
            return False
    return "operations" in result


def run_cost(result: xr.Dataset, **region: slice) -> Array:
    """Each run's rate evaluations plus linear solves, as (problem, scheme, step)."""
    evaluations = run_values(result, "rate_evaluations", **region)
    cost: Array = evaluations + run_values(result, "linear_solves", **region)
    return cost


def _regions(result: xr.Dataset) -> Iterator[dict[str, slice]]:
    status = result["status"].variable
    for region in slabs(status.shape, _RUNS_AT_ONCE):
        yield dict(zip(map(str, status.dims), region, strict=True))
