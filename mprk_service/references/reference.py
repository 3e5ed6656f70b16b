"""The references of a block of variants, at one step size."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np

from mprk_service.arithmetic.doubles import Array, Flags, Indices
from mprk_service.diagnostics import of_references, of_runs
from mprk_service.diagnostics.diagnostic import Diagnostic
from mprk_service.integration.accumulators.accumulator import ReferenceAt, ReferencePath
from mprk_service.integration.accumulators.jumps import Jumps
from mprk_service.integration.ensemble import Pause, never_stop
from mprk_service.integration.stepping import (
    Adaptive,
    Listed,
    Sampling,
    shared_levels,
    shared_times,
)
from mprk_service.kernel.portable import PortableDoubles
from mprk_service.model.exact import exact_holds
from mprk_service.model.problem import Problem
from mprk_service.model.signed import lower_bounds
from mprk_service.references.curves import NODES, Curve, Pieces
from mprk_service.references.following import FollowedReferences
from mprk_service.references.radau.scope import may_suit

T = TypeVar("T")
TOO_UNCERTAIN = 1e-3
"""A reference with a larger error is announced."""
_BLOCK_VALUES = 2**22  # a reference never takes more room than its tables would
_USUAL_PIECES = 128  # of one variant; adaptive runs need them all
_EPSILON = float(np.finfo(float).eps)


@dataclass(frozen=True)
class References:
    """By variant."""

    exact: Flags
    """Whether the problem's `exact` is the reference. The others have `curves`."""
    errors: Array
    """NaN where there is no reference."""
    curves: dict[int, Curve]
    failures: dict[int, Diagnostic]
    """Why a variant has none."""
    unconfirmed: dict[int, Diagnostic | None] = field(default_factory=dict)
    """The variants that nothing vouches for, and why, unless the second method just failed."""
    crossings: dict[int, float] = field(default_factory=dict)
    """When a variant first passes a switch in the state."""
    doubts: dict[int, Diagnostic] = field(default_factory=dict)
    """What limits a variant's accuracy, where that is known."""
    saved: Array | None = None
    """(species, variants, times), at the times that a study saves."""
    jumps: dict[int, Array | None] = field(default_factory=dict)
    """What events with `when` have done, as `Jumps` takes it."""

    @classmethod
    def missing(cls, count: int, cause: str) -> "References":
        """For a block whose task failed."""
        failures = dict.fromkeys(range(count), of_references.TASK_FAILED(cause=cause))
        return replace(cls.unwanted(count), failures=failures)

    @classmethod
    def unwanted(cls, count: int) -> "References":
        """For a study that asks for none, so that nothing is amiss."""
        return cls(np.zeros(count, dtype=bool), np.full(count, np.nan), {}, {})

    def part(self, start: int, stop: int) -> "References":
        """Those of a range of variants, numbered anew."""
        return self.picked(np.arange(start, stop))

    def picked(self, variants: Indices) -> "References":
        """Those of these variants, numbered anew."""

        def within(items: dict[int, T]) -> dict[int, T]:
            wanted = enumerate(variants.tolist() if items else ())
            return {new: items[old] for new, old in wanted if old in items}

        return References(
            self.exact[variants],
            self.errors[variants],
            within(self.curves),
            within(self.failures),
            within(self.unconfirmed),
            within(self.crossings),
            within(self.doubts),
            None if self.saved is None else self.saved[:, variants],
            within(self.jumps),
        )

    def sampler(self, problem: Problem, parameters: Array, stepping: Sampling) -> ReferenceAt:
        """The function that gives their values at the time levels of a stepping."""

        def sample(levels: Indices) -> Array:
            times = shared_times(stepping, problem, levels)
            values = np.full((len(problem.species), len(self.exact), len(levels)), np.nan)
            if problem.exact and self.exact.any():
                own = parameters[:, self.exact, None]
                exact = problem.evaluate(problem.exact, times, own, kind=PortableDoubles)
                values[:, self.exact] = np.maximum(exact, lower_bounds(problem)[..., None])
            for variant, curve in self.curves.items():
                values[:, variant] = curve.at(levels, times)
            return values

        return sample

    def all_jumps(self, problem: Problem) -> Jumps | None:
        """None in a problem that has no events with `when`."""
        variants = range(len(self.exact))
        return Jumps(problem, [*map(self.jumps.get, variants)]) if problem.has_triggers else None

    def path(self, problem: Problem, parameters: Array, stepping: Adaptive) -> ReferencePath:
        """For adaptive runs, whose curves are all `Pieces`."""
        ends = self.sampler(problem, parameters, stepping)(np.arange(2))
        pieces = {at: curve for at, curve in self.curves.items() if isinstance(curve, Pieces)}
        return FollowedReferences(ends, self.exact, pieces)


def block_size(problem: Problem, steppings: Sequence[Sampling]) -> int:
    """How many variants' numerical references to compute together. It depends on no machine."""
    n = len(problem.species)
    if not may_suit(problem):
        return 16
    values = n * sum(1 + shared_levels(stepping, problem) for stepping in steppings)
    if any(isinstance(stepping, Adaptive) for stepping in steppings):
        values += n * NODES * _USUAL_PIECES
    return 32 * int(np.clip(min(_BLOCK_VALUES // values, 4096 // n) // 32, 1, 16))


def compute_references(
    problem: Problem,
    parameters: Array,
    steppings: Sequence[Sampling],
    pause: Pause = never_stop,
    *,
    confirm: bool = True,
) -> list[References]:
    """One entry for each stepping. `parameters` is (parameters, variants).

    Without `confirm`, SciPy works alone.
    """
    exact = exact_holds(problem, parameters)
    results = [References(exact, np.where(exact, _EPSILON, np.nan), {}, {}) for _ in steppings]
    left = np.flatnonzero(~exact).tolist()
    if not left:
        return results
    from mprk_service.references.radau.sweep import gap_to_scipy, solve_in_kernel

    found, confirmed = (
        solve_in_kernel(problem, parameters[:, left], steppings, pause) if confirm else ({}, True)
    )
    sure = {left[at]: each for at, each in found.items()}
    doubted = [variant for variant in left if variant not in sure or not confirmed]
    _one_by_one(problem, parameters, doubted, steppings, results, pause, confirm=confirm)
    for variant, each in sure.items():
        for result, stepping, curve, error in zip(
            results, steppings, each.curves, each.errors, strict=True
        ):
            if confirmed:
                result.curves[variant], result.errors[variant] = curve, error
                result.jumps[variant] = each.jumps
                if each.first_crossing < np.inf:
                    result.crossings[variant] = each.first_crossing
            elif variant in result.curves:
                jumps = Jumps(problem, [each.jumps])
                apart = gap_to_scipy(problem, stepping, curve, result.curves[variant], jumps)
                result.errors[variant] = max(result.errors[variant], apart)
    return results


def _one_by_one(
    problem: Problem,
    parameters: Array,
    variants: list[int],
    steppings: Sequence[Sampling],
    results: list[References],
    pause: Pause,
    *,
    confirm: bool,
) -> None:
    """Enter SciPy's references in the results."""
    from mprk_service.references.comparison import FEW_SPECIES
    from mprk_service.references.confirmation import disagreement
    from mprk_service.references.scipy_solver.attempts import solve_reference
    from mprk_service.references.scipy_solver.callbacks import UnsolvedError

    solved = {}
    for variant in variants:
        pause()
        try:
            solved[variant] = solve_reference(problem, parameters[:, variant], steppings, pause)
        except UnsolvedError as error:
            for result in results:
                result.failures[variant] = error.cause
    if not solved:
        return
    checked = np.stack([each.checked for each in solved.values()], axis=1)
    peaks = np.stack([each.peaks for each in solved.values()], axis=1)
    every_jumps = [each.jumps for each in solved.values()]
    apart = np.zeros((2, len(solved)))
    few = len(problem.species) <= FEW_SPECIES
    tiny_values = np.array([few or each.follows_tiny for each in solved.values()])
    for closely in set(tiny_values.tolist()) if confirm else ():
        at = np.flatnonzero(tiny_values == closely)
        values = parameters[:, list(solved)][:, at]
        jumps = Jumps(problem, [every_jumps[i] for i in at])
        apart[:, at] = disagreement(
            problem, values, checked[:, at], peaks[:, at], jumps, pause, closely=closely
        )
    for (variant, each), (along, at_end) in zip(solved.items(), apart.T, strict=True):
        for result, stepping, (curve, own) in zip(results, steppings, each.curves, strict=True):
            other = at_end if isinstance(stepping, Adaptive | Listed) else along
            result.curves[variant], result.jumps[variant] = curve, each.jumps
            result.errors[variant] = np.fmax.reduce([own, other, _EPSILON])
            if each.singularity and 10 * each.singularity.error > result.errors[variant]:
                result.errors[variant] += each.singularity.error
                result.doubts[variant] = of_references.UNBOUNDED_RATE(t=each.singularity.time)
            if np.isnan(other):
                result.unconfirmed[variant] = None
                # Otherwise the second method's own search has ruled a pulse out.
                if each.unsearched_from is not None and problem.max_step == np.inf:
                    result.unconfirmed[variant] = of_runs.POSSIBLE_PULSE(t=each.unsearched_from)
            if each.crossing is not None:
                result.crossings[variant] = each.crossing


def reference_values(problem: Problem, parameters: Array, times: Array) -> Array | None:
    """One variant's reference as (times, species) at rising times; None without a sound one."""
    stepping = Listed(times)
    (references,) = compute_references(problem, parameters, [stepping])
    if references.failures or references.errors[0] > TOO_UNCERTAIN:
        return None
    return references.sampler(problem, parameters, stepping)(np.arange(len(times)))[:, 0].T
