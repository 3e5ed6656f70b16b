"""The sparse LU of I - c J, for a Jacobian J and a number c.

Pivots are taken on the diagonal, in a fill-reducing order that is fixed beforehand, so that all
lanes do the same. The matrix is stored with its sign changed, which makes every update a fused
multiply-add. A pivot of zero gives a result that is not finite.

Where c J is beyond 1e14, the identity is lost in round-off, and with it the last pivot of species
that keep their sum. If that pivot comes out as zero, it is given the size of the round-off.
"""

from collections.abc import Sequence
from typing import NamedTuple

from mprk_service.arithmetic.routine import Op, Routine
from mprk_service.problems.problem import Flow
from mprk_service.schemes.ordering import Pivot, pivots
from mprk_service.schemes.table import Table

Entry = tuple[int, int]
"""(row, column)"""


class SparseLU(NamedTuple):
    factor: Routine
    """From (c, the entries of J) to the factors."""
    solve: Routine
    """From (a right-hand side, the factors) to the solution."""


def links(entries: Sequence[Entry]) -> list[Flow]:
    """The pattern, as the ordering takes it."""
    return [Flow(column, row) for row, column in entries if row != column]


def sparse_lu(n: int, entries: Sequence[Entry]) -> SparseLU:
    order = list(pivots(n, links(entries)))
    table = Table(1 + len(entries))
    scale, minus_one, lost, round_off = 0, table.new(), table.new(), table.new()
    columns: list[dict[int, int]] = [{} for _ in range(n)]
    for j in range(n):
        table.add(columns[j], j, minus_one)
    for value, (i, j) in enumerate(entries, start=1):
        table.add_product(columns[j], i, scale, value)
    spare = {}
    for k in sorted({k for _, rows, later in order for k in set(rows) & set(later)}):
        spare[k] = table.write(Op.LESS, table.new(), columns[k][k], lost)
        table.write(Op.MUL, spare[k], spare[k], round_off)
        table.write(Op.MUL, spare[k], spare[k], columns[k][k])
    for k, rows, later in order:
        column = columns[k]
        if k in spare:
            table.write(Op.SELECT, column[k], column[k], column[k], spare[k])
        inverse = table.write(Op.DIV, column[k], minus_one, column[k])
        for i in rows:
            table.write(Op.MUL, column[i], column[i], inverse)
        for j in later:
            for i in rows:
                table.add_product(columns[j], i, column[i], columns[j][k])
    factors = {(i, j): slot for j, column in enumerate(columns) for i, slot in column.items()}
    factor = table.finish({minus_one: -1.0, lost: -1e14, round_off: 2.0**-52}, list(factors.values()))
    return SparseLU(factor, _substitution(order, list(factors)))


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
