"""Parameters that a host may not change, since coefficients or masses were made of them."""

from mprk_service.arithmetic.vector import Vector
from mprk_service.model.problem import Problem


def has_other_coefficients(problem: Problem, parameters: Vector) -> Vector:
    """Whether a parameter differs from the value that the flows and masses were found for."""
    pinned = [problem.pinned.get(name, 0.0) for name in problem.parameters]
    is_pinned = [name in problem.pinned for name in problem.parameters]
    constant = parameters.arithmetic.constant
    return (constant(is_pinned) & ~(abs(parameters - constant(pinned)) <= 0)).any()
