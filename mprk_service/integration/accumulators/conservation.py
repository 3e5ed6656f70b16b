"""How well a run keeps its species positive, and its mass and invariants constant."""

from functools import reduce

import numpy as np

from mprk_service.arithmetic.doubles import Array
from mprk_service.arithmetic.vector import Vector, maximum, minimum
from mprk_service.integration.accumulators.accumulator import Accumulator, Start, TakenStep, Update
from mprk_service.kernel.body import Values
from mprk_service.kernel.kernel import Runs
from mprk_service.model.problem import Problem


def ordered_sum(x: Array) -> Array:
    """Over the first axis, in order: NumPy's `sum` rounds differently for different shapes."""
    total: Array = x.cumsum(axis=0)[-1] if len(x) > 32 else reduce(np.add, x)
    return total


class LeastValue(Accumulator):
    """`min_value`: the least value of any species after any step."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.state = {"min_value": 1}

    def begin(self, runs: Runs, start: Start) -> None:
        runs["min_value"][...] = np.inf

    def update(self, v: Values, step: TakenStep) -> Update:
        return Update({"min_value": minimum(step.y.min(), v["min_value"])})

    def after_events(self, runs: Runs) -> None:
        runs["min_value"][...] = np.minimum(runs["min_value"], runs["y"].min(axis=0))

    def finish(self, runs: Runs) -> dict[str, Array]:
        return {"min_value": runs["min_value"][0]}


class Drift(Accumulator):
    """`mass_drift` and `invariant_drift`: how far those totals ever are from what they should be.

    The loop keeps each total's range. What events add or take is no drift, so it shifts the range.
    """

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._kept = {"mass": 1} if problem.closed else {}
        if problem.invariants:
            self._kept["invariant"] = len(problem.invariants.outputs)
        for name, size in self._kept.items():
            self.state |= {f"low_{name}": size, f"high_{name}": size}

    def begin(self, runs: Runs, start: Start) -> None:
        self._expected = self._totals(runs)
        self._sizes = {name: np.abs(total) for name, total in self._expected.items()}
        for name in self._kept:
            runs[f"low_{name}"][...], runs[f"high_{name}"][...] = np.inf, -np.inf

    def update(self, v: Values, step: TakenStep) -> Update:
        new = {}
        for name in self._kept:
            total = self._total_in_loop(name, v["parameters"], step.y)
            new[f"low_{name}"] = minimum(total, v[f"low_{name}"])
            new[f"high_{name}"] = maximum(total, v[f"high_{name}"])
        return Update(new)

    def before_events(self, runs: Runs) -> None:
        self._before = self._totals(runs)

    def after_events(self, runs: Runs) -> None:
        for name, total in self._totals(runs).items():
            added = total - self._before[name]
            self._expected[name] = self._expected[name] + added
            self._sizes[name] = np.maximum(self._sizes[name], np.abs(self._expected[name]))
            if name in self._kept:
                runs[f"low_{name}"][...] += added
                runs[f"high_{name}"][...] += added

    def finish(self, runs: Runs) -> dict[str, Array]:
        metrics, mass = {}, self._sizes["mass"]
        for name in self._kept:
            expected, size = self._expected[name], self._sizes[name]
            # An invariant that is zero, such as a net charge, is measured against the mass.
            scale = np.where(size != 0, size, np.where(mass > 0, mass, 1))
            drift = np.maximum(runs[f"high_{name}"] - expected, expected - runs[f"low_{name}"])
            metrics[f"{name}_drift"] = (drift / scale).max(axis=0)
            if name == "invariant":
                metrics["worst_invariant"] = (drift / scale).argmax(axis=0).astype(float)
        return metrics

    def _total_in_loop(self, name: str, parameters: Vector, y: Vector) -> Vector:
        problem, arithmetic = self.problem, y.arithmetic
        if name == "invariant" and problem.invariants:
            return arithmetic.call(problem.invariants, arithmetic.constant([0.0]), parameters, y)
        return (y * arithmetic.constant(problem.masses) if problem.masses else y).sum()

    def _totals(self, runs: Runs) -> dict[str, Array]:
        problem, y = self.problem, runs["y"]
        totals = {"mass": ordered_sum(y * np.reshape(problem.masses or 1.0, (-1, 1)))[None]}
        if problem.invariants:
            totals["invariant"] = problem.evaluate(problem.invariants, 0.0, runs["parameters"], y)
        return totals
