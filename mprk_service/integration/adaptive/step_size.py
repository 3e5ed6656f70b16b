"""How far a controller may change the step size. Runs and Radau's references share these rules."""

from typing import NamedTuple

from mprk_service.arithmetic.vector import Operand, Vector, maximum, minimum, where

SHORTEST_STEP = 1e-250
"""Rates times steps below this would underflow."""

STEP_ROUND_OFF = 1e-14
"""A step of this share of the time that has passed hardly moves the clock."""

_LONGEST_FIRST_STEP = 1e-3  # of the time span


def first_step(size: Vector, speed: Vector, duration: Operand) -> Vector:
    """A hundredth of the time in which the state changes by its own size (Hairer, Wanner).

    `size` and `speed` are the largest of any species, each in units of its tolerance.
    """
    dt = 0.01 * maximum(size, 1.0) / speed
    return maximum(minimum(dt, _LONGEST_FIRST_STEP * duration), SHORTEST_STEP)


class StepSizeRule(NamedTuple):
    safety: float
    """The share that is tried of the step that would just meet the tolerance."""
    least_factor: float
    most_factor: float

    def bounded(self, factor: Vector, most: Vector | None = None) -> Vector:
        return minimum(maximum(factor, self.least_factor), most or self.most_factor)

    def typical_step(self, proposed: Vector, factor: Vector, before: Vector) -> Vector:
        """The step that the solution allows. One that a stop cut short says nothing about it."""
        return where(factor < self.most_factor, proposed, maximum(proposed, before))
