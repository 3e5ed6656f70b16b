"""Put a result that was cut or merged by hand back into the form of a study's, or refuse it."""

import json
from typing import NoReturn

import numpy as np
import pandas as pd
import xarray as xr

from mprk_service.errors import Fault, InputError, shown
from mprk_service.integration.status import Status
from mprk_service.results.names import NO_NAME
from mprk_service.results.variables import RUN_NAMES, STABILITY, step_dimension
from mprk_service.study.study import accepted_study

_STEP_AXES = ("steps", "dt", "rtol")
_NEEDED = ("problem", "family", "status", "rate_evaluations", "linear_solves")
_MOST_LABELS_CHECKED = 2**15
"""Reading more would slow every request for a large result. A repeat only counts twice."""


def in_standard_form(result: xr.Dataset) -> xr.Dataset:
    """With all three dimensions, each label once, and holes as runs that are not_run.

    A study's own result comes back as it is, and stays unread but for its labels.
    """
    if "scheme" not in result.coords:
        _refuse("is the view of one family. Use the whole result.")
    axes = [name for name in _STEP_AXES if name in result.coords]
    if len(axes) != 1:
        _refuse(f"must have one of steps, dt and rtol, but has {' and '.join(axes) or 'none'}.")
    if missing := [name for name in _NEEDED if name not in result.variables]:
        _refuse(f"lacks {', '.join(missing)}. Keep all variables when you cut or merge results.")
    dimensions = ("problem", "scheme", axes[0])
    for name in dimensions:
        if name not in result.dims:  # `.sel` with a single value drops it
            result = result.expand_dims(name)
        if not result.sizes[name]:
            _refuse(f"has no {name} left.")
    if extra := [name for name in result["status"].dims if name not in dimensions]:
        _refuse(
            f"has runs along {shown(extra[0])}. Join results along problem, scheme or {axes[0]}."
        )
    result = _without_spread(result, axes[0])
    if result["status"].dtype.kind == "f":
        result = result.assign(status=result["status"].fillna(Status.NOT_RUN).astype(np.int8))
    for name in dimensions:
        result = _without_repeats(result, name)
    return _without_foreign_names(result)


def check_repeatable(run: xr.Dataset) -> None:
    """Refuses a run that came from another study than the one that the result carries."""
    if "study" not in run.attrs:
        _refuse("lacks the attribute study, so its runs cannot be repeated.")
    axis = step_dimension(run.dims)
    if (size := run[axis].item()) not in accepted_study(run.attrs["study"]).step_axis.values:
        _refuse(f"carries a study without {axis} = {size:g}, so that run cannot be repeated.")


def _refuse(cause: str) -> NoReturn:
    raise InputError(Fault("result", cause))


def _without_spread(result: xr.Dataset, axis: str) -> xr.Dataset:
    """`concat` spreads a variable along a dimension that it did not have, with holes."""
    homes = dict.fromkeys(map(str, result.coords), ("scheme",))
    homes |= {name: ("problem",) for name in [*homes, "mass_kind"] if _is_of_problem(name)}
    homes |= dict.fromkeys(STABILITY, ("scheme",))
    for name, home in (homes | {"reference_error": ("problem", axis)}).items():
        if name not in result.variables or name in result.dims:
            continue
        variable = result[name]
        if extra := [d for d in variable.dims if d not in home]:
            table = variable.variable.compute().stack(copies=extra)
            first = pd.notna(table.values).argmax(axis=-1)[..., None]
            values = np.take_along_axis(table.values, first, -1)[..., 0]
            gathered = {name: xr.Variable(table.dims[:-1], values, variable.attrs)}
            result = (result.assign_coords if name in result.coords else result.assign)(gathered)
    return result


def _is_of_problem(name: str) -> bool:
    return name.startswith("param_") or name == "mass_kind"


def _without_foreign_names(result: xr.Dataset) -> xr.Dataset:
    """A merge keeps only its first part's study and lists of names, which misname the others'."""
    named = [name for name in RUN_NAMES if name in result.data_vars]
    if not named or result.sizes["problem"] > _MOST_LABELS_CHECKED:
        return result
    study, labels = result.attrs.get("study", ""), result.variables["problem"].values.tolist()
    problems = [str(label).partition("(")[0] for label in labels]
    foreign = {name for name in set(problems) if json.dumps(name) not in study}
    if foreign and study:  # reading the study takes long, so only where its text leaves a doubt
        foreign -= {e.name.partition("(")[0] for e in accepted_study(study).problems.entries}
    if not foreign:
        return result
    own = xr.DataArray(~np.isin(problems, list(foreign)), dims="problem")
    return result.assign({name: result[name].where(own, NO_NAME) for name in named})


def _without_repeats(result: xr.Dataset, dimension: str) -> xr.Dataset:
    """Keeps the first of the entries that share a label, if they hold the same runs."""
    if result.sizes[dimension] > _MOST_LABELS_CHECKED:
        return result
    labels = result.variables[dimension].values
    codes, distinct = pd.factorize(labels, use_na_sentinel=False)
    if len(distinct) == len(labels):
        return result
    firsts = np.unique(codes, return_index=True)[1]
    for name in result.data_vars.keys() & {"status", "error", "error_end"}:
        values = result[name].transpose(dimension, ...).values
        same = np.isclose(values, values[firsts[codes]], rtol=1e-6, atol=1e-14, equal_nan=True)
        if not same.all():
            label = labels[np.nonzero(~same)[0][0]]
            _refuse(
                f"has the {dimension} {shown(str(label))} twice, with different runs. Rename one, "
                f"or join the parts with combine_first."
            )
    return result.isel({dimension: firsts})
