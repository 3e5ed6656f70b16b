"""Which cases of a result can be judged. A case is one problem at one step size.

A case is ranked once every scheme has run in it. Its errors count only if its reference is good
enough: in itself, and beside the differences between the schemes.
"""

from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from mprk_service.arithmetic.doubles import Array, Flags, Indices
from mprk_service.integration.status import Status
from mprk_service.ranking.measures import counts_operations, ranked_error, run_cost
from mprk_service.references.reference import TOO_UNCERTAIN
from mprk_service.results.arrays import run_values
from mprk_service.results.variables import step_dimension

INACCURATE = 0.1
"""An error that shows in any plot. No such run is recommended, and no such reference judges."""
_ERROR_FLOOR = 1e-14
"""Smaller errors are round-off, and count as equal."""
_SUMMED_ROUND_OFF = 1e-13
"""Thousands of steps add up to this, so no more work is worth a smaller error."""
_WIDEST_TIE = 1e-4
"""Ratios that differ by more never tie, however close to round-off their errors are."""
_NOTICEABLE_ERROR = 1e-9
"""That a reference cannot tell smaller errors apart is not worth a warning."""
_CLEAR_OF_THE_REFERENCE = 10
"""Errors this many times the reference's own are real, even if they are all alike."""


class CaseState(IntEnum):
    """How far a case can be judged. Each state allows less than the one before."""

    SOUND = 0
    BEST_TIE = 1
    """Judged, but several of the best errors lie below the reference's."""
    ALL_TIE = 2
    """The reference's error covers all differences between the schemes."""
    ROUGH_REFERENCE = 3
    """The reference is uncertain, but some errors on its problem are far above its own."""
    UNCERTAIN_REFERENCE = 4
    NO_ERRORS = 5
    UNFINISHED = 6


def can_confirm(reference_error: Array, error: float) -> Flags:
    """Whether references are good enough to show that a run reaches `error`."""
    rough = min(error / _CLEAR_OF_THE_REFERENCE, INACCURATE)
    return reference_error <= max(TOO_UNCERTAIN, rough)


class Cases:
    """The `state` and the `best_error` of each case, as arrays of shape (problem, 1, step).

    The result may be larger than memory, so it is read in pieces of about `runs_at_once`. In the
    methods, `rows` is a slice of the problems and `part` one of the schemes; `problem_slices` and
    `scheme_slices` list those that cover the result.
    """

    def __init__(self, result: xr.Dataset, runs_at_once: int) -> None:
        self.result, self.axis = result, step_dimension(result.dims)
        self.metric = ranked_error(result)
        problems, schemes, steps = (result.sizes[d] for d in ("problem", "scheme", self.axis))
        self.schemes_at_once = max(1, runs_at_once // steps)
        problems_at_once = max(1, runs_at_once // (schemes * steps))
        self.scheme_slices = [
            slice(at, at + self.schemes_at_once) for at in range(0, schemes, self.schemes_at_once)
        ]
        self.problem_slices = [
            slice(at, at + problems_at_once) for at in range(0, problems, problems_at_once)
        ]
        self.state = np.zeros((problems, 1, steps), dtype=np.int8)
        self.best_error = np.full((problems, 1, steps), np.nan)
        for rows in self.problem_slices:
            self._classify(rows)
        self.none_finished = bool((self.state == CaseState.UNFINISHED).all())
        """No case is finished, so those that got furthest are ranked, on the schemes that ran."""
        if self.none_finished:
            furthest = self._furthest()
            for rows in self.problem_slices:
                self._classify(rows, furthest[rows])

    def finished(self, rows: slice) -> Flags:
        return self.state[rows] < CaseState.UNFINISHED

    def judged(self, rows: slice) -> Flags:
        """The cases whose errors count in the ranking."""
        return self.state[rows] <= CaseState.BEST_TIE

    def trusted(self, rows: slice) -> Flags:
        """The cases whose errors are true, even if they do not tell the schemes apart."""
        return self.state[rows] <= CaseState.ALL_TIE

    def comparable(self, rows: slice = slice(None)) -> Flags:
        """The cases whose errors count in the advice and at equal cost."""
        return self.state[rows] <= CaseState.ROUGH_REFERENCE

    @cached_property
    def round_off(self) -> float:
        """By how much round-off alone can move a mean ratio of errors."""
        best = self.best_error[self.comparable()]
        return min(np.mean(_ERROR_FLOOR / best).item(), _WIDEST_TIE) if len(best) else 0.0

    @cached_property
    def counts_operations(self) -> bool:
        return counts_operations(self.result)

    def work(self, rows: slice, part: slice) -> Array:
        """The runs' `operations`, or in a result without them their cost."""
        if self.counts_operations:
            return run_values(self.result, "operations", problem=rows, scheme=part)
        return run_cost(self.result, problem=rows, scheme=part)

    def reference_error(self, rows: slice) -> Array:
        return run_values(self.result, "reference_error", problem=rows)[:, :1]

    def errors(self, rows: slice, part: slice, status: NDArray[Any]) -> Array:
        """The runs' errors, but no less than the reference's own. NaN for a run that is not ok."""
        error = run_values(self.result, self.metric, problem=rows, scheme=part)
        floor = np.fmax(self.reference_error(rows), _ERROR_FLOOR)
        return np.where(status == Status.OK, np.maximum(error, floor), np.nan)

    def comparable_errors(self, rows: slice, part: slice) -> Array:
        """The `errors` that count in the advice and at equal cost; NaN for the others."""
        errors = np.maximum(self.errors(rows, part, self.status(rows, part)), _SUMMED_ROUND_OFF)
        return np.where(self.comparable(rows), errors, np.nan)

    def status(self, rows: slice, part: slice) -> NDArray[Any]:
        return run_values(self.result, "status", problem=rows, scheme=part)

    def coarse_to_fine(self) -> Indices:
        """The positions of the step sizes, from the coarsest to the finest."""
        return np.argsort(self.result[self.axis].values * (1 if self.axis == "steps" else -1))

    def _classify(self, rows: slice, taken: Flags | None = None) -> None:
        """Sets the state of these cases. `taken` marks those to treat as finished."""
        reference, best = self.reference_error(rows), self.best_error[rows]
        worst, waiting = best.copy(), np.zeros(best.shape, dtype=bool)
        known, below = np.zeros((2, *best.shape), dtype=np.int64)
        for part in self.scheme_slices:
            status = self.status(rows, part)
            errors = self.errors(rows, part, status)
            waiting |= (status == Status.NOT_RUN).any(axis=1, keepdims=True)
            np.fmin(best, np.fmin.reduce(errors, axis=1, keepdims=True), out=best)
            np.fmax(worst, np.fmax.reduce(errors, axis=1, keepdims=True), out=worst)
            known += (~np.isnan(errors)).sum(axis=1, keepdims=True)
            below += (errors <= reference).sum(axis=1, keepdims=True)
        alike = (known > 1) & (worst <= best + reference)
        alike &= best < _CLEAR_OF_THE_REFERENCE * reference
        rough = (reference > TOO_UNCERTAIN) & (reference <= INACCURATE) & (known > 0)
        rough &= (worst > _CLEAR_OF_THE_REFERENCE * reference).any(axis=2, keepdims=True)
        tests = {
            CaseState.UNFINISHED: waiting if taken is None else ~taken,
            CaseState.ROUGH_REFERENCE: rough,
            CaseState.UNCERTAIN_REFERENCE: reference > TOO_UNCERTAIN,
            CaseState.NO_ERRORS: known == 0,
            CaseState.ALL_TIE: alike & (reference > _ERROR_FLOOR),
            CaseState.BEST_TIE: (below > 1) & (reference > _NOTICEABLE_ERROR),
        }
        self.state[rows] = np.select(list(tests.values()), list(tests), CaseState.SOUND)

    def _furthest(self) -> Flags:
        """The case with most runs done, and those in which the same schemes are."""
        count, position_sum = np.zeros((2, *self.state.shape), dtype=np.int64)
        for rows in self.problem_slices:
            for part in self.scheme_slices:
                done = ~np.isin(self.status(rows, part), (Status.NOT_RUN, Status.INFEASIBLE))
                positions = part.start + np.arange(done.shape[1])[:, None]
                count[rows] += done.sum(axis=1, keepdims=True)
                position_sum[rows] += (done * positions).sum(axis=1, keepdims=True)
        first = count.argmax()
        same: Flags = (count == count.flat[first]) & (position_sum == position_sum.flat[first])
        return same & (count > 0)
