"""Rules for positive species, made to pass over the signed ones.

Without a signed species each is the plain rule, with the same bits at the same cost.
"""

from functools import lru_cache
from math import inf

import numpy as np

from mprk_service.arithmetic.doubles import Array
from mprk_service.arithmetic.vector import Operand, Vector, maximum, where
from mprk_service.model.problem import Problem


def if_signed(problem: Problem, of_signed: Operand, of_others: Vector) -> Vector:
    """For each species, the one value or the other."""
    if not problem.signed:
        return of_others
    return where(of_others.arithmetic.constant(problem.is_signed.tolist()), of_signed, of_others)


def clipped(problem: Problem, y: Vector) -> Vector:
    """With 0 for each species that is negative and must not be."""
    return if_signed(problem, y, maximum(0.0, y))


def least_unsigned(problem: Problem, y: Vector) -> Vector:
    """The least value of a species that must not be negative; infinite if there is none."""
    return if_signed(problem, inf, y).min()


@lru_cache(maxsize=64)
def lower_bounds(problem: Problem) -> Array:
    """(species, 1): 0, or minus infinity for a signed species."""
    return np.where(problem.is_signed, -np.inf, 0.0)[:, None]


def magnitudes(problem: Problem, values: Array) -> Array:
    """Of (species, ...): absolute for a signed species. Another's undershoot stays negative."""
    return np.where(problem.is_signed, np.abs(values.T), values.T).T if problem.signed else values
