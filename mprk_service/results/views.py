"""The public `family_view`: one family's results, laid out by its parameters."""

import numpy as np
import xarray as xr

from mprk_service.results.grids import ParameterGrid
from mprk_service.results.selection import families_of, family_positions, take_schemes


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
    grid = ParameterGrid(part, "scheme", part.sizes["scheme"], axes, "family")
    coordinates = {
        k: c.variable.compute() for k, c in part.coords.items() if "scheme" not in c.dims
    }
    coordinates |= {
        key: xr.Variable((), part[key].variable[0].values, part[key].attrs)
        for key in ("family", "order")
    }
    if len(np.unique(part["order"].values)) > 1 and "order" not in axes:
        coordinates["order"] = grid.spread("order", part["order"].variable)
    coordinates |= {p: xr.Variable(p, values, part[p].attrs) for p, (values, _) in axes.items()}
    variables = {key: grid.spread(key, array.variable) for key, array in part.data_vars.items()}
    return xr.Dataset(variables, coordinates, result.attrs)
