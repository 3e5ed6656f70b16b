"""The exact derivatives of a problem's rates, by running their routine on dual numbers.

A rate may depend on any species, so the Jacobian's pattern follows from the derivatives and not
from the flows. A derivative that is not finite, such as that of sqrt(y) at 0, counts as zero.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from math import inf
from typing import NamedTuple

from mprk_service.arithmetic.duals import Dual, Duals
from mprk_service.arithmetic.operations import Trait, having
from mprk_service.arithmetic.recorder import Recorder
from mprk_service.arithmetic.routine import Op, Routine, Scalars, T
from mprk_service.arithmetic.vector import Vector
from mprk_service.model.problem import OUTSIDE, Problem
from mprk_service.schemes.linear.lu import Entry, SparseLU, sparse_lu

_POLYNOMIAL = having(Trait.POLYNOMIAL)


class Derivatives:
    """The derivatives of the rates at one time and state. `by_time` is None if t is unused."""

    def __init__(self, problem: Problem, t: Vector, parameters: Vector, y: Vector) -> None:
        self._routines, self._call = _routines(problem), y.arithmetic.call
        self._by_state = self._call(self._routines.by_state, t, parameters, y)
        self.by_time = (
            None if problem.autonomous else self._call(self._routines.by_time, t, parameters, y)
        )

    def along(self, direction: Vector) -> Vector:
        """How each rate changes as the state moves by `direction`."""
        return self._call(self._routines.along, self._by_state, direction)

    def solver(self, c: Vector) -> tuple[Callable[[Vector], Vector], Vector]:
        """A function from b to the x with (I - c J) x = b, and its `SparseLU.pivot_error`."""
        lu, jacobian = self._routines.lu, self._call(self._routines.jacobian, self._by_state)
        factors = self._call(lu.factor, c, jacobian)
        pivot_error = self._call(lu.pivot_error, c, jacobian, factors)
        return lambda b: self._call(lu.solve, b, factors), pivot_error


def jacobian_pattern(problem: Problem, budget: float = inf) -> list[Entry]:
    """The entries that can be non-zero. Raises TooDenseError past `budget` operations."""
    rates = _differentiate(
        problem, problem.rates, _MayDiverge(), [False] * problem.rates.n_inputs, budget
    )
    return list(dict.fromkeys(entry for _, entry, _ in _contributions(problem, _slopes(rates))))


def jacobian_routine(
    problem: Problem, rates: Routine, budget: float = inf
) -> tuple[Routine, list[Entry]]:
    """From the inputs of `rates` to the entries that can be non-zero, which may be infinite.

    `rates` are the problem's, or take more inputs after those. Raises TooDenseError.
    """
    recorder = Recorder(rates.n_inputs)
    duals = _differentiate(problem, rates, recorder, recorder.inputs, budget)
    slopes = _slopes(duals)
    sums, entries = _jacobian(problem, slopes)
    values = sums.replay(recorder, [duals[flow].slopes[j] for flow, j in slopes])
    return recorder.finish(values), entries


class _Routines(NamedTuple):
    by_state: Routine
    by_time: Routine
    along: Routine
    jacobian: Routine
    lu: SparseLU


class _MayDiverge:
    """Its numbers say whether a value is more than a polynomial, and so may not be finite."""

    def constant(self, value: float) -> bool:
        return False

    def apply(self, op: Op, *args: bool) -> bool:
        return op not in _POLYNOMIAL or any(args)


def _differentiate(
    problem: Problem, rates: Routine, scalars: Scalars[T], inputs: Sequence[T], budget: float = inf
) -> list[Dual[T]]:
    """The rates, with slopes by the index of a species, and by OUTSIDE for the time."""
    duals, given = Duals(scalars, budget), [Dual(value, {}) for value in inputs]
    given[0] = duals.variable(inputs[0], OUTSIDE)
    for j, at in enumerate(range(1 + len(problem.parameters), problem.rates.n_inputs)):
        given[at] = duals.variable(inputs[at], j)
    return rates.replay(duals, given)


def _slopes(rates: Sequence[Dual[T]]) -> list[tuple[int, int]]:
    """(flow, species) of each derivative by the state that can be non-zero."""
    return [(flow, j) for flow, rate in enumerate(rates) for j in rate.slopes if j != OUTSIDE]


def _contributions(
    problem: Problem, slopes: Sequence[tuple[int, int]]
) -> Iterator[tuple[int, Entry, Op]]:
    """A slope's position, an entry of the Jacobian, and whether it is added or taken there."""
    for position, (flow, j) in enumerate(slopes):
        for i, op in zip(problem.flows[flow], (Op.SUB, Op.ADD), strict=True):
            if i != OUTSIDE:
                yield position, (i, j), op


@lru_cache(maxsize=16)
def _routines(problem: Problem) -> _Routines:
    recorder = Recorder(problem.rates.n_inputs)
    rates = _differentiate(problem, problem.rates, recorder, recorder.inputs)
    slopes, zero = _slopes(rates), recorder.constant(0)
    by_state = recorder.finish([rates[flow].slopes[j] for flow, j in slopes])
    by_time = recorder.finish([rate.slopes.get(OUTSIDE, zero) for rate in rates])
    jacobian, entries = _jacobian(problem, slopes)
    lu = sparse_lu(len(problem.species), entries)
    return _Routines(_finite(by_state), _finite(by_time), _along(problem, slopes), jacobian, lu)


def _finite(routine: Routine) -> Routine:
    """The same routine, with 0 for each output that is not finite."""
    recorder = Recorder(routine.n_inputs)
    do, zero, infinity = recorder.apply, recorder.constant(0), recorder.constant(inf)
    values = routine.replay(recorder, recorder.inputs)
    may_diverge = routine.replay(_MayDiverge(), [False] * routine.n_inputs)
    return recorder.finish(
        [
            do(Op.SELECT, do(Op.LESS, do(Op.ABS, x), infinity), x, zero) if check else x
            for x, check in zip(values, may_diverge, strict=True)
        ]
    )


def _along(problem: Problem, slopes: Sequence[tuple[int, int]]) -> Routine:
    recorder = Recorder(len(slopes) + len(problem.species))
    change = [recorder.constant(0)] * len(problem.flows)
    for position, (flow, j) in enumerate(slopes):
        change[flow] = recorder.apply(Op.FMA, position, len(slopes) + j, change[flow])
    return recorder.finish(change)


def _jacobian(problem: Problem, slopes: Sequence[tuple[int, int]]) -> tuple[Routine, list[Entry]]:
    recorder = Recorder(len(slopes))
    sums: defaultdict[Entry, int] = defaultdict(lambda: recorder.constant(0))
    for position, entry, op in _contributions(problem, slopes):
        sums[entry] = recorder.apply(op, sums[entry], position)
    masses = problem.masses or (1.0,) * len(problem.species)
    values = [
        recorder.apply(Op.MUL, x, recorder.constant(1 / masses[i])) for (i, _), x in sums.items()
    ]
    return recorder.finish(values), list(sums)
