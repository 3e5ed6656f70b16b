"""The references of a block of variants, at one step size."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mprk_service.arithmetic.doubles import Array, Flags, Indices
from mprk_service.integration.ensemble import Pause, never_stop
from mprk_service.integration.outcome import ReferenceAt
from mprk_service.integration.stepping import Listed, Sampling, shared_times
from mprk_service.problems.checks import exact_holds
from mprk_service.problems.problem import Problem
from mprk_service.references.curves import Curve

_ROUND_OFF = float(np.finfo(float).eps)


@dataclass(frozen=True)
class References:
    exact: Flags
    errors: Array
    """NaN where there is no reference."""
    curves: dict[int, Curve]
    failures: dict[int, str]

    @classmethod
    def missing(cls, count: int, cause: str) -> "References":
        return cls(np.zeros(count, dtype=bool), np.full(count, np.nan), {}, {0: cause})

    def part(self, start: int, stop: int) -> "References":
        curves = {i - start: curve for i, curve in self.curves.items() if start <= i < stop}
        failures = {i - start: cause for i, cause in self.failures.items() if start <= i < stop}
        return References(self.exact[start:stop], self.errors[start:stop], curves, failures)

    def sampler(self, problem: Problem, parameters: Array, stepping: Sampling) -> ReferenceAt:
        def sample(levels: Indices) -> Array:
            times = shared_times(stepping, problem, levels)
            values = np.full((len(problem.species), len(self.exact), len(levels)), np.nan)
            if problem.exact and self.exact.any():
                exact = problem.evaluate(problem.exact, times, parameters[:, self.exact, None])
                values[:, self.exact] = np.maximum(exact, 0)
            for variant, curve in self.curves.items():
                values[:, variant] = curve.at(levels, times)
            return values

        return sample


def compute_references(
    problem: Problem, parameters: Array, steppings: Sequence[Sampling], pause: Pause = never_stop
) -> list[References]:
    """One entry for each stepping. `parameters` is (parameters, variants)."""
    exact = exact_holds(problem, parameters)
    results = [References(exact, np.where(exact, _ROUND_OFF, np.nan), {}, {}) for _ in steppings]
    for variant in np.flatnonzero(~exact).tolist():
        from mprk_service.references.numerical import solve_reference
        from mprk_service.references.solvers import UnsolvedError

        pause()
        try:
            solved = solve_reference(problem, parameters[:, variant], steppings, pause)
        except UnsolvedError as error:
            for result in results:
                result.failures[variant] = str(error)
        else:
            for result, (curve, distance) in zip(results, solved, strict=True):
                result.curves[variant] = curve
                result.errors[variant] = np.fmax(distance, _ROUND_OFF)
    return results


def reference_values(problem: Problem, parameters: Array, times: Array) -> Array | None:
    """One variant's reference as (times, species) at any rising times; None if there is none."""
    stepping = Listed(times)
    (references,) = compute_references(problem, parameters, [stepping])
    if references.failures:
        return None
    return references.sampler(problem, parameters, stepping)(np.arange(len(times)))[:, 0].T
