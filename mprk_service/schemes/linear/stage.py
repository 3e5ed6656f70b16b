"""What a scheme is made of: rates, stages and blends."""

from collections.abc import Sequence
from functools import reduce
from operator import add
from typing import NamedTuple, TypeAlias

from mprk_service.arithmetic.routine import GUARD, Op
from mprk_service.arithmetic.vector import (
    Operand,
    Vector,
    apply,
    fma,
    maximum,
    minimum,
    sqrt,
    where,
)
from mprk_service.model.problem import OUTSIDE, Flow, Problem
from mprk_service.model.signed import if_signed
from mprk_service.model.thresholds import SMALLEST_FOLLOWED
from mprk_service.schemes.linear.elimination import elimination
from mprk_service.schemes.linear.jacobian import Derivatives
from mprk_service.schemes.linear.kept_sums import kept_sums
from mprk_service.schemes.linear.restore import restore

Terms: TypeAlias = Sequence[tuple[Operand, Vector]]
"""Weights with their rates."""
LARGEST_SIMPLE_EXPONENT = 4
"""Whole and half exponents up to this size are multiplied out, which costs less than a power."""


def guard(x: Vector) -> Vector:
    """Keep a denominator away from zero and infinity. The state itself is never guarded."""
    return minimum(maximum(x, GUARD[0]), GUARD[1])


def blend(u: Vector, v: Vector, e: Operand) -> Vector:
    """u^(1 - e) v^e. Blends of the same u and v share their logarithm, if they need one."""
    if isinstance(e, Vector) or 2 * e % 1 or abs(e) > LARGEST_SIMPLE_EXPONENT:
        u, v = guard(u), guard(v)
        return u * apply(Op.EXP2, e * apply(Op.LOG2_RATIO, v, u))
    if e < 1 / 2:
        u, v, e = v, u, 1 - e
    if e == 1:
        return v
    u, v = guard(u), guard(v)
    if e == 1 / 2:
        return sqrt(u * v)
    ratio = v / u
    result = v * sqrt(ratio) if e % 1 else v
    for _ in range(int(e) - 1):
        result = result * ratio
    return result


def _without_zeros(terms: Terms) -> Terms:
    """One term stays if all weights are 0."""
    return [term for term in terms if isinstance(term[0], Vector) or term[0] != 0] or terms[:1]


def weighted_sum(terms: Terms) -> Vector:
    """The sum of weight * vector, from left to right."""
    (weight, vector), *others = _without_zeros(terms)
    total = weight * vector
    for weight, vector in others:
        total = fma(weight, vector, total)
    return total


def both_ways(flows: tuple[Flow, ...]) -> tuple[Flow, ...]:
    """The flows, and then each of them reversed."""
    return flows + tuple(Flow(target, origin) for origin, target in flows)


class Evaluation(NamedTuple):
    """The rate of each flow at a time and a state."""

    t: Vector
    y: Vector
    rates: Vector


class System:
    """A problem during one step from t to t + dt.

    Rates are taken at times within `window`, which keeps a step on its own side of a switch.
    `known` is an evaluation at the step's start that need not be done again.
    """

    def __init__(
        self,
        problem: Problem,
        parameters: Vector,
        t: Vector,
        dt: Vector,
        window: tuple[Vector, Vector] | None = None,
        known: Evaluation | None = None,
    ) -> None:
        self._problem, self._parameters, self._t, self.dt = problem, parameters, t, dt
        self._arithmetic, self._window = dt.arithmetic, window
        self._evaluations: dict[tuple[Vector, Operand], Evaluation] = {}
        if known:
            self._evaluations[known.y, 0.0] = known
        self.linear_solves = 0
        self.restores_stages = False
        """If so, each Patankar stage is followed by `restore`."""
        self._restore_failures: list[Vector] = []
        self._has_lifted = False

    @property
    def problem(self) -> Problem:
        return self._problem

    @property
    def evaluations(self) -> list[Evaluation]:
        """The evaluations of the rates that the step has asked for, in order."""
        return list(self._evaluations.values())

    @property
    def evaluated(self) -> list[Vector]:
        """The rates of those evaluations."""
        return [evaluation.rates for evaluation in self.evaluations]

    def time(self, at: Operand = 0.0) -> Vector:
        """t + at * dt, held within the window."""
        t = self._t if at == 0 else self._t + at * self.dt
        return minimum(maximum(t, self._window[0]), self._window[1]) if self._window else t

    def rates(self, y: Vector, at: Operand = 0.0) -> Vector:
        """The rate of each flow at the state y and the time t + at * dt."""
        key = y, 0.0 if self._problem.autonomous else at
        if key not in self._evaluations:
            t = self.time(key[1])
            rates = self._arithmetic.call(self._problem.rates, t, self._parameters, y)
            self._evaluations[key] = Evaluation(t, y, rates)
        return self._evaluations[key].rates

    def reaction_rates(self, y: Vector, at: Operand = 0.0) -> Vector:
        """The same for each reaction. It counts, and is watched, as an evaluation of `rates`."""
        self.rates(y, at)
        t = self.time(0.0 if self._problem.autonomous else at)
        return self._arithmetic.call(self._problem.reaction_rates, t, self._parameters, y)

    def stage(self, base: Vector, terms: Terms, den: Vector, *, ncs: bool = False) -> Vector:
        """Solve for y = base + (inflows) - (outflows), each flow from j weighted by y_j / den_j.

        With `ncs` the inflows are not weighted. A negative constant weight reverses its flows.
        A flow from a signed species has no weight, so that species' denominator is not read.
        """
        forward, backward = [], []
        for weight, rates in terms:
            if isinstance(weight, Vector) or weight >= 0:
                forward.append((weight, rates))
            else:
                backward.append((-weight, rates))
        amounts = [self._amounts(part) for part in (forward, backward) if part]
        new = self._patankar_solve(base, amounts, den, ncs=ncs)
        return self._lifted(self._restore(new, base)) if self.restores_stages else new

    def keep(self, base: Vector, terms: Terms, den: Vector) -> Vector:
        """A stage that has all the invariants of its base."""
        return self._lifted(self._restore(self.stage(base, terms, den), base))

    def signed_stage(self, base: Vector, amounts: Vector, den: Vector) -> Vector:
        """The stage that moves these amounts along the flows. A negative one runs backwards."""
        forward = apply(Op.POSITIVE_PART, amounts)
        new = self._patankar_solve(base, [forward, forward - amounts], den, ncs=False)
        return self._restore(new, base) if self.restores_stages else new

    def _patankar_solve(
        self, base: Vector, amounts: list[Vector], den: Vector, *, ncs: bool
    ) -> Vector:
        flows = both_ways(self._problem.flows) if len(amounts) > 1 else self._problem.flows
        if not ncs:
            self.linear_solves += 1
        routine = elimination(base.size, flows, self._problem.signed, conservative=not ncs)
        if self._problem.masses is None:
            return self._arithmetic.call(routine, base, guard(den), *amounts)
        masses = self._arithmetic.constant(self._problem.masses)
        return self._arithmetic.call(routine, base * masses, guard(den * masses), *amounts) / masses

    def _restore(self, stage: Vector, base: Vector) -> Vector:
        sums = kept_sums(self._problem)
        if sums is None:
            return stage
        state, failure = restore(sums, stage, base, self._parameters)
        self._restore_failures.append(failure)
        return state

    def _lifted(self, restored: Vector) -> Vector:
        """At least the guard, so that later stages see the outflows of a species that was 0."""
        if kept_sums(self._problem) is None:
            return restored
        self._has_lifted = True
        return if_signed(self._problem, restored, maximum(GUARD[0], restored))

    def finish(self, y: Vector, new: Vector) -> Vector:
        """The state after the step from y, once all its stages are taken.

        It is NaN if any `restore` has failed, which the guard of a denominator would hide.
        """
        if self._has_lifted:  # an absent species must not grow from the guard
            absent = (y <= 0) & (new < SMALLEST_FOLLOWED)
            new = if_signed(self._problem, new, where(absent, 0.0, new))
        return new + reduce(add, self._restore_failures) if self._restore_failures else new

    def guard(self, x: Vector) -> Vector:
        """For a denominator that serves as a state too. A signed species stays as it is."""
        return if_signed(self._problem, x, guard(x))

    def blend(self, u: Vector, v: Vector, e: Operand) -> Vector:
        """Likewise. A signed species gets (1 - e) u + e v, which is a state at the same time."""
        return if_signed(self._problem, fma(e, v - u, u), blend(u, v, e))

    def explicit_stage(self, base: Vector, terms: Terms) -> Vector:
        """The stage of a Runge-Kutta method, without Patankar weights."""
        return base + self.net_change(self._amounts(terms))

    def net_change(self, amounts: Vector) -> Vector:
        """How each species changes if these amounts move along the flows."""
        return self._arithmetic.call(self._problem.net_change, amounts)

    def derivatives(self, y: Vector) -> Derivatives:
        """The derivatives of the rates at y and the time of the step's start."""
        return Derivatives(self._problem, self.time(), self._parameters, y)

    def with_mass_of(self, y: Vector, state: Vector) -> Vector:
        """In a closed problem, `state` scaled so that its mass is that of y."""
        if not self._problem.closed:
            return state
        masses = self._arithmetic.constant(self._problem.masses or (1.0,))
        if self._problem.signed:  # the mass may be 0, so each species moves by its own size
            lacking = ((y - state) * masses).sum()
            return fma(abs(state), lacking / guard((abs(state) * masses).sum()), state)
        return state * (guard((y * masses).sum()) / guard((state * masses).sum()))

    def scale_sources(self, rates: Vector, factor: float) -> Vector:
        """The rates, with those of flows that have no Patankar weight multiplied by `factor`."""
        unweighted = {OUTSIDE, *self._problem.signed}
        factors = [factor if flow.origin in unweighted else 1.0 for flow in self._problem.flows]
        return rates * self._arithmetic.constant(factors)

    def _amounts(self, terms: Terms) -> Vector:
        return weighted_sum([(weight * self.dt, rates) for weight, rates in _without_zeros(terms)])
