"""The view of one problem."""

import math

import numpy as np
import xarray as xr

from mprk_service.errors import Fault, InputError, shown, suggest
from mprk_service.integration.status import Status
from mprk_service.limits import Limits
from mprk_service.results.selection import Selectors, select
from mprk_service.results.sweeps import Sweep, sweeps
from mprk_service.results.variables import status_flags


def problem_view(result: xr.Dataset, name: str) -> xr.Dataset:
    """A problem's part of a result, with its swept parameters as dimensions for `problem`.

    So `problem_view(ds, "seir").output_peak.sel(v=0.01)` is the peak at that rate. Samples and
    variants become the dimensions `sample` and `variant`, with their parameters along them.
    A scheme's parameter that has the name of one of these becomes `scheme_<name>`.
    Combinations that the study does not have are NaN, with the status not_run.
    """
    sweep = _find(result if "problem" in result.dims else result.expand_dims("problem"), name)
    result, factors = sweep.result, sweep.factors
    shape, variants = [len(factor.values) for factor in factors], len(sweep.positions)
    cells = math.prod(shape)
    if cells > 4 * variants:  # scattered variants would fill a huge, nearly empty grid
        runs = cells * result["status"].size // result.sizes["problem"]
        Limits.from_environment().check("view_runs", runs, "problem")
    where = (
        np.ravel_multi_index([f.places for f in factors], shape) if factors else np.zeros(1, int)
    )
    if np.bincount(where).max() > 1 or cells < variants:
        raise InputError(Fault("problem", f"this selection holds a variant of {name} twice."))
    of_schemes = [str(k) for k in result.coords if _is_scheme_parameter(result, str(k))]
    renamed = {key: f"scheme_{key}" for key in of_schemes if key in sweep.parameters}
    taken = set(result.variables).difference(renamed)
    names = {key: f"param_{key}" if key in taken else key for key in sweep.parameters}

    def spread(key: object) -> xr.Variable:
        variable = sweep.read(str(key))
        if "problem" not in variable.dims:
            return variable
        variable, attributes = variable.transpose("problem", ...), variable.attrs
        hole = Status.NOT_RUN if key == "status" else np.nan if variable.dtype.kind == "f" else 0
        values = np.full((cells, *variable.shape[1:]), hole, dtype=variable.dtype)
        values[where] = variable.values
        if key == "status" and cells > variants:
            attributes = attributes | status_flags(complete=False)
        dimensions = (*(f"param_{factor.name}" for factor in factors), *variable.dims[1:])
        return xr.Variable(dimensions, values.reshape((*shape, *values.shape[1:])), attributes)

    coordinates = {k: spread(k) for k, c in result.coords.items() if "problem" not in c.dims}
    for factor in factors:
        along = f"param_{factor.name}"
        own = factor.values.astype(np.int64) if factor.drawn else factor.values
        for key, values in {factor.name: own, **factor.drawn}.items():
            coordinates[f"param_{key}"] = xr.Variable(along, values, result[f"param_{key}"].attrs)
    for fixed in result.coords.keys() - coordinates.keys() - {"problem"}:
        value = result.variables[fixed].isel(problem=sweep.positions[0]).compute()
        coordinates |= {fixed: value} if value.notnull() else {}
    view = xr.Dataset({key: spread(key) for key in result.data_vars}, coordinates, result.attrs)
    return view.rename(renamed).rename({f"param_{key}": new for key, new in names.items()})


def _is_scheme_parameter(result: xr.Dataset, name: str) -> bool:
    return result[name].dtype.kind == "f" and name not in ("dt", "rtol")


def _find(result: xr.Dataset, name: str) -> Sweep:
    """By a sweep's name, or by what selects a problem."""
    every = sweeps(result)
    found = [s for s in every if name in (s.name, s.problem)]
    found = found or [s for s in every if name.casefold() == s.problem.casefold()]
    if not found and "=" not in name:
        names = [sweep.name for sweep in every]
        raise InputError(
            Fault("problem", f"{shown(name)} is not in this result. {suggest(name, names)}")
        )
    found = found or sweeps(select(result, Selectors({"problem": [name]})))
    found = [sweep for sweep in found if len(sweep.positions) > 1] or found
    if len(found) > 1:
        choices = ", ".join(sweep.name for sweep in found)
        raise InputError(Fault("problem", f"{name} is swept in several ways. Name one: {choices}."))
    return found[0]
