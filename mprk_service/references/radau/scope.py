"""Which problems get their references from the kernel. It is told without tracing that kernel."""

from mprk_service.discontinuities.switches import switches_of
from mprk_service.model.problem import Problem

MOST_OPERATIONS = 50_000
"""In Radau's two bodies. With more, tracing them takes longer than SciPy does."""
_FOR_A_SPECIES, _EVALUATIONS = 550, 9


def least_operations(problem: Problem) -> int:
    """All but those of the matrices."""
    return _FOR_A_SPECIES * len(problem.species) + _EVALUATIONS * len(problem.rates.code)


def may_suit(problem: Problem) -> bool:
    """Switches in the state are left to SciPy."""
    return least_operations(problem) <= 0.6 * MOST_OPERATIONS and not switches_of(problem).in_state
