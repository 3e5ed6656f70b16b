"""The metrics of a run: what the loop accumulates, and the numbers that follow from it.

Arrays have species along the first axis and runs along the last.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import reduce

import numpy as np

from mprk_service.arithmetic.doubles import Array, Flags, Indices
from mprk_service.arithmetic.vector import Vector, maximum, minimum
from mprk_service.kernel.body import Values
from mprk_service.kernel.kernel import Runs
from mprk_service.model.problem import Problem

_ABSENT = 1e-12


def ordered_sum(x: Array) -> Array:
    """Over the first axis, in order: NumPy's `sum` rounds differently for different shapes."""
    total: Array = x.cumsum(axis=0)[-1] if len(x) > 32 else reduce(np.add, x)
    return total


class Extremes:
    """The least value, and the ranges of the mass and of the invariants."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._sums = {"mass": 1} if problem.closed else {}
        if problem.invariants:
            self._sums["invariant"] = len(problem.invariants.outputs)
        ranges = {f"{end}_{k}": size for k, size in self._sums.items() for end in ("low", "high")}
        self.state = {"min_value": 1} | ranges

    def start(self) -> dict[str, float]:
        return {name: -np.inf if name.startswith("high") else np.inf for name in self.state}

    def update(self, values: Values, y: Vector) -> dict[str, Vector]:
        new = {"min_value": minimum(y.min(), values["min_value"])}
        for name in self._sums:
            if name == "invariant" and self._problem.invariants:
                t = y.arithmetic.constant([0.0])
                total = y.arithmetic.call(self._problem.invariants, t, values["parameters"], y)
            else:
                masses = self._problem.masses
                total = (y * y.arithmetic.constant(masses) if masses else y).sum()
            new[f"low_{name}"] = minimum(total, values[f"low_{name}"])
            new[f"high_{name}"] = maximum(total, values[f"high_{name}"])
        return new

    def begin(self, parameters: Array, y: Array) -> None:
        """Note where the runs start."""
        self._first = self._totals(parameters, y)
        self._scales = {name: np.abs(total) for name, total in self._first.items()}

    @contextmanager
    def jumping(self, runs: Runs) -> Iterator[None]:
        """What events add or take within this block is no drift."""
        if "min_value" not in runs:  # a path has no metrics
            yield
            return
        before = self._totals(runs["parameters"], runs["y"])
        yield
        for name, total in self._totals(runs["parameters"], runs["y"]).items():
            self._first[name] = self._first[name] + (total - before[name])
            self._scales[name] = np.maximum(self._scales[name], np.abs(self._first[name]))
            for end in ("low", "high") if name in self._sums else ():
                runs[f"{end}_{name}"][...] += total - before[name]
        runs["min_value"][...] = np.minimum(runs["min_value"], runs["y"].min(axis=0))

    def _totals(self, parameters: Array, y: Array) -> dict[str, Array]:
        problem = self._problem
        totals = {"mass": ordered_sum(y * np.reshape(problem.masses or 1.0, (-1, 1)))[None]}
        if problem.invariants:
            totals["invariant"] = problem.evaluate(problem.invariants, 0.0, parameters, y)
        return totals

    def metrics(self, runs: Runs) -> dict[str, Array]:
        metrics, mass = {"min_value": runs["min_value"][0]}, self._scales["mass"]
        for name in self._sums:
            first, size = self._first[name], self._scales[name]
            # An invariant that is zero, such as a net charge, is measured against the mass.
            scale = np.where(size != 0, size, np.where(mass > 0, mass, 1))
            drift = np.maximum(runs[f"high_{name}"] - first, first - runs[f"low_{name}"])
            metrics[f"{name}_drift"] = (drift / scale).max(axis=0)
        return metrics


class ReferenceSummary:
    """Sums over a reference that is seen piece by piece. Arrays are (species, variants)."""

    def __init__(self, first: Array) -> None:
        self.last = self._peak = first
        self._total = self._variation = np.zeros_like(first)
        self._steps = 0

    def add(self, levels: Array) -> None:
        """The next time levels, as (species, variants, levels)."""
        levels = np.ascontiguousarray(levels)
        self._total = self._total + levels.sum(axis=-1)
        self._peak = np.maximum(self._peak, levels.max(axis=-1))
        jumps = np.ascontiguousarray(np.diff(levels, prepend=self.last[..., None]))
        self._variation = self._variation + np.abs(jumps).sum(axis=-1)
        self.last, self._steps = levels[..., -1], self._steps + levels.shape[-1]

    def error(self, squares: Array, variant: Indices) -> Array:
        mean = (self._total / self._steps)[:, variant]
        counted = self._counted()[:, variant]
        with np.errstate(all="ignore"):
            ratios = np.where(counted, np.sqrt(squares / self._steps) / mean, 0)
            error: Array = ordered_sum(ratios) / counted.sum(axis=0)
        return error

    def oscillation(self, variation: Array, variant: Indices) -> Array:
        with np.errstate(all="ignore"):
            excess = (variation - self._variation[:, variant]) / self._peak[:, variant]
        worst: Array = np.where(self._counted()[:, variant], excess, 0).max(axis=0, initial=0)
        return worst

    def _counted(self) -> Flags:
        # NaN, where there is no reference, counts and spreads to the metrics.
        return ~(self._total / self._steps <= _ABSENT * self._peak)


def error_end(y: Array, reference: Array) -> Array:
    floor = np.maximum(reference, _ABSENT * reference.max(axis=0))
    with np.errstate(all="ignore"):
        # If everything has vanished there is no scale, and so no relative error.
        ratios = np.abs(y - reference) / np.where(floor, floor, np.nan)
    worst: Array = np.where(y == reference, 0, ratios).max(axis=0)
    return worst


def observed_order(error: Array, fineness: Array, steps: Array, reference_error: Array) -> Array:
    """The slopes between neighbours along the first axis. `fineness` is 1 over the step size."""
    round_off = 1e-14 * np.sqrt(steps)
    with np.errstate(all="ignore"):
        trusted = np.where(error >= np.maximum(10 * reference_error, round_off), error, np.nan)
        order = np.log(trusted[:-1] / trusted[1:]) / np.log(fineness[1:] / fineness[:-1])
    return np.where(np.isfinite(order), order, np.nan)
