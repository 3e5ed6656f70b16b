"""How large a study's runs are, roughly. Limits and plans use it; no result depends on it."""

import sys
from functools import lru_cache

from mprk_service.integration.stepping import Adaptive, Stepping
from mprk_service.problems.problem import Problem
from mprk_service.schemes.ordering import solve_cost
from mprk_service.schemes.stage import both_ways


@lru_cache(maxsize=256)
def solve_operations(problem: Problem, reverses: bool, stop_above: int = sys.maxsize) -> int:
    flows = both_ways(problem.flows) if reverses else problem.flows
    return solve_cost(len(problem.species), flows, stop_above)


def expected_steps(stepping: Stepping, problem: Problem, order: int) -> float:
    if isinstance(stepping, Adaptive):
        return min(stepping.max_steps, float(100 * stepping.rtol ** (-1 / max(2, order - 1))))
    return stepping.count(problem)
