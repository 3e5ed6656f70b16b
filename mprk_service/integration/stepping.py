"""The ways to choose steps, and the times that they give."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from mprk_service.arithmetic.doubles import Array, Indices
from mprk_service.discontinuities.instants import round_off
from mprk_service.model.problem import Problem

_JOINING_REMAINDER = 1e-9  # of a step; a shorter remainder of the span joins the last step


@dataclass(frozen=True)
class Counted:
    """A number of steps, uniform in t or in log t."""

    steps: int

    def count(self, problem: Problem) -> float:
        return self.steps

    def times(self, problem: Problem, levels: Indices) -> Array:
        start, end = problem.t_span
        if problem.log_spacing:
            from mprk_service.kernel.portable import power  # LLVM loads slowly

            times = start * power(end / start, levels / self.steps)
        else:
            times = start + problem.duration * levels / self.steps
        return np.where(levels == self.steps, end, times)

    def sizes(self, problem: Problem, levels: Indices) -> Array:
        if problem.log_spacing:
            return self.times(problem, levels + 1) - self.times(problem, levels)
        return np.full(len(levels), problem.duration / self.steps)


@dataclass(frozen=True)
class Sized:
    """A first step, each next one `growth` times as long, and the last one cut to fit."""

    dt: float
    growth: float = 1.0

    def count(self, problem: Problem) -> float:
        """Infinite if shrinking steps never reach the end."""
        steps = problem.duration / self.dt
        if self.growth != 1:
            stretched = steps * (self.growth - 1)
            steps = math.log1p(stretched) / math.log(self.growth) if stretched > -1 else math.inf
        if steps > 2**52:
            return steps
        whole = np.array([math.floor(steps)])
        remainder = problem.duration - self._elapsed(whole)[0]
        joins = whole[0] > 0 and remainder < _JOINING_REMAINDER * self._size(whole - 1)[0]
        return int(whole[0]) + (not joins)

    def times(self, problem: Problem, levels: Indices) -> Array:
        start, end = problem.t_span
        return np.where(levels == self.count(problem), end, start + self._elapsed(levels))

    def sizes(self, problem: Problem, levels: Indices) -> Array:
        last = levels == self.count(problem) - 1
        return np.where(last, problem.duration - self._elapsed(levels), self._size(levels))

    def _size(self, levels: Indices) -> Array:
        with np.errstate(over="ignore"):
            return np.asarray(self.dt * np.float_power(self.growth, levels))

    def _elapsed(self, levels: Indices) -> Array:
        if self.growth == 1:
            return np.asarray(self.dt * levels)
        with np.errstate(over="ignore"):
            if abs(self.growth - 1) < 0.1:  # growth^m - 1 would cancel
                grown: Array = np.expm1(levels * math.log(self.growth))
            else:
                grown = np.float_power(self.growth, levels) - 1
            return np.asarray(self.dt * (grown / (self.growth - 1)))


@dataclass(frozen=True)
class Adaptive:
    """Steps that are chosen to meet a tolerance."""

    rtol: float
    atol: float | Mapping[str, float] | None = None
    max_steps: int = 10_000_000
    """Accepted and rejected together."""

    def atol_of(self, species: str) -> float | None:
        return self.atol.get(species) if isinstance(self.atol, Mapping) else self.atol


@dataclass(frozen=True)
class Listed:
    """Times at which a reference is wanted, such as those that an adaptive run chose."""

    values: Array
    floor: float = 0.0
    """The reference's error is relative to at least this size. A few times may all miss a species'
    rise, and show only its noise."""

    def count(self, problem: Problem) -> float:
        return len(self.values) - 1

    def times(self, problem: Problem, levels: Indices) -> Array:
        return self.values[levels]


Fixed: TypeAlias = Counted | Sized
Stepping: TypeAlias = Fixed | Adaptive
Sampling: TypeAlias = Stepping | Listed


def shared_levels(stepping: Sampling, problem: Problem) -> int:
    """The last of the time levels that all runs share. Adaptive runs share only start and end."""
    return 1 if isinstance(stepping, Adaptive) else int(stepping.count(problem))


def shared_times(stepping: Sampling, problem: Problem, levels: Indices) -> Array:
    """The times of some of the `shared_levels`."""
    return (Counted(1) if isinstance(stepping, Adaptive) else stepping).times(problem, levels)


def time_slack(t: Array, problem: Problem) -> Array:
    """How far these time levels may lie from the times that were meant."""
    return round_off(t, problem.t_span[0])


def first_level_from(stepping: Fixed, problem: Problem, times: Array) -> Indices:
    """For each time, the first time level that is not before it by more than round-off."""
    low, high = np.zeros(len(times), np.int64), np.full(len(times), int(stepping.count(problem)))
    while (low < high).any():
        middle = (low + high) // 2
        t = stepping.times(problem, middle)
        early = (t + time_slack(t, problem) < times) & (low < high)
        low, high = np.where(early, middle + 1, low), np.where(early, high, middle)
    return low
