"""Which cases of a result can be judged. A case is one problem at one step size.

A case is ranked once every scheme has run in it. Its errors count only if its reference is good
enough: in itself, and beside the differences between the schemes.
"""

from enum import IntEnum
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from mprk_service.arithmetic.doubles import Array, Flags, Indices
from mprk_service.integration.status import Status
from mprk_service.references.reference import TOO_UNCERTAIN
from mprk_service.results.variables import error_metric, step_dimension

ROUND_OFF = 1e-14
_NOTICEABLE = 1e-9  # that finer errors cannot be told apart is no news


class Kind(IntEnum):
    SOUND = 0
    BLURRED = 1
    """Judged, but several of the best errors lie below the reference's."""
    HIDDEN = 2
    """The reference's error covers all differences between the schemes."""
    UNTRUSTED = 3
    NO_ERRORS = 4
    UNFINISHED = 5


def values(result: xr.Dataset, name: str, **region: slice) -> NDArray[Any]:
    """As (problem, scheme, step), of size 1 where the variable does not vary. NaN if absent."""
    if name not in result.variables:
        return np.full((1, 1, 1), np.nan)
    dimensions = ("problem", "scheme", step_dimension(result.dims))
    variable = result.variables[name].isel(region, missing_dims="ignore").compute()
    return np.asarray(variable.set_dims(dimensions).values)


def labels_at(labels: xr.DataArray, positions: Indices) -> list[str]:
    """Reads only the stretches that hold one: all labels may not fit into memory."""
    if not labels.dims:
        return [str(labels.values)] * len(positions)
    found, stretches = np.empty(len(positions), dtype=object), positions >> 14
    for stretch in np.unique(stretches):
        at = positions[stretches == stretch]
        found[stretches == stretch] = labels.variable[at.min() : at.max() + 1].values[at - at.min()]
    return list(map(str, found))


class Cases:
    """Reads the result piece by piece, so it may be larger than memory."""

    def __init__(self, result: xr.Dataset, runs_at_once: int) -> None:
        self.result, self.axis = result, step_dimension(result.dims)
        problems, schemes, steps = (result.sizes[d] for d in ("problem", "scheme", self.axis))
        self.width = max(1, runs_at_once // steps)
        height = max(1, runs_at_once // (schemes * steps))
        self.parts = [slice(at, at + self.width) for at in range(0, schemes, self.width)]
        self.blocks = [slice(at, at + height) for at in range(0, problems, height)]
        self.kind = np.zeros((problems, 1, steps), dtype=np.int8)
        self.best = np.full((problems, 1, steps), np.nan)
        for rows in self.blocks:
            self._survey(rows)
        self.begun_only = bool((self.kind == Kind.UNFINISHED).all())
        """No case is finished, so those that got furthest are ranked, on the schemes that ran."""
        if self.begun_only:
            furthest = self._furthest()
            for rows in self.blocks:
                self._survey(rows, furthest[rows])

    def finished(self, rows: slice) -> Flags:
        return self.kind[rows] < Kind.UNFINISHED

    def judged(self, rows: slice) -> Flags:
        return self.kind[rows] <= Kind.BLURRED

    def reference_error(self, rows: slice) -> Array:
        return values(self.result, "reference_error", problem=rows)[:, :1]

    def errors(self, rows: slice, part: slice, status: NDArray[Any]) -> Array:
        """None counts as smaller than the reference's own. NaN for a run that is not ok."""
        error = values(self.result, error_metric(self.axis), problem=rows, scheme=part)
        floor = np.fmax(self.reference_error(rows), ROUND_OFF)
        return np.where(status == Status.OK, np.maximum(error, floor), np.nan)

    def status(self, rows: slice, part: slice) -> NDArray[Any]:
        return values(self.result, "status", problem=rows, scheme=part)

    def coarse_to_fine(self) -> Indices:
        return np.argsort(self.result[self.axis].values * (1 if self.axis == "steps" else -1))

    def _survey(self, rows: slice, taken: Flags | None = None) -> None:
        reference, best = self.reference_error(rows), self.best[rows]
        worst, waiting = best.copy(), np.zeros(best.shape, dtype=bool)
        known, below = np.zeros((2, *best.shape), dtype=np.int64)
        for part in self.parts:
            status = self.status(rows, part)
            errors = self.errors(rows, part, status)
            waiting |= (status == Status.NOT_RUN).any(axis=1, keepdims=True)
            np.fmin(best, np.fmin.reduce(errors, axis=1, keepdims=True), out=best)
            np.fmax(worst, np.fmax.reduce(errors, axis=1, keepdims=True), out=worst)
            known += (~np.isnan(errors)).sum(axis=1, keepdims=True)
            below += (errors <= reference).sum(axis=1, keepdims=True)
        alike = (known > 1) & (worst <= best + reference) & (best < 10 * reference)
        tests = {
            Kind.UNFINISHED: waiting if taken is None else ~taken,
            Kind.UNTRUSTED: reference > TOO_UNCERTAIN,
            Kind.NO_ERRORS: known == 0,
            Kind.HIDDEN: alike & (reference > ROUND_OFF),
            Kind.BLURRED: (below > 1) & (reference > _NOTICEABLE),
        }
        self.kind[rows] = np.select(list(tests.values()), list(tests), Kind.SOUND)

    def _furthest(self) -> Flags:
        """The case with most runs done, and those in which the same schemes are."""
        count, position_sum = np.zeros((2, *self.kind.shape), dtype=np.int64)
        for rows in self.blocks:
            for part in self.parts:
                done = ~np.isin(self.status(rows, part), (Status.NOT_RUN, Status.INFEASIBLE))
                positions = part.start + np.arange(done.shape[1])[:, None]
                count[rows] += done.sum(axis=1, keepdims=True)
                position_sum[rows] += (done * positions).sum(axis=1, keepdims=True)
        first = count.argmax()
        same: Flags = (count == count.flat[first]) & (position_sum == position_sum.flat[first])
        return same & (count > 0)
