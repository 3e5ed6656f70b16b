"""Give a state v the invariants of a state b, by the least change in relative entropy.

With the kept sums as the rows of E, that state is x = v exp(E' lambda), where E x = E b. Newton's
method finds it from x = v, with a damping under which every round comes closer:

    z = E' (E diag(x) E')^-1 (E b - E x)
    x = x exp(a z),   a = log(1 + max z) / max z,  or 1 if no z is positive

A signed species moves by s a z instead, and has s = |v| + |b| in the matrix.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache, reduce
from itertools import combinations_with_replacement
from operator import add, or_
from typing import NamedTuple, TypeAlias

from mprk_service.arithmetic.loops import iterate
from mprk_service.arithmetic.recorder import Recorder
from mprk_service.arithmetic.routine import GUARD, Op, Routine
from mprk_service.arithmetic.vector import (
    Elementwise,
    Operand,
    Vector,
    apply,
    fma,
    maximum,
    minimum,
    where,
)
from mprk_service.schemes.linear.kept_sums import Group, KeptSums, Varying
from mprk_service.schemes.linear.ordering import pivots

Numbers: TypeAlias = Sequence[Vector]
"""Vectors of size 1."""

MOST_ROUNDS = 1000
"""A round shrinks a total that is far too large by e, and the guards are e^690 apart."""
_ROUNDING = 2.0**-53  # relative, of one operation
_ABSENT = 1e-140  # a sum that is off by less holds only guards, and is worth no round
_SHIFT = 1e-15  # of each diagonal entry, so that no pivot is only round-off
_LEAST_TOTAL = 1e-200  # no round takes a total lower, since it could not return from an underflow
# Round-off can keep a sum just outside its tolerance. So each round widens that a little.
_SLACK_GROWTH, _MOST_SLACK = 1.02, 32.0


class Restored(NamedTuple):
    state: Vector
    failure: Vector
    """0, or NaN if no such state was found."""


def restore(sums: KeptSums, v: Vector, b: Vector, parameters: Vector) -> Restored:
    """It is v to the last bit if v is right to round-off. What is 0 in v and b stays 0."""
    call, routines = v.arithmetic.call, _routines(sums, v.size)
    targets = call(routines.targets, v.arithmetic.constant([0.0]), parameters, b)
    start = call(routines.start, v, b)

    def one_round(totals: Vector, slack: Vector, targets: Vector) -> tuple[list[Vector], Vector]:
        new = totals.arithmetic.call(routines.newton, totals, targets, slack)
        slack = minimum(_SLACK_GROWTH * slack, _MOST_SLACK)
        return [new, slack], totals.arithmetic.call(routines.is_off, new, targets, slack)

    no_slack = v.arithmetic.constant([1.0])
    needed = call(routines.is_off, start, targets, no_slack)
    (totals, _), unfinished = iterate(
        one_round, [start, no_slack], [targets], needed=needed, most=MOST_ROUNDS, polishing=1
    )
    failure = fma(0.0, totals.sum(), where(unfinished, math.nan, 0.0))
    return Restored(call(routines.rescale, v, b, start, totals), failure)


class _Routines(NamedTuple):
    """The `totals` are those of the groups, and then the s of each signed group."""

    targets: Routine
    """From (t, parameters, b) to E b, and then the varying coefficients."""
    start: Routine
    """From (v, b) to the first totals."""
    is_off: Routine
    """From (totals, targets, slack) to whether a sum is off by more than slack times round-off."""
    newton: Routine
    """From the same to the next totals."""
    rescale: Routine
    """From (v, b, the first totals, the last totals) to the state."""


@lru_cache(maxsize=16)
def _routines(sums: KeptSums, n: int) -> _Routines:
    n_totals = len(sums.groups) + sum(group.signed for group in sums.groups)
    n_targets = sums.count + len(sums.varying.outputs)
    return _Routines(
        _recorded(lambda given, b: _targets(sums, given, b), sums.varying.n_inputs - n, n),
        _recorded(lambda v, b: _start(sums.groups, v, b), n, n),
        _recorded(lambda *given: [_Newton(sums, *given).is_off()], n_totals, n_targets, 1),
        _recorded(lambda *given: _Newton(sums, *given).next_totals(), n_totals, n_targets, 1),
        _recorded(lambda *given: _rescale(sums.groups, *given), n, n, n_totals, n_totals),
    )


def _recorded(function: Callable[..., Numbers], *sizes: int) -> Routine:
    recorder = Recorder(sum(sizes))
    vectors, nodes = Elementwise(recorder), iter(recorder.inputs)
    arguments = [[vectors.vector([next(nodes)]) for _ in range(size)] for size in sizes]
    return recorder.finish([number.data[0] for number in function(*arguments)])


def _columns(sums: KeptSums, varying: Numbers) -> list[dict[int, Operand]]:
    """Those of E, one for each group."""
    return [
        {k: varying[c.position] if isinstance(c, Varying) else c for k, c in coefficients.items()}
        for _, coefficients, _ in sums.groups
    ]


def _product(columns: Sequence[dict[int, Operand]], x: Numbers) -> dict[int, Vector]:
    """The matrix with these columns times x, by row."""
    rows: dict[int, Vector] = {}
    for column, value in zip(columns, x, strict=True):
        for k, coefficient in column.items():
            rows[k] = fma(coefficient, value, rows.get(k, 0.0))
    return dict(sorted(rows.items()))


def _size(number: Operand) -> Operand:
    return abs(number) if isinstance(number, Vector) else math.fabs(number)


def _sum(numbers: Iterable[Vector]) -> Vector:
    return reduce(add, numbers)


def _targets(sums: KeptSums, time_and_parameters: Numbers, b: Numbers) -> Numbers:
    vectors = b[0].arithmetic
    nodes = vectors.call(sums.varying, *time_and_parameters, *b).data
    varying = [Vector(vectors, 1, [node]) for node in nodes]
    totals = [_sum(b[i] for i in group.species) for group in sums.groups]
    return [*_product(_columns(sums, varying), totals).values(), *varying]


def _weight(group: Group, v: Vector, b: Vector) -> Vector:
    """How freely a species moves. One that was used up can return, but no absent one appears."""
    return abs(v) + abs(b) if group.signed else where(v + b, maximum(GUARD[0], v), 0.0)


def _start(groups: Sequence[Group], v: Numbers, b: Numbers) -> Numbers:
    totals, scales = [], []
    for group in groups:
        weight = _sum(_weight(group, v[i], b[i]) for i in group.species)
        totals.append(_sum(v[i] for i in group.species) if group.signed else weight)
        if group.signed:
            scales.append(weight)
    return totals + scales


def _rescale(
    groups: Sequence[Group], v: Numbers, b: Numbers, first: Numbers, last: Numbers
) -> Numbers:
    x, scales = list(v), iter(first[len(groups) :])
    for group, old, new in zip(groups, first, last, strict=False):
        moved = new - old
        factor = moved / next(scales) if group.signed else new / old
        for i in group.species:
            scaled = fma(_weight(group, v[i], b[i]), factor, v[i] if group.signed else 0.0)
            x[i] = where(moved, scaled, v[i])
    return x


class _Newton:
    """The equation E x = E b, at some totals x of the groups."""

    def __init__(self, sums: KeptSums, totals: Numbers, targets: Numbers, slack: Numbers) -> None:
        self._sums, self._columns = sums, _columns(sums, targets[sums.count :])
        self._x, self._scales = totals[: len(sums.groups)], totals[len(sums.groups) :]
        pairs, scales = list(zip(sums.groups, self._x, strict=True)), iter(self._scales)
        self._weights = [next(scales) if group.signed else x for group, x in pairs]
        self._residuals = [targets[k] - x for k, x in _product(self._columns, self._x).items()]

        sizes = [
            abs(x) + s if g.signed else x for (g, x), s in zip(pairs, self._weights, strict=True)
        ]
        absolute = [{k: _size(c) for k, c in column.items()} for column in self._columns]
        terms = Counter(k for column in self._columns for k in column)
        # No more than computing the sum leaves, since what is let pass adds up over the steps.
        self._tolerances = [
            fma(slack[0] * ((2 + math.sqrt(terms[k])) * _ROUNDING), size, _ABSENT)
            for k, size in _product(absolute, sizes).items()
        ]

    def is_off(self) -> Vector:
        pairs = zip(self._residuals, self._tolerances, strict=True)
        return reduce(or_, (abs(residual) > tolerance for residual, tolerance in pairs))

    def next_totals(self) -> Numbers:
        groups, multipliers, new = self._sums.groups, self._multipliers(), list(self._x)
        z = [_sum(c * multipliers[k] for k, c in column.items()) for column in self._columns]
        for block in self._sums.blocks:
            damping = _damping([z[g] for g in block if not groups[g].signed])
            for g in block:
                if groups[g].signed:
                    new[g] = fma(self._weights[g], damping * z[g], new[g])
                else:
                    least = minimum(new[g], _LEAST_TOTAL)
                    new[g] = maximum(least, new[g] * apply(Op.EXP, damping * z[g]))
        return [*new, *self._scales]

    def _multipliers(self) -> dict[int, Vector]:
        """(E diag(x) E')^-1 (E b - E x), by sparse symmetric elimination.

        A sum that depends on others, or differs from them only in tiny species, is left with a
        pivot and a residual of round-off. That residual counts as 0, or it would move them wildly.
        """
        matrix: dict[tuple[int, int], Vector] = {}
        for column, weight in zip(self._columns, self._weights, strict=True):
            for (j, first), (k, second) in combinations_with_replacement(column.items(), 2):
                matrix[j, k] = fma(first * second, weight, matrix.get((j, k), 0.0))
        shifts = [fma(_SHIFT, matrix[k, k], _LEAST_TOTAL) for k in range(self._sums.count)]
        residuals, solution, eliminated = list(self._residuals), {}, []
        for k, later, _ in pivots(self._sums.count, self._sums.links):
            inverse = 1 / (maximum(0.0, matrix[k, k]) + shifts[k])
            residual = where(abs(residuals[k]) > self._tolerances[k], residuals[k], 0.0)
            row = {j: matrix[min(j, k), max(j, k)] for j in later}
            factors = {j: apply(Op.NEG, entry * inverse) for j, entry in row.items()}
            for j in later:
                residuals[j] = fma(factors[j], residual, residuals[j])
            for i, j in combinations_with_replacement(later, 2):
                matrix[i, j] = fma(factors[i], row[j], matrix.get((i, j), 0.0))
            solution[k] = residual * inverse
            eliminated.append((k, factors))
        for k, factors in reversed(eliminated):
            for j, factor in factors.items():
                solution[k] = fma(factor, solution[j], solution[k])
        return solution


def _damping(z: Numbers) -> Operand:
    if not z:
        return 1.0
    growth = 1 + maximum(2 * _ROUNDING, reduce(maximum, z))
    return apply(Op.LOG, growth) / (growth - 1)  # the rounding of the sum cancels in the quotient
