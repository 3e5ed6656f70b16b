"""Which problems get their references from the kernel, as far as that shows without tracing."""

from mprk_service.problems.problem import Problem

MOST_OPERATIONS = 20_000
"""In Radau's two bodies. Beyond that, compiling them takes as long as SciPy does for a sweep."""
_FOR_A_SPECIES, _EVALUATIONS = 500, 9


def may_suit(problem: Problem) -> bool:
    """Switches in the state are left to SciPy."""
    least = _FOR_A_SPECIES * len(problem.species) + _EVALUATIONS * len(problem.rates.code)
    return least <= MOST_OPERATIONS and not problem.switches.in_state
