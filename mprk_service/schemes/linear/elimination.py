"""The linear solve of a stage, without subtraction (Grassmann, Taksar and Heyman, 1985).

With y_j = den_j x_j, the matrix has the off-diagonal entries -A_ij and the known column sums
den_j + (sinks of j). Those sums are kept as one more row, OUTSIDE, and the right-hand side as one
more column, so that one update serves all three. A pivot is the sum of its column. Only
non-negative numbers are added, multiplied and divided, so the result is non-negative and accurate
in every component, at any step size.

A flow that leaves a signed species has no weight. Its amount is taken from that species' right-hand
side, and is a source for its receiver. So that species feeds no other, and its sign reaches none.
"""

from functools import lru_cache

from mprk_service.arithmetic.routine import Op, Routine
from mprk_service.model.problem import OUTSIDE, Flow
from mprk_service.schemes.linear.ordering import pivots
from mprk_service.schemes.linear.table import Table


@lru_cache(maxsize=16)
def elimination(
    n_species: int, flows: tuple[Flow, ...], signed: tuple[int, ...], *, conservative: bool
) -> Routine:
    """The routine from (base, denominators, dt times each flow's rate) to the stage's state."""
    n, n_inputs = n_species, 2 * n_species + len(flows)
    table = Table(n_inputs)
    one = table.new()
    b = {i: i for i in range(n)}
    unweighted = set(signed)
    for amount, flow in enumerate(flows, start=2 * n):
        if flow.origin in unweighted:
            table.write(Op.SUB, b[flow.origin], b[flow.origin], amount)
    flows = tuple(f._replace(origin=OUTSIDE) if f.origin in unweighted else f for f in flows)
    losing = {flow.origin for flow in flows}
    den = [n + j if j in losing else one for j in range(n)]
    columns: list[dict[int, int]] = [{} for _ in range(n)]
    for j in range(n):
        table.add(columns[j], OUTSIDE, den[j])
    for amount, (origin, target) in enumerate(flows, start=2 * n):
        if origin != OUTSIDE:
            table.add(columns[origin], target if conservative else OUTSIDE, amount)
        if target != OUTSIDE and (origin == OUTSIDE or not conservative):
            table.add(b, target, amount)

    order, inverse = list(pivots(n, flows if conservative else ())), {}
    for k, rows, later in order:
        column, pivot = columns[k], columns[k][OUTSIDE]
        for i in rows:
            pivot = table.write(Op.ADD, table.new() if i == rows[0] else pivot, pivot, column[i])
        if not later:  # x_k is known at once, which saves a multiplication for each entry
            table.write(Op.DIV, b[k], b[k], pivot)
            for i in rows:
                table.add_product(b, i, column[i], b[k])
            continue
        inverse[k] = table.write(Op.DIV, table.new(), one, pivot)
        for i in (*rows, OUTSIDE):
            table.write(Op.MUL, column[i], column[i], inverse[k])
        for j in later:
            for i in (*rows, OUTSIDE):
                if i != j:
                    table.add_product(columns[j], i, column[i], columns[j][k])
        for i in rows:
            table.add_product(b, i, column[i], b[k])
    for k, _, later in reversed(order):
        for j in later:
            table.add_product(b, k, columns[j][k], b[j])
        if later:
            table.write(Op.MUL, b[k], b[k], inverse[k])
    outputs = [table.write(Op.MUL, table.new(), b[j], den[j]) for j in range(n)]
    return table.finish({one: 1.0}, outputs)
