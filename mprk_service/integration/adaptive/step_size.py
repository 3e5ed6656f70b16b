"""How far a controller may change the step size. Runs and Radau's references share these rules."""

from typing import NamedTuple

from mprk_service.arithmetic.vector import Vector, maximum, minimum, where

SHORTEST_STEP = 1e-250
"""Rates times steps below this would underflow."""

STEP_ROUND_OFF = 1e-14
"""A step of this share of the time that has passed hardly moves the clock."""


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
