"""Watch the rates inside the loop, for values that void the guarantee of positivity."""

from functools import reduce

import numpy as np

from mprk_service.arithmetic.doubles import Array
from mprk_service.arithmetic.vector import Vector, maximum, minimum, where
from mprk_service.diagnostics import of_runs
from mprk_service.diagnostics.diagnostic import Diagnostic
from mprk_service.integration.status import Status
from mprk_service.model.problem import OUTSIDE, Problem
from mprk_service.schemes.family import Method
from mprk_service.schemes.linear.stage import System


def lowest_rate(method: Method, system: System, before: Vector) -> Vector:
    """The least of `before` and the step's rates.

    An explicit method's rates go negative with its state, which is no fault of the problem.
    """
    if not method.family.positive:
        return before
    return minimum(reduce(minimum, system.evaluated).min(), before)


def highest_rate(problem: Problem, system: System, before: Vector) -> Vector:
    """The greatest of `before` and the step's rates, if the problem has a sink.

    An infinite sink would just empty its species. Any other infinite rate shows in the state.
    """
    if all(flow.target != OUTSIDE for flow in problem.flows):
        return before
    return maximum(reduce(maximum, system.evaluated).max(), before)


def first_negative(method: Method, system: System) -> Vector:
    """The first rates with a negative one among them: later ones may only be its consequence."""
    first, *later = system.evaluated
    if not method.family.positive:
        return abs(first)
    return reduce(lambda kept, rates: where(kept.min() < 0, kept, rates), later, first)


def step_status(problem: Problem, system: System, rates: Vector, y: Vector) -> Vector:
    """The Status after a step to y. `rates` are those of `first_negative`."""
    size = highest_rate(problem, system, y.arithmetic.constant([0.0])) + abs(y).sum()
    finite = where(size < np.inf, Status.OK, Status.NOT_FINITE)
    return where(rates.min() < 0, Status.NEGATIVE_RATE, finite)


def explain_trouble(problem: Problem, status: Status, t: float, rates: Array) -> Diagnostic | None:
    """For a `step_status` of the step from t, with the rates of `first_negative`."""
    if status is Status.NEGATIVE_RATE:
        flow = int(np.nanargmin(rates))
        return of_runs.NEGATIVE_RATE(flow=problem.flow_name(flow), rate=rates[flow], t=t)
    return of_runs.NOT_FINITE(t=t) if status is Status.NOT_FINITE else None
