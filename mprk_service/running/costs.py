"""Rough estimates of time. They size batches; no result depends on them."""

from functools import cache

from mprk_service.frontend.build import build_problem
from mprk_service.integration.ensemble import step_cost
from mprk_service.kernel.kernel import MOST_UNROLLED
from mprk_service.limits import UNLIMITED
from mprk_service.model.problem import Problem
from mprk_service.reading.document import from_value
from mprk_service.schemes.family import Method
from mprk_service.schemes.linear.kept_sums import kept_sums
from mprk_service.study.size import factor_operations, solve_operations

# For one operation of one lane, on a core with AVX-512; AVX2 takes twice as long.
_UNROLLED_SECONDS, _TAPED_SECONDS = 0.015e-9, 0.1e-9
_ROOT_OPERATIONS = 50  # for each species
_RESTORE_OPERATIONS = 150  # for each group of species, in a few rounds


def step_seconds(problem: Problem, method: Method) -> float:
    """For one step of one run."""
    evaluations, solves = step_cost(_smallest_problem(), method)
    n, flows = len(problem.species), len(problem.flows)
    solve = solve_operations(problem, method.family.reverses_flows) if solves else 0
    stages = max(solves, evaluations)
    operations = evaluations * len(problem.rates.code) + stages * (solve + 3 * flows + 6 * n)
    if method.family.linearises:
        operations += 2 * (len(problem.rates.code) + factor_operations(problem))
    elif method.family.positive and method.family.conservative and not solves:
        operations += stages * _ROOT_OPERATIONS * n  # BBKS finds a root, and RB takes rounds
    if method.family.restores and (sums := kept_sums(problem)):
        restores = 1 if method.family.linearises else solves
        operations += restores * (10 * n + _RESTORE_OPERATIONS * len(sums.groups))
    if operations > MOST_UNROLLED:
        return operations * _TAPED_SECONDS
    return (operations + 40 * n) * _UNROLLED_SECONDS


@cache
def _smallest_problem() -> Problem:
    """Counts a method's stages without the cost of tracing a large system."""
    written = {"species": {"a": 1}, "flows": {"a ->": "a"}, "t_span": [0, 1]}
    return build_problem(from_value(written, UNLIMITED, "problem").top, {})
