"""Spread one dimension of a result over a grid of parameters, for the views."""

import math
from collections.abc import Mapping

import numpy as np
import xarray as xr

from mprk_service.arithmetic.doubles import Array, Indices
from mprk_service.integration.status import Status
from mprk_service.limits import Limits
from mprk_service.results.arrays import size_in_runs
from mprk_service.results.names import NO_NAME
from mprk_service.results.variables import status_flags

_MOST_CELLS_PER_ENTRY = 4
"""Scattered entries would fill a huge, nearly empty grid, so a sparser one is held to a limit."""


class ParameterGrid:
    """Where each entry of `dimension`, which is problem or scheme, lies on a grid.

    `axes` has for each new dimension its values, and each entry's place among them. `field` is
    the argument to blame if the grid is too large.
    """

    def __init__(
        self,
        result: xr.Dataset,
        dimension: str,
        entries: int,
        axes: Mapping[str, tuple[Array, Indices]],
        field: str,
    ) -> None:
        self._dimension, self._entries = dimension, entries
        self._sizes = {name: len(values) for name, (values, _) in axes.items()}
        self._cells = math.prod(self._sizes.values())
        if self._cells > _MOST_CELLS_PER_ENTRY * entries:
            runs = self._cells * size_in_runs(result) // result.sizes[dimension]
            Limits.from_environment().check("view_runs", runs, field)
        self._cell_of = np.zeros(1, dtype=np.int64)
        if axes:
            places = [at for _, at in axes.values()]
            self._cell_of = np.asarray(np.ravel_multi_index(places, list(self._sizes.values())))

    @property
    def has_repeats(self) -> bool:
        """Whether two entries share a cell."""
        return bool(np.bincount(self._cell_of).max() > 1 or self._cells < self._entries)

    def spread(self, name: object, variable: xr.Variable) -> xr.Variable:
        """The variable with the grid's dimensions in place of the old one.

        A cell without an entry is NaN, no name, 0 in a count, or not_run in the status.
        """
        if self._dimension not in variable.dims:
            return variable.compute()
        at, attributes = variable.dims.index(self._dimension), variable.attrs
        before, after = variable.shape[:at], variable.shape[at + 1 :]
        hole = np.nan if variable.dtype.kind == "f" else NO_NAME if "names" in attributes else 0
        hole = Status.NOT_RUN if name == "status" else hole
        values = np.full((*before, self._cells, *after), hole, dtype=variable.dtype)
        np.moveaxis(values, at, 0)[self._cell_of] = np.moveaxis(variable.values, at, 0)
        if name == "status" and self._cells > self._entries:
            attributes = attributes | status_flags(complete=False)
        dimensions = (*variable.dims[:at], *self._sizes, *variable.dims[at + 1 :])
        shape = (*before, *self._sizes.values(), *after)
        return xr.Variable(dimensions, values.reshape(shape), attributes)
