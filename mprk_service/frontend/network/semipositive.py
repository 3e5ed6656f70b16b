"""A basis of invariants that a modeller recognises: sums of few species, none with a minus.

The invariants without a negative weight form a cone. Its edges are those from which no species can
be left out, such as the total of one element. They are found by the double description method.
"""

from collections.abc import Iterable, Sequence
from itertools import product

from mprk_service.frontend.network.linear_algebra import Row, eliminate

_WORK = 2_000_000
"""Comparisons of two sums. The number of edges can grow exponentially."""


def semipositive_basis(basis: Sequence[Row]) -> list[Row] | None:
    """As many non-negative sums as can be, the shortest first; None if that takes too much work.

    In `basis`, each sum has a species with a positive weight that no other has.
    """
    if all(min(row.values()) > 0 for row in basis):
        return list(basis)
    edges = _edges(basis)
    if edges is None:
        return None
    return independent([*sorted(edges, key=_plainness), *sorted(basis, key=_plainness)])


def _plainness(row: Row) -> tuple[int, int, list[int]]:
    return len(row), sum(map(abs, row.values())), sorted(row)


def _edges(basis: Sequence[Row]) -> list[Row] | None:
    """Start from the cone that the basis spans, and cut it by one species' sign after another."""
    edges, work = list(basis), _WORK
    while unsettled := {i for row in edges for i, weight in row.items() if weight < 0}:
        species = min(unsettled)
        above = [row for row in edges if row.get(species, 0) > 0]
        below = [row for row in edges if row.get(species, 0) < 0]
        work -= len(edges) * (len(unsettled) + len(above) * len(below))
        if work < 0:
            return None
        supports = [row.keys() - unsettled for row in edges]
        edges = [row for row in edges if row.get(species, 0) >= 0]
        for first, second in product(above, below):
            # Two edges are neighbours if no third one lies within their species.
            both = (first.keys() | second.keys()) - unsettled
            if sum(support <= both for support in supports) == 2:
                edges.append(eliminate(species, second, first))
    return edges


def independent(rows: Iterable[Row]) -> list[Row]:
    """Each row that is no combination of those before it."""
    kept, reduced = [], list[tuple[int, Row]]()
    for row in rows:
        rest = row
        for pivot, other in reduced:
            if pivot in rest:
                rest = eliminate(pivot, rest, other)
        if rest:
            kept.append(row)
            reduced.append((min(rest), rest))
    return kept
