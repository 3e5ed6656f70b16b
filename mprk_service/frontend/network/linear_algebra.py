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


def as_meant(value: float) -> Fraction:
    """The short decimal or the simple fraction that a double stands for: 0.1, or 1/3."""
    decimal = Fraction(f"{value:.13g}")
    if math.isclose(decimal, value, rel_tol=4e-16):
        return decimal
    simple = Fraction(value).limit_denominator(10**5)
    return simple if math.isclose(simple, value, rel_tol=4e-16) else Fraction(value)


def whole_numbers(row: Mapping[int, int | Fraction]) -> Row:
    """The least multiple without fractions."""
    scale = math.lcm(*(value.denominator for value in row.values()))
    return _reduced({i: value.numerator * (scale // value.denominator) for i, value in row.items()})


def _reduced(row: Row) -> Row:
    divisor = math.gcd(*row.values())
    return {i: value // divisor for i, value in row.items() if value}


def null_space(changes: Iterable[Mapping[int, int | Fraction]]) -> dict[int, Weights] | None:
    """For each species whose weight is free, the sum in which it has 1 and the other free ones 0.

    Species that nothing changes are left out. None, if the equations fill in too much.
    """
    solved, rest = _join_equal_weights(changes)
    rows: dict[int, Row] = {}
    holders: dict[int, set[int]] = defaultdict(set, {min(row): set() for _, row in solved})
    for number, row in enumerate(rest):
        rows[number] = _reduced(row)
        for i in row:
            holders[i].update([number] if row[i] else ())
    work = _WORK + _WORK_FOR_AN_ENTRY * (sum(map(len, rest)) + len(solved))
    queue = sorted((len(row), number) for number, row in rows.items())
    while queue:
        length, number = heapq.heappop(queue)
        if not length or len(rows.get(number, ())) != length:
            continue
        row = rows.pop(number)
        for i in row:
            holders[i].remove(number)
        pivot = _pivot(row, holders)
        solved.append((pivot, row))
        for other in holders.pop(pivot):
            old = rows[other]
            rows[other] = new = _without(pivot, old, row)
            for i in row.keys() - {pivot}:
                (holders[i].add if i in new else holders[i].discard)(other)
            heapq.heappush(queue, (len(new), other))
            work -= (len(old) + length) * (1 + old[pivot].bit_length() // 256)
            if work < 0:
                return None
    return _substitute(solved, sorted(holders), work)


def _join_equal_weights(
    changes: Iterable[Mapping[int, int | Fraction]],
) -> tuple[list[tuple[int, Row]], list[Row]]:
    """A -> B only says that B weighs as much as A. Gives those pivots, and the other rows."""
    leaders: dict[int, int] = {}

    def leader(i: int) -> int:
        while (above := leaders.get(i, i)) != i:
            leaders[i] = i = leaders.get(above, above)
        return i

    others = []
    for change in changes:
        if len(change) != 2 or max(change.values()) != -min(change.values()):
            others.append(whole_numbers(change))
        elif len(ends := set(map(leader, change))) == 2:
            leaders[max(ends)] = min(ends)
    rest = []
    for row in others:
        joined: Row = defaultdict(int)
        for i, value in row.items():
            joined[leader(i)] += value
        rest.append(joined)
    return [(i, {i: 1, leader(i): -1}) for i in list(leaders)], rest


def _pivot(row: Row, holders: Mapping[int, set[int]]) -> int:
    """A species that is alone on its side, if there is one; of those, the least used."""
    gains = sum(value > 0 for value in row.values())
    alone = [i for i, value in row.items() if (gains if value > 0 else len(row) - gains) == 1]
    return min(alone or row, key=lambda i: (len(holders[i]), -i))


def _without(pivot: int, row: Row, other: Row) -> Row:
    keep, take = other[pivot], row[pivot]
    result = {i: value * keep for i, value in row.items()}
    for i, value in other.items():
        result[i] = result.get(i, 0) - value * take
    return _reduced(result)


def _substitute(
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
