"""How far a run is from its reference. Arrays have species first and runs or variants last."""

import numpy as np

from mprk_service.arithmetic.doubles import Array, Flags, Indices
from mprk_service.arithmetic.vector import fma
from mprk_service.integration.accumulators.accumulator import Accumulator, Start, TakenStep, Update
from mprk_service.integration.accumulators.conservation import ordered_sum
from mprk_service.kernel.body import Values
from mprk_service.kernel.kernel import Runs
from mprk_service.model.problem import Problem
from mprk_service.model.thresholds import NEGLIGIBLE_SHARE


class ErrorsOnGrid(Accumulator):
    """`error`, `error_end` and `oscillation` of fixed steps, from the states at the time levels."""

    at_levels_only = True

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        n = len(problem.species)
        self.state, self.row = {"squares": n, "variation": n}, {"reference": n}
        # Without events, the state before a step is that of the last level.
        self._last_level = "last_level" if problem.events else "y"
        if problem.events:
            self.state["last_level"] = n

    def begin(self, runs: Runs, start: Start) -> None:
        assert start.reference
        self._reference, self._variant = start.reference, start.variant
        self._summary = ReferenceSummary(start.reference(np.array([0]))[..., 0])
        runs[self._last_level][...] = runs["y"]

    def rows(self, levels: Indices) -> Array:
        expected = self._reference(levels)
        self._summary.add(expected)
        return expected.transpose(1, 2, 0)

    def update(self, v: Values, step: TakenStep) -> Update:
        gap = step.y - v["reference"]
        new = {
            "squares": fma(gap, gap, v["squares"]),
            "variation": v["variation"] + abs(step.y - v[self._last_level]),
        }
        return Update(new | {"last_level": step.y} if self.problem.events else new)

    def finish(self, runs: Runs) -> dict[str, Array]:
        return {
            "error": self._summary.error(runs["squares"], self._variant),
            "error_end": error_end(runs["y"], self._summary.last[:, self._variant]),
            "oscillation": self._summary.oscillation(runs["variation"], self._variant),
        }


class ErrorAtEnd(Accumulator):
    """`error_end` of adaptive steps. Their time levels are the start and the end."""

    def begin(self, runs: Runs, start: Start) -> None:
        self._start = start

    def finish(self, runs: Runs) -> dict[str, Array]:
        if not self._start.reference:
            return {}
        expected = self._start.reference(np.array([1]))[:, self._start.variant, 0]
        return {"error_end": error_end(runs["y"], expected)}


class ReferenceSummary:
    """The sums over a reference that errors are relative to. It is seen a few levels at a time."""

    def __init__(self, first: Array) -> None:
        """`first` is the reference at the start, as (species, variants)."""
        self.last = self._peak = first
        self._total = self._variation = np.zeros_like(first)
        self._steps = 0

    def add(self, levels: Array) -> None:
        """The next time levels, as (species, variants, levels)."""
        levels = np.ascontiguousarray(levels)
        self._total = self._total + levels.sum(axis=-1)
        self._peak = np.maximum(self._peak, levels.max(axis=-1))
        changes = np.ascontiguousarray(np.diff(levels, prepend=self.last[..., None]))
        self._variation = self._variation + np.abs(changes).sum(axis=-1)
        self.last, self._steps = levels[..., -1], self._steps + levels.shape[-1]

    def error(self, squares: Array, variant: Indices) -> Array:
        """From each run's sums of squared errors: the mean over species of RMS error over mean."""
        mean = (self._total / self._steps)[:, variant]
        present = self._present()[:, variant]
        with np.errstate(all="ignore"):
            ratios = np.where(present, np.sqrt(squares / self._steps) / mean, 0)
            error: Array = ordered_sum(ratios) / present.sum(axis=0)
        return error

    def oscillation(self, variation: Array, variant: Indices) -> Array:
        """From each run's total variations: the largest excess over the reference's, per peak."""
        with np.errstate(all="ignore"):
            excess = (variation - self._variation[:, variant]) / self._peak[:, variant]
        worst: Array = np.where(self._present()[:, variant], excess, 0).max(axis=0, initial=0)
        return worst

    def _present(self) -> Flags:
        # NaN, where there is no reference, counts and spreads to the metrics.
        return ~(self._total / self._steps <= NEGLIGIBLE_SHARE * self._peak)


def error_end(y: Array, reference: Array) -> Array:
    """The largest relative error of any species, for each column."""
    size = np.maximum(reference, NEGLIGIBLE_SHARE * reference.max(axis=0))
    with np.errstate(all="ignore"):
        # If everything has vanished there is no scale, and so no relative error.
        ratios = np.abs(y - reference) / np.where(size, size, np.nan)
    worst: Array = np.where(y == reference, 0, ratios).max(axis=0)
    return worst
