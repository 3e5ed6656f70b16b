"""The public `problem_view`: one problem's results, laid out by its swept parameters."""

import numpy as np
import xarray as xr

from mprk_service.errors import Fault, InputError, shown, suggest
from mprk_service.results.grids import ParameterGrid
from mprk_service.results.selection import Selectors, select
from mprk_service.results.sweeps import Sweep, sweeps
from mprk_service.results.variables import GIVING_WAY


def problem_view(result: xr.Dataset, name: str) -> xr.Dataset:
    """A problem's part of a result, with its swept parameters as dimensions for `problem`.

    So `problem_view(ds, "seir").output_peak.sel(v=0.01)` is the peak at that rate. Samples and
    variants become the dimensions `sample` and `variant`, with their parameters along them.
    A scheme's parameter that has the name of one of these becomes `scheme_<name>`.
    Combinations that the study does not have are NaN, with the status not_run.
    """
    sweep = _find(result if "problem" in result.dims else result.expand_dims("problem"), name)
    result, factors = sweep.result, sweep.factors
    axes = {f"param_{factor.name}": (factor.values, factor.places) for factor in factors}
    grid = ParameterGrid(result, "problem", len(sweep.positions), axes, "problem")
    if grid.has_repeats:
        raise InputError(Fault("problem", f"this selection holds a variant of {name} twice."))
    of_schemes = [str(k) for k in result.coords if _is_scheme_parameter(result, str(k))]
    renamed = {key: f"scheme_{key}" for key in of_schemes if key in sweep.parameters}
    giving_way = set(GIVING_WAY).intersection(sweep.parameters, result.data_vars)
    taken = set(result.variables).difference(renamed, giving_way)
    names = {key: f"param_{key}" if key in taken else key for key in sweep.parameters}

    def spread(key: object) -> xr.Variable:
        variable = sweep.read(str(key))
        return grid.spread(key, variable.transpose("problem", ..., missing_dims="ignore"))

    coordinates = {k: spread(k) for k, c in result.coords.items() if "problem" not in c.dims}
    for factor in factors:
        along = f"param_{factor.name}"
        own = factor.values.astype(np.int64) if factor.drawn else factor.values
        for key, values in {factor.name: own, **factor.drawn}.items():
            coordinates[f"param_{key}"] = xr.Variable(along, values, result[f"param_{key}"].attrs)
    for fixed in result.coords.keys() - coordinates.keys() - {"problem"}:
        value = result.variables[fixed].isel(problem=sweep.positions[0]).compute()
        coordinates |= {fixed: value} if value.notnull() else {}
    variables = {key: spread(key) for key in result.data_vars}
    view = xr.Dataset(variables, coordinates, result.attrs)
    renamed |= {key: f"result_{key}" for key in giving_way}
    return view.rename(renamed).rename({f"param_{key}": new for key, new in names.items()})


def _is_scheme_parameter(result: xr.Dataset, name: str) -> bool:
    is_saved_time = name == "time" and "state" in result.data_vars
    return result[name].dtype.kind == "f" and name not in ("dt", "rtol") and not is_saved_time


def _find(result: xr.Dataset, name: str) -> Sweep:
    """The sweep that has this name, or that the name selects as a problem."""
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
