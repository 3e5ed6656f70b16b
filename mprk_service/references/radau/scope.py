"""Which problems get their references from the kernel. It is told without tracing that kernel."""

from mprk_service.model.problem import Problem

MOST_OPERATIONS = 200_000
"""In Radau's two bodies. Tracing that many takes about as long as one reference from SciPy."""
_FOR_A_SPECIES, _EVALUATIONS = 550, 9


def least_operations(problem: Problem) -> int:
    """All but those of the matrices."""
    return _FOR_A_SPECIES * len(problem.species) + _EVALUATIONS * len(problem.rates.code)


def may_suit(problem: Problem) -> bool:
    """It leaves room for the matrices."""
    return least_operations(problem) <= 0.6 * MOST_OPERATIONS
