"""The view of one family."""

import math

import numpy as np
import xarray as xr

from mprk_service.integration.status import Status
from mprk_service.limits import Limits
from mprk_service.results.selection import families_of, family_positions, take_schemes
from mprk_service.results.variables import status_flags


def family_view(result: xr.Dataset, family: str) -> xr.Dataset:
    """One family's part of a result, with its parameters as dimensions in place of `scheme`.

    So `family_view(ds, "MPRK43I").error.sel(problem="bloom", steps=64).plot()` draws a map.
    Combinations of parameters that the study does not have are NaN, with the status not_run.
    """
    part = take_schemes(result, family_positions(result, family))
    name = str(part["family"].variable[0].values)
    axes = {
        p: np.unique(part[p].values, return_inverse=True)
        for p in families_of(result)[name].parameters
    }
    shape = [len(values) for values, _ in axes.values()]
    cells, members = math.prod(shape), part.sizes["scheme"]
    if cells > 4 * members:  # scattered members would fill a huge, nearly empty grid
        runs = cells * part["status"].size // members
        Limits.from_environment().check("view_runs", runs, "family")
    where = (
        np.ravel_multi_index([at for _, at in axes.values()], shape) if axes else np.zeros(1, int)
    )

    def spread(key: object, variable: xr.Variable) -> xr.Variable:
        if "scheme" not in variable.dims:
            return variable.compute()
        at, attributes = variable.dims.index("scheme"), variable.attrs
        before, after = variable.shape[:at], variable.shape[at + 1 :]
        hole = Status.NOT_RUN if key == "status" else np.nan if variable.dtype.kind == "f" else 0
        values = np.full((*before, cells, *after), hole, dtype=variable.dtype)
        np.moveaxis(values, at, 0)[where] = np.moveaxis(variable.values, at, 0)
        if key == "status" and cells > members:
            attributes = attributes | status_flags(complete=False)
        dimensions = (*variable.dims[:at], *axes, *variable.dims[at + 1 :])
        return xr.Variable(dimensions, values.reshape(*before, *shape, *after), attributes)

    coordinates = {
        k: c.variable.compute() for k, c in part.coords.items() if "scheme" not in c.dims
    }
    coordinates |= {
        key: xr.Variable((), part[key].variable[0].values, part[key].attrs)
        for key in ("family", "order")
    }
    if len(np.unique(part["order"].values)) > 1 and "order" not in axes:
        coordinates["order"] = spread("order", part["order"].variable)
    coordinates |= {p: xr.Variable(p, values, part[p].attrs) for p, (values, _) in axes.items()}
    variables = {key: spread(key, array.variable) for key, array in part.data_vars.items()}
    return xr.Dataset(variables, coordinates, result.attrs)
