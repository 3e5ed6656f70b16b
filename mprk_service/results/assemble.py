"""Put the results of batches together as the arrays of a result file.

That goes one tile at a time, a range of problems by a range of schemes, so that memory stays small.
"""

from collections.abc import Iterable
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from mprk_service.arithmetic.doubles import Array, Flags, Indices
from mprk_service.integration.observed_order import adaptive_order, observed_order
from mprk_service.integration.status import Status
from mprk_service.results.layout import run_variables, state_sizes
from mprk_service.results.provenance import Provenance
from mprk_service.results.variables import STABILITY
from mprk_service.running.batch import BatchResult
from mprk_service.running.coverage import Coverage
from mprk_service.running.findings import Findings
from mprk_service.running.plan import Batch, Block, Tile, batch_schemes
from mprk_service.running.subsets import ALL
from mprk_service.study.members import members
from mprk_service.study.study import Study


class SavedBatches(Protocol):
    """The batches that are done."""

    provenance: Provenance
    runs_reused: int

    def batches(self) -> Iterable[Batch]: ...

    def read(self, batch: Batch) -> BatchResult: ...


def _common_problems(block: Block, batch: Batch) -> tuple[Any, slice]:
    """Where the problems that both have lie in each."""
    if batch.problem_subset != ALL:
        given = slice(*np.searchsorted(variants := batch.variants, [block.start, block.stop]))
        return variants[given] - block.start, given
    low, high = max(block.start, batch.first_problem), min(block.stop, batch.last_problem)
    first = batch.first_problem
    return slice(low - block.start, high - block.start), slice(low - first, high - first)


class Assembler:
    """Places batches by their own ranges, so they need not come from today's plan."""

    def __init__(self, study: Study, saved: SavedBatches) -> None:
        self._study, self._saved, self._variables = study, saved, run_variables(study)
        self._coverage = Coverage(study, saved.batches())
        self.findings = Findings(study)
        """Of the batches that were read so far."""

    def tile(self, tile: Tile, reference_error: Array) -> dict[str, NDArray[Any]]:
        """Every variable of the tile's runs, as (problem, scheme, step, any others).

        It also fills in `reference_error`, which is (problem, step) for the tile's problems.
        """
        (start, stop, _), first, last = tile
        shape = (len(self._study.step_axis), stop - start, last - first)
        arrays: dict[str, NDArray[Any]] = {
            name: np.full((*shape, *variable.inner.values()), variable.missing, variable.kind)
            for name, variable in self._variables.items()
        }
        feasible = members(self._study, first, last).feasible
        arrays["status"][...] = np.where(feasible, Status.NOT_RUN, Status.INFEASIBLE)
        for batch in self._coverage.overlapping(start, stop, first, last):
            rows, given = _common_problems(tile.block, batch)
            columns, inside = self._columns(batch, first, last)
            cells = rows if isinstance(rows, slice) else rows[:, None], columns
            for name, values in self._read(batch).items():
                values = values[given] if len(values) > 1 else values
                if name == "reference_error":
                    # Reused runs have had a reference of their own.
                    known = reference_error[rows, batch.step]
                    reference_error[rows, batch.step] = np.fmax(known, values[:, 0])
                elif name in arrays:
                    values = values[:, inside] if values.shape[1] > 1 else values
                    with np.errstate(over="ignore"):  # a size beyond single precision
                        arrays[name][batch.step][cells] = values
        arrays["observed_order"][1:] = self._observed_order(tile, arrays, reference_error)
        return {name: np.moveaxis(values, 0, 2) for name, values in arrays.items()}

    def reference_state(self, block: Block) -> Array:
        """(problem, time, species). The batches of the first scheme and step size hold it."""
        states = np.full((block.stop - block.start, *state_sizes(self._study).values()), np.nan)
        for batch in self._coverage.overlapping(block.start, block.stop, 0, 1):
            if batch.step == 0 and "reference_state" in (saved := self._saved.read(batch).arrays):
                rows, given = _common_problems(block, batch)
                states[rows] = saved["reference_state"][given]
        return states

    def stability(self, first: int, last: int) -> dict[str, Array]:
        """The stability variables of the schemes from `first` up to `last`."""
        arrays = {name: np.full(last - first, np.nan) for name in STABILITY}
        for batch in self._coverage.analyses(first, last):
            columns, inside = self._columns(batch, first, last)
            for name, values in self._read(batch).items():
                if name in arrays:
                    arrays[name][columns] = values[inside]
        return arrays

    def _read(self, batch: Batch) -> dict[str, NDArray[Any]]:
        result = self._saved.read(batch)
        self.findings.add(result.findings)
        return result.arrays

    def _columns(self, batch: Batch, first: int, last: int) -> tuple[Indices, Flags]:
        """Where the batch's values belong in a range of schemes, and which of them do."""
        columns = batch_schemes(self._study, batch) - first
        inside = (columns >= 0) & (columns < last - first)
        return columns[inside], inside

    def _observed_order(
        self, tile: Tile, arrays: dict[str, NDArray[Any]], reference_error: Array
    ) -> Array:
        axis, steps = self._study.step_axis, arrays["n_steps"]
        if axis.name == "rtol":
            return adaptive_order(arrays["error"], steps, reference_error.T[..., None])
        if axis.name == "dt":
            duration = next(self._study.problems.parts(*tile.block[:2]))[0].problem.duration
            fineness = 1 / np.minimum(axis.values, duration)[:, None, None]
        else:
            fineness = steps
        return observed_order(arrays["error"], fineness, steps, reference_error.T[..., None])
