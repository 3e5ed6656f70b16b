"""Read values and labels from a result piece by piece, since it may be larger than memory."""

from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from mprk_service.arithmetic.doubles import Flags, Indices
from mprk_service.integration.status import Status
from mprk_service.results.netcdf import slabs
from mprk_service.results.variables import step_dimension

LABELS_AT_ONCE = 2**16
_LABELS_IN_A_PIECE = 2**14
"""For looking up a few scattered labels, where smaller pieces waste less."""
_STATUSES_AT_ONCE = 2**22
_VALUES_OF_A_RUN = 16


def run_values(result: xr.Dataset, name: str, **region: slice) -> NDArray[Any]:
    """A variable as (problem, scheme, step), within the slices that are given for dimensions.

    An axis along which it does not vary has size 1. A variable that the result lacks is NaN.
    """
    if name not in result.variables:
        return np.full((1, 1, 1), np.nan)
    dimensions = ("problem", "scheme", step_dimension(result.dims))
    variable = result.variables[name].isel(region, missing_dims="ignore").compute()
    return np.asarray(variable.set_dims(dimensions).values)


def size_in_runs(result: xr.Dataset) -> int:
    """For the limits: its runs, and as many more as its values of species take room."""
    values = sum(x.size for x in result.data_vars.values() if "species" in x.dims)
    return int(result["status"].size + values // _VALUES_OF_A_RUN)


def labels_at(labels: xr.DataArray, positions: Indices) -> list[str]:
    """The labels at these positions. Only the pieces that hold one of them are read."""
    if not labels.dims:
        return [str(labels.values)] * len(positions)
    found, pieces = np.empty(len(positions), dtype=object), positions // _LABELS_IN_A_PIECE
    for piece in np.unique(pieces):
        at = positions[pieces == piece]
        found[pieces == piece] = labels.variable[at.min() : at.max() + 1].values[at - at.min()]
    return list(map(str, found))


def label_at(labels: xr.DataArray, position: int | np.integer[Any]) -> str:
    return labels_at(labels, np.array([position]))[0]


def matching(labels: xr.DataArray, candidates: Flags, fits: Callable[[str], bool]) -> Indices:
    """The positions of the candidates whose label fits."""
    found = [np.zeros(0, dtype=np.int64)]
    for start in range(0, len(candidates), LABELS_AT_ONCE):
        at = start + np.flatnonzero(candidates[start : start + LABELS_AT_ONCE])
        if len(at):
            texts = labels.variable[at[0] : at[-1] + 1].values[at - at[0]]
            found.append(at[np.fromiter(map(fits, texts.tolist()), dtype=bool)])
    return np.concatenate(found)


def status_counts(result: xr.Dataset) -> dict[Status, int]:
    """How many runs ended in each way that occurs."""
    status, counts = result["status"].variable, Counter[int]()
    for region in slabs(status.shape, _STATUSES_AT_ONCE):
        counts.update(dict(enumerate(np.bincount(status[region].values.ravel()).tolist())))
    return {Status(code): count for code, count in sorted(counts.items()) if count}
