"""What a scheme is made of: rates, stages and blends."""

from collections.abc import Sequence
from typing import TypeAlias

from mprk_service.arithmetic.routine import Op
from mprk_service.arithmetic.vector import Operand, Vector, apply, fma, maximum, minimum
from mprk_service.problems.problem import OUTSIDE, Flow, Problem
from mprk_service.schemes.elimination import elimination

Terms: TypeAlias = Sequence[tuple[Operand, Vector]]
"""Weights with their rates."""


def guard(x: Vector) -> Vector:
    """Keep a denominator away from zero and infinity. The state itself is never guarded."""
    return minimum(maximum(x, 1e-150), 1e150)


def blend(u: Vector, v: Vector, e: Operand) -> Vector:
    """u^(1 - e) v^e. Blends of the same u and v share their logarithm."""
    u, v = guard(u), guard(v)
    return u * apply(Op.EXP2, e * apply(Op.LOG2_RATIO, v, u))


def both_ways(flows: tuple[Flow, ...]) -> tuple[Flow, ...]:
    return flows + tuple(Flow(target, origin) for origin, target in flows)


class System:
    """A problem during one step from t to t + dt."""

    def __init__(self, problem: Problem, parameters: Vector, t: Vector, dt: Vector) -> None:
        self._problem, self._parameters, self._t, self._dt = problem, parameters, t, dt
        self._arithmetic = dt.arithmetic
        self._rates: dict[tuple[Vector, Operand], Vector] = {}
        self.linear_solves = 0

    @property
    def evaluated(self) -> list[Vector]:
        """The rates that the step has asked for, in order."""
        return list(self._rates.values())

    def rates(self, y: Vector, at: Operand = 0.0) -> Vector:
        """The rate of each flow at the state y and the time t + at * dt."""
        key = y, 0.0 if self._problem.autonomous else at
        if key not in self._rates:
            t = self._t if key[1] == 0 else self._t + at * self._dt
            self._rates[key] = self._arithmetic.call(self._problem.rates, t, self._parameters, y)
        return self._rates[key]

    def stage(self, base: Vector, terms: Terms, den: Vector, *, ncs: bool = False) -> Vector:
        """Solve for y = base + (inflows) - (outflows), each flow from j weighted by y_j / den_j.

        With `ncs` the inflows are not weighted. A negative constant weight reverses its flows.
        """
        forward, backward = [], []
        for weight, rates in terms:
            if isinstance(weight, Vector) or weight >= 0:
                forward.append((weight, rates))
            else:
                backward.append((-weight, rates))
        flows = both_ways(self._problem.flows) if backward else self._problem.flows
        amounts = [self._amounts(part) for part in (forward, backward) if part]
        self.linear_solves += not ncs
        routine = elimination(base.size, flows, conservative=not ncs)
        return self._arithmetic.call(routine, base, guard(den), *amounts)

    def explicit_stage(self, base: Vector, terms: Terms) -> Vector:
        return base + self._arithmetic.call(self._problem.net_change, self._amounts(terms))

    def scale_sources(self, rates: Vector, factor: float) -> Vector:
        factors = [factor if flow.origin == OUTSIDE else 1.0 for flow in self._problem.flows]
        return rates * self._arithmetic.constant(factors)

    def _amounts(self, terms: Terms) -> Vector:
        (weight, rates), *others = terms
        total = (weight * self._dt) * rates
        for weight, rates in others:
            total = fma(weight * self._dt, rates, total)
        return total
