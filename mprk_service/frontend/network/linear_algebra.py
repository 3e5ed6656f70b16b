"""The sums of species that a set of reactions leaves unchanged, in exact arithmetic.

Each reaction is a linear equation for the species' weights. Sparse Gaussian elimination on whole
numbers takes the shortest equation first. It solves for a compound in terms of its parts where it
can, so that the sums come out as chemists write them: E + ES, and S + ES + P.
"""

import heapq
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from fractions import Fraction
from typing import TypeAlias

Row: TypeAlias = dict[int, int]
Weights: TypeAlias = dict[int, Fraction]
# The work that is allowed: some to start with, and some for each entry. So time stays linear.
_WORK, _WORK_FOR_AN_ENTRY = 500_000, 100
_TWO_ROUNDINGS = 4e-16
"""Relative: how far a typed constant, after an operation or two, lies from what was meant."""


def as_meant(value: float) -> Fraction:
    """The short decimal or the simple fraction that a double stands for: 0.1, or 1/3."""
    decimal = Fraction(f"{value:.13g}")
    if math.isclose(decimal, value, rel_tol=_TWO_ROUNDINGS):
        return decimal
    simple = Fraction(value).limit_denominator(10**5)
    return simple if math.isclose(simple, value, rel_tol=_TWO_ROUNDINGS) else Fraction(value)


def whole_numbers(row: Mapping[int, int | Fraction]) -> Row:
    """The least multiple of the row that has no fractions."""
    scale = math.lcm(*(value.denominator for value in row.values()))
    return _reduced({i: value.numerator * (scale // value.denominator) for i, value in row.items()})


def _reduced(row: Row) -> Row:
    divisor = math.gcd(*row.values())
    return {i: value // divisor for i, value in row.items() if value}


def null_space(changes: Iterable[Mapping[int, int | Fraction]]) -> dict[int, Weights] | None:
    """A basis of the sums that the reactions leave unchanged; None if it takes too much work.

    It has one sum for each species whose weight is free, in which that has 1 and the other free
    ones 0. Species that nothing changes are left out.
    """
    solved, rest = _join_equal_weights(changes)
    rows: dict[int, Row] = {}
    rows_with: dict[int, set[int]] = defaultdict(set, {min(row): set() for _, row in solved})
    for number, row in enumerate(rest):
        rows[number] = _reduced(row)
        for i in row:
            rows_with[i].update([number] if row[i] else ())
    work = _WORK + _WORK_FOR_AN_ENTRY * (sum(map(len, rest)) + len(solved))
    queue = sorted((len(row), number) for number, row in rows.items())
    while queue:
        length, number = heapq.heappop(queue)
        if not length or len(rows.get(number, ())) != length:
            continue
        row = rows.pop(number)
        for i in row:
            rows_with[i].remove(number)
        pivot = _pivot(row, rows_with)
        solved.append((pivot, row))
        for other in rows_with.pop(pivot):
            old = rows[other]
            rows[other] = new = eliminate(pivot, old, row)
            for i in row.keys() - {pivot}:
                (rows_with[i].add if i in new else rows_with[i].discard)(other)
            heapq.heappush(queue, (len(new), other))
            work -= (len(old) + length) * (1 + old[pivot].bit_length() // 256)
            if work < 0:
                return None
    return _back_substitute(solved, sorted(rows_with), work)


def _join_equal_weights(
    changes: Iterable[Mapping[int, int | Fraction]],
) -> tuple[list[tuple[int, Row]], list[Row]]:
    """Union-find over reactions such as A -> B, which only say that B weighs as much as A.

    Gives those as solved rows with their pivots, and the other rows in terms of the roots.
    """
    parents: dict[int, int] = {}

    def root(i: int) -> int:
        while (above := parents.get(i, i)) != i:
            parents[i] = i = parents.get(above, above)
        return i

    others = []
    for change in changes:
        if len(change) != 2 or max(change.values()) != -min(change.values()):
            others.append(whole_numbers(change))
        elif len(ends := set(map(root, change))) == 2:
            parents[max(ends)] = min(ends)
    rest = []
    for row in others:
        joined: Row = defaultdict(int)
        for i, value in row.items():
            joined[root(i)] += value
        rest.append(joined)
    return [(i, {i: 1, root(i): -1}) for i in list(parents)], rest


def _pivot(row: Row, rows_with: Mapping[int, set[int]]) -> int:
    """A species that is alone on its side, if there is one; of those, the least used."""
    gains = sum(value > 0 for value in row.values())
    alone = [i for i, value in row.items() if (gains if value > 0 else len(row) - gains) == 1]
    return min(alone or row, key=lambda i: (len(rows_with[i]), -i))


def eliminate(pivot: int, row: Row, other: Row) -> Row:
    """The combination of the two rows that lacks `pivot`."""
    keep, take = other[pivot], row[pivot]
    result = {i: value * keep for i, value in row.items()}
    for i, value in other.items():
        result[i] = result.get(i, 0) - value * take
    return _reduced(result)


def _back_substitute(
    solved: list[tuple[int, Row]], free: list[int], work: int
) -> dict[int, Weights] | None:
    shares: dict[int, Weights] = {i: {i: Fraction(1)} for i in free}
    for pivot, row in reversed(solved):
        total: Weights = defaultdict(Fraction)
        for i in row.keys() - {pivot}:
            for source, share in shares[i].items():
                total[source] -= share * row[i]
                work -= 4 + share.numerator.bit_length() // 64
        if work < 0:
            return None
        shares[pivot] = {source: value / row[pivot] for source, value in total.items() if value}
    sums: dict[int, Weights] = {i: {} for i in free}
    for i in sorted(shares):
        for source, share in shares[i].items():
            sums[source][i] = share
    return sums
