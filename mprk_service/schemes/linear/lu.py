"""The sparse LU of I - c J, for a Jacobian J and a number c.

Pivots are taken on the diagonal, in a fill-reducing order that is fixed beforehand, so that all
lanes do the same. The matrix is stored with its sign changed, which makes every update a fused
multiply-add. A pivot of zero gives a result that is not finite.

Where c J is huge, the identity is lost in round-off, and with it the last pivot of species that
keep their sum. Such a pivot is held at the size of the round-off, and `pivot_error` reports it.
"""

from collections.abc import Sequence
from typing import NamedTuple

from mprk_service.arithmetic.recorder import Recorder
from mprk_service.arithmetic.routine import Op, Routine
from mprk_service.model.problem import Flow
from mprk_service.schemes.linear.ordering import Pivot, pivots
from mprk_service.schemes.linear.table import Table

Entry = tuple[int, int]
"""(row, column)"""
_IDENTITY_LOST = 1e14  # beside a diagonal entry of c J that is larger, 1 is mostly round-off
_PIVOT_ROUND_OFF = 2.0**-51  # of a pivot, as a share of the diagonal entry that it came from
_DOUBTFUL_PIVOT = 32 * _PIVOT_ROUND_OFF  # a pivot below this share cannot be trusted


class SparseLU(NamedTuple):
    factor: Routine
    """From (c, the entries of J) to the factors."""
    solve: Routine
    """From (a right-hand side, the factors) to the solution."""
    pivot_error: Routine
    """From (c, the entries of J, the factors) to how many times too small a solution may be,
    where a pivot is mostly round-off; otherwise 0."""


def links(entries: Sequence[Entry]) -> list[Flow]:
    """The entries off the diagonal as flows, which is how `ordering.py` takes a pattern."""
    return [Flow(column, row) for row, column in entries if row != column]


def sparse_lu(n: int, entries: Sequence[Entry]) -> SparseLU:
    """The routines for an n by n Jacobian whose values come in the order of `entries`."""
    order = list(pivots(n, links(entries)))
    table = Table(1 + len(entries))
    scale, minus_one, lost, round_off = 0, table.new(), table.new(), table.new()
    columns: list[dict[int, int]] = [{} for _ in range(n)]
    for j in range(n):
        table.add(columns[j], j, minus_one)
    for value, (i, j) in enumerate(entries, start=1):
        table.add_product(columns[j], i, scale, value)
    # Only a pivot that an earlier one updates can cancel. `least` is its floor, or 0 for none.
    cancelling = sorted({k for _, rows, later in order for k in set(rows) & set(later)})
    least = {}
    for k in cancelling:
        least[k] = table.write(Op.LESS, table.new(), columns[k][k], lost)
        table.write(Op.MUL, least[k], least[k], round_off)
        table.write(Op.MUL, least[k], least[k], columns[k][k])
    for k, rows, later in order:
        column = columns[k]
        if k in least:
            size = table.write(Op.ABS, table.new(), column[k])
            below = table.write(Op.LESS, size, least[k], table.write(Op.NEG, size, size))
            table.write(Op.SELECT, column[k], below, least[k], column[k])
        inverse = table.write(Op.DIV, column[k], minus_one, column[k])
        for i in rows:
            table.write(Op.MUL, column[i], column[i], inverse)
        for j in later:
            for i in rows:
                table.add_product(columns[j], i, column[i], columns[j][k])
    factors = {(i, j): slot for j, column in enumerate(columns) for i, slot in column.items()}
    factor = table.finish(
        {minus_one: -1.0, lost: -_IDENTITY_LOST, round_off: _PIVOT_ROUND_OFF},
        list(factors.values()),
    )
    pivot_error = _pivot_error(cancelling, entries, list(factors))
    return SparseLU(factor, _substitution(order, list(factors)), pivot_error)


def _substitution(order: Sequence[Pivot], factors: Sequence[Entry]) -> Routine:
    n = len(order)
    table, at = Table(n + len(factors)), {entry: slot for slot, entry in enumerate(factors, n)}
    for k, rows, _ in order:
        for i in rows:
            table.write(Op.FMA, i, at[i, k], k, i)
    for k, _, later in reversed(order):
        for j in later:
            table.write(Op.FMA, k, at[k, j], j, k)
        table.write(Op.MUL, k, k, at[k, k])
    return table.finish({}, range(n))


def _pivot_error(
    cancelling: Sequence[int], entries: Sequence[Entry], factors: Sequence[Entry]
) -> Routine:
    recorder = Recorder(1 + len(entries) + len(factors))
    do, one, worst = recorder.apply, recorder.constant(1), recorder.constant(0)
    given = {entry: slot for slot, entry in enumerate(entries, 1)}
    factored = {entry: slot for slot, entry in enumerate(factors, 1 + len(entries))}
    scale = do(Op.MUL, 0, recorder.constant(_DOUBTFUL_PIVOT))
    for diagonal in ((k, k) for k in cancelling if (k, k) in given):
        noise = do(Op.ABS, do(Op.MUL, scale, given[diagonal]))
        doubtful = do(Op.LESS, one, do(Op.MUL, noise, do(Op.ABS, factored[diagonal])))
        worst = do(Op.MAX, do(Op.MUL, doubtful, noise), worst)
    return recorder.finish([worst])
