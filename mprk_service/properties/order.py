"""The order of each member of a family, verified on a generic problem.

The step is taken in power series of dt, by the code that runs it, and is held against the series
of the solution term by term. The problem is nonlinear, depends on time, and has sources and sinks;
its numbers are arbitrary, so a term agrees only if it does on every problem. The series are
recorded once with the coefficients as inputs, so a member costs about as much as a short run.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cache, lru_cache, reduce

import numpy as np

from mprk_service.arithmetic.doubles import Array, Indices
from mprk_service.arithmetic.recorder import Recorder
from mprk_service.arithmetic.routine import Op
from mprk_service.arithmetic.vector import Elementwise, Vector, apply
from mprk_service.frontend.build import build_problem
from mprk_service.kernel.body import Program, Values
from mprk_service.kernel.kernel import Kernel, Runs
from mprk_service.limits import UNLIMITED
from mprk_service.model.problem import Problem
from mprk_service.properties.relative_series import RelativeSeries
from mprk_service.properties.series import PowerSeries
from mprk_service.reading.document import from_value
from mprk_service.schemes.family import Family
from mprk_service.schemes.linear.stage import System, Terms
from mprk_service.schemes.own.recipe import Kind, OwnFamily

HIGHEST = 6
"""No higher order is looked for."""
_LEAST_ALLOWANCE = 1e-9  # a smaller term of the error counts as 0, whatever the coefficients
_TERM_ROUND_OFF = 1e-14  # of a term of the error, if no coefficient is above 1
_MOST_ALLOWANCE = 1e-5  # past it, a member rather gets too low an order than too high a one
_MEMBERS_AT_ONCE = 2**14
_SPARE_TERMS = 3  # for quotients of series that start at 0, each of which costs a term
_GENERIC = {
    "parameters": {"size": 1},  # of the values; it only changes their unit
    "species": {"U": 1, "V": 1},
    "definitions": {"u": "U / size", "v": "V / size"},
    "flows": {
        "U -> V": "size * 0.83 * u * (u + 0.57 * v) * exp(0.41 * t)",
        "V -> U": "size * 0.67 * v / (0.9 + u * v + 0.3 * t)",
        "-> U": "size * 0.29 * exp(0.53 * v - 0.71 * t)",
        "-> V": "size * 0.37 * (1.1 + sin(1.3 * t + 0.8 * u))",
        "U ->": "size * 0.43 * u * v",
        "V ->": "size * 0.61 * v^2 * (0.7 + t * u)",
    },
    "t_span": [0, 1],
}
_INVARIANT = 0.73, 1.91  # the coefficients of U and V
_NEWTON_ROUNDS = 3  # each doubles the right terms, from one at least to more than HIGHEST
# Time, u and v. Each species rises from one and falls from the other, which matters to min and max.
STARTS = ((0.31, 1.13, 0.62), (0.17, 0.38, 1.21))


@cache
def generic_problem() -> Problem:
    """Its one parameter is the size of its values."""
    return build_problem(from_value(_GENERIC, UNLIMITED, "problem").top, {})


class _GenericSystem(System):
    """`keep` acts as if the two species were part of a larger problem with an invariant.

    An explicit stage keeps every invariant, so it tells what their share of that one should be.
    """

    def keep(self, base: Vector, terms: Terms, den: Vector) -> Vector:
        x, invariant = self.stage(base, terms, den), base.arithmetic.constant(_INVARIANT)
        target = (invariant * self.explicit_stage(base, terms)).sum()
        for _ in range(_NEWTON_ROUNDS):
            multiplier = (target - (invariant * x).sum()) / (invariant * invariant * x).sum()
            x = x * apply(Op.EXP, invariant * multiplier)
        return x


class Expansion:
    """The generic problem in series of dt: a step's `system`, its start `y`, the `solution`."""

    def __init__(
        self, recorder: Recorder, terms: int, start: Sequence[float], size: float = 1.0
    ) -> None:
        kind = PowerSeries if size == 1 else RelativeSeries
        self.recorder, self.series = recorder, kind(recorder, terms)
        self.vectors = vectors = Elementwise(self.series)
        dt = vectors.vector([self.series.of(recorder.constant(0), recorder.constant(1))])
        self.y, self._t = size * vectors.constant(start[1:]), vectors.constant(start[:1])
        self.system = _GenericSystem(generic_problem(), vectors.constant([size]), self._t, dt)
        self.solution = size * vectors.vector(
            [self.series.of(*map(recorder.constant, row)) for row in _solution(terms, tuple(start))]
        )

    def number(self, node: int) -> Vector:
        """A node of the recorder, as a vector that does not depend on dt."""
        return self.vectors.vector([self.series.of(node)])

    def sizes(self, difference: Vector) -> list[int]:
        """The size of each term, summed over the species."""
        do, sizes = self.recorder.apply, []
        for first, second in zip(*difference.data, strict=True):
            sizes.append(do(Op.ADD, do(Op.ABS, first), do(Op.ABS, second)))
        return sizes


@cache
def _solution(terms: int, start: tuple[float, ...]) -> list[list[float]]:
    """Each species' Taylor coefficients, of which each round of Picard's iteration adds one."""
    if terms == 1:
        return [[value] for value in start[1:]]
    shorter = Expansion(Recorder(0), terms - 1, start)
    system, value_of = shorter.system, shorter.recorder.value_of
    slopes = system.net_change(system.rates(shorter.solution, 1.0)).data
    return [
        [value, *((value_of(term) or 0) / k for k, term in enumerate(slope, 1))]
        for value, slope in zip(start[1:], slopes, strict=True)
    ]


def expanded(
    recorder: Recorder, order: int, differ: Callable[[Expansion], Vector], size: float = 1.0
) -> list[int]:
    """The terms of a difference up to dt^order, over all the starts, in units of their `size`."""
    total = [recorder.constant(0)] * (order + 1)
    for start in STARTS:
        expansion = Expansion(recorder, order + 1, start, size)
        difference = differ(expansion)
        if expansion.series.cancelled:
            expansion = Expansion(recorder, order + 1 + _SPARE_TERMS, start, size)
            difference = differ(expansion)
        sizes = zip(total, expansion.sizes(difference * (1 / size)), strict=False)
        total = [recorder.apply(Op.ADD, *pair) for pair in sizes]
    return total


def highest_possible(family: OwnFamily) -> int:
    """A bound on the order. As in any explicit method, each evaluation gains one at most."""
    return min(HIGHEST, sum(node.action is Kind.RATES for node in family.recipe.nodes))


def allowance(coefficients: Mapping[str, Array], power: int) -> Array:
    """Up to what size each member's term of dt^power is round-off. Large weights leave more."""
    largest = reduce(np.maximum, map(np.abs, coefficients.values()), np.ones(1))
    allowed: Array = np.clip(_TERM_ROUND_OFF * largest**power, _LEAST_ALLOWANCE, _MOST_ALLOWANCE)
    return allowed


@lru_cache(maxsize=32)
def _error_terms(family: OwnFamily, order: int) -> Kernel:
    """From the coefficients to the size of each term of the local error, up to dt^order.

    It is a kernel, which gives the same bits everywhere, so all workers find the same order.
    """
    names = family.recipe.names
    recorder = Recorder(len(names))

    def error(expansion: Expansion) -> Vector:
        given = dict(zip(names, map(expansion.number, recorder.inputs), strict=True))
        return family.step(expansion.system, expansion.y, **given).state - expansion.solution

    routine = recorder.finish(expanded(recorder, order, error))

    def update(v: Values) -> Values:
        return {"terms": v["terms"].arithmetic.call(routine, *(v[name] for name in names))}

    program = Program(update, {"terms": len(routine.outputs)}, dict.fromkeys(names, 1))
    return Kernel(program, taped=True)


def orders(family: Family, members: Array) -> Indices:
    """The order of each member, from an array (parameters, members).

    A built-in family declares it. For an own family it is verified, and is 0 if infeasible.
    """
    if not isinstance(family, OwnFamily):
        order = family.order or np.clip(members[0], 0, 1000)
        return np.broadcast_to(order, members.shape[1]).astype(np.int64)
    found = np.zeros(members.shape[1], dtype=np.int64)
    for first in range(0, len(found), _MEMBERS_AT_ONCE):
        coefficients, feasible = family.tableau(members[:, first : first + _MEMBERS_AT_ONCE])
        part = found[first : first + _MEMBERS_AT_ONCE]
        # Long series cost far more, and few members get that far.
        for order in range(min(3, highest_possible(family)), highest_possible(family) + 1):
            runs = Runs(_error_terms(family, order), len(feasible), coefficients)
            runs.advance(1)
            with np.errstate(all="ignore"):
                agree = [size <= allowance(coefficients, k) for k, size in enumerate(runs["terms"])]
            part[:] = np.where(feasible, np.logical_and.accumulate(agree)[1:].sum(axis=0), 0)
            if part.max() < order:
                break
    return found
