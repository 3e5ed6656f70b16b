"""How well a run keeps its species positive, and its mass and invariants constant."""

from functools import reduce

import numpy as np

from mprk_service.arithmetic.doubles import Array, evaluate
from mprk_service.arithmetic.vector import Vector, maximum, minimum
from mprk_service.integration.accumulators.accumulator import Accumulator, Start, TakenStep, Update
from mprk_service.integration.accumulators.interpolant import Change, change_of
from mprk_service.kernel.body import Values
from mprk_service.kernel.kernel import Runs
from mprk_service.model.problem import Problem
from mprk_service.model.signed import least_unsigned


def ordered_sum(x: Array) -> Array:
    """Over the first axis, in order: NumPy's `sum` rounds differently for different shapes."""
    total: Array = x.cumsum(axis=0)[-1] if len(x) > 32 else reduce(np.add, x)
    return total


class LeastValue(Accumulator):
    """`min_value`: the least value after any step, of the species that are not signed."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.state = {"min_value": 1}

    def begin(self, runs: Runs, start: Start) -> None:
        runs["min_value"][...] = np.inf

    def update(self, v: Values, step: TakenStep) -> Update:
        return Update({"min_value": minimum(least_unsigned(self.problem, step.y), v["min_value"])})

    def jump(self, v: Values, parameters: Vector, y: Vector) -> Values:
        return {"min_value": minimum(least_unsigned(self.problem, y), v["min_value"])}

    def after_events(self, runs: Runs) -> None:
        least = runs["y"][self.problem.unsigned].min(axis=0, initial=np.inf)
        runs["min_value"][...] = np.minimum(runs["min_value"], least)

    def finish(self, runs: Runs) -> dict[str, Array]:
        least = runs["min_value"][0]
        return {"min_value": least if self.problem.unsigned else np.full_like(least, np.nan)}


class Drift(Accumulator):
    """`mass_drift` and `invariant_drift`: how far those totals ever are from what they should be.

    The loop keeps each total's range. What events add or take is no drift, so it shifts the range.
    Signed species may cancel in a total, so their largest sizes are a scale for it too.
    """

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._kept = {"mass": 1} if problem.closed else {}
        if problem.invariants:
            self._kept["invariant"] = len(problem.invariants.outputs)
        for name, size in self._kept.items():
            self.state |= {f"low_{name}": size, f"high_{name}": size}
            if problem.has_agenda:
                self.state |= {f"added_{name}": size, f"largest_{name}": size}
        if self._kept and problem.signed:
            self.state["highest_size"] = len(problem.species)

    def begin(self, runs: Runs, start: Start) -> None:
        self._expected = self._totals(runs)
        self._sizes = {name: np.abs(total) for name, total in self._expected.items()}
        for name in self._kept:
            runs[f"low_{name}"][...], runs[f"high_{name}"][...] = np.inf, -np.inf
        if "highest_size" in self.state:
            runs["highest_size"][...] = np.abs(runs["y"])

    def update(self, v: Values, step: TakenStep) -> Update:
        new = {}
        for name in self._kept:
            total = self._total_in_loop(name, v["parameters"], step.y)
            new[f"low_{name}"] = minimum(total, v[f"low_{name}"])
            new[f"high_{name}"] = maximum(total, v[f"high_{name}"])
        if "highest_size" in self.state:
            new["highest_size"] = maximum(abs(step.y), v["highest_size"])
        return Update(new)

    def jump(self, v: Values, parameters: Vector, y: Vector) -> Values:
        new: dict[str, Vector] = {}
        for name in self._kept:
            total = self._total_in_loop(name, parameters, y)
            added = total - self._total_in_loop(name, v["parameters"], v["y"])
            new |= {f"{x}_{name}": v[f"{x}_{name}"] + added for x in ("low", "high", "added")}
            new[f"largest_{name}"] = maximum(abs(total), v[f"largest_{name}"])
        return new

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
            if self.problem.has_agenda:
                expected = expected + runs[f"added_{name}"]
                size = np.maximum(size, runs[f"largest_{name}"])
            if self.problem.signed:
                size = np.maximum(size, self._signed_part(name, runs))
            # An invariant that is zero, such as a net charge, is measured against the mass.
            scale = np.where(size != 0, size, np.where(mass > 0, mass, 1))
            drift = np.maximum(runs[f"high_{name}"] - expected, expected - runs[f"low_{name}"])
            metrics[f"{name}_drift"] = (drift / scale).max(axis=0)
            if name == "invariant":
                metrics["worst_invariant"] = (drift / scale).argmax(axis=0).astype(float)
        return metrics

    def _signed_part(self, name: str, runs: Runs) -> Array:
        """The most that the signed species have added to a total, or taken from it."""
        problem = self.problem
        sizes = np.where(problem.is_signed[:, None], runs["highest_size"], 0)
        if name == "invariant" and problem.invariants:
            at_most = change_of(problem.invariants, len(problem.parameters), Change.AT_MOST)
            return evaluate(at_most, [0.0, *runs["parameters"], *sizes, *sizes], sizes.shape[1:])
        return self._mass(sizes)

    def _mass(self, y: Array) -> Array:
        return ordered_sum(y * np.reshape(self.problem.masses or 1.0, (-1, 1)))[None]

    def _total_in_loop(self, name: str, parameters: Vector, y: Vector) -> Vector:
        problem, arithmetic = self.problem, y.arithmetic
        if name == "invariant" and problem.invariants:
            return arithmetic.call(problem.invariants, arithmetic.constant([0.0]), parameters, y)
        return (y * arithmetic.constant(problem.masses) if problem.masses else y).sum()

    def _totals(self, runs: Runs) -> dict[str, Array]:
        problem, y = self.problem, runs["y"]
        totals = {"mass": self._mass(y)}
        if problem.invariants:
            totals["invariant"] = problem.evaluate(problem.invariants, 0.0, runs["parameters"], y)
        return totals
