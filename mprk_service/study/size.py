"""How large a study's runs are, roughly. Limits and plans use it; no result depends on it."""

import sys
from collections.abc import Collection
from dataclasses import replace

from mprk_service.arithmetic.duals import TooDenseError
from mprk_service.errors import InputError
from mprk_service.integration.stepping import Adaptive, Stepping
from mprk_service.model.per_problem import per_problem
from mprk_service.model.problem import Problem
from mprk_service.reading.field import Field
from mprk_service.schemes.family import Family
from mprk_service.schemes.linear.jacobian import jacobian_pattern
from mprk_service.schemes.linear.kept_sums import kept_sums
from mprk_service.schemes.linear.lu import links
from mprk_service.schemes.linear.ordering import solve_cost
from mprk_service.schemes.linear.stage import both_ways
from mprk_service.schemes.own.recipe import OwnFamily


@per_problem
def solve_operations(problem: Problem, reverses: bool, stop_above: int = sys.maxsize) -> int:
    """The operations in one stage's linear solve. Counting ends once it is past `stop_above`.

    `reverses` says whether the scheme also runs flows backwards.
    """
    flows = both_ways(problem.flows) if reverses else problem.flows
    return solve_cost(len(problem.species), flows, stop_above)


@per_problem
def factor_operations(problem: Problem, stop_above: int = sys.maxsize) -> int:
    """The same for the LU of a matrix with the Jacobian's pattern."""
    try:
        pattern = jacobian_pattern(problem, stop_above)
    except TooDenseError:
        return stop_above + 1
    return solve_cost(len(problem.species), links(pattern), stop_above)


def check_fill(field: Field, problem: Problem, families: Collection[Family]) -> None:
    """Refuse the problem's field if one of the families needs too large a linear solve."""
    most = field.limits.fill
    solving = (family for family in families if family.positive or isinstance(family, OwnFamily))
    for reverses in {family.reverses_flows for family in solving}:
        field.limit("fill", solve_operations(problem, reverses, most))
    if any(family.restores for family in families) and (sums := kept_sums(problem)):
        field.limit("fill", sums.operations(most))
    if name := next((family.name for family in families if family.linearises), None):
        try:
            field.limit("fill", factor_operations(problem, most))
        except InputError as error:
            (fault,) = error.faults
            message = (
                f"its Jacobian is too dense for {name}: {fault.message} "
                "The MPRK schemes need no Jacobian."
            )
            raise InputError(replace(fault, message=message)) from None


def expected_steps(stepping: Stepping, problem: Problem, order: int) -> float:
    """The steps of one run: counted if they are fixed, and a rough guess if they are adaptive."""
    if isinstance(stepping, Adaptive):
        return min(stepping.max_steps, float(100 * stepping.rtol ** (-1 / max(2, order - 1))))
    return stepping.count(problem)
