"""How the species that start at zero leave it: like t, or t^2, or a higher power of time.

In a cascade, each species rises with one more power than the product that feeds it. That is fast
against its own size, but it is no growth by itself, which would magnify the species' errors.
"""

import heapq
from collections import defaultdict
from functools import lru_cache

import numpy as np

from mprk_service.arithmetic.doubles import Array, Flags
from mprk_service.arithmetic.routine import Op
from mprk_service.model.problem import OUTSIDE, Problem

_LIKE_FIRST_OPERAND = {Op.COPY, Op.NEG, Op.ABS, Op.POSITIVE_PART, Op.DIV}


def onset_powers(problem: Problem, present: Flags) -> Array:
    """The power for each species and run, given which species are `present` at the start.

    It is 0 for those, and for species that nothing feeds. In doubt it is too low.
    """
    patterns, of_run = np.unique(present, axis=1, return_inverse=True)
    powers = np.array([_powers(problem, tuple(pattern)) for pattern in patterns.T.tolist()], float)
    return powers.T[:, of_run]


@lru_cache(maxsize=64)
def _powers(problem: Problem, present: tuple[bool, ...]) -> list[int]:
    """Dijkstra's search, through the slots of the rates: the lowest powers are settled first."""
    rates, first = problem.rates, 1 + len(problem.parameters)
    absent = {first + i for i, is_present in enumerate(present) if not is_present}
    unrelated = set(range(rates.n_slots)) - absent
    # A term is (slot, its own power, factors): it has the sum of those, and a slot its least term.
    terms: list[tuple[int, int, list[int]]] = []
    for op, slot, *operands in rates.code.tolist():
        unrelated.discard(slot)
        terms += [(slot, 0, factors) for factors in _terms(Op(op), operands)]
    for rate, (origin, target) in zip(rates.outputs, problem.flows, strict=True):
        if target != OUTSIDE:
            terms.append((first + target, 1, [rate]))
        if origin in problem.signed:  # it may leave zero downwards
            terms.append((first + origin, 1, [rate]))

    terms_with = defaultdict(list)
    for term in terms:
        for factor in term[2]:
            terms_with[factor].append(term)
    waiting = sorted((0, slot) for slot in unrelated | {t[0] for t in terms if not t[2]})
    powers: dict[int, int] = {}
    while waiting:
        power, settled = heapq.heappop(waiting)
        if settled not in powers:
            powers[settled] = power
            for slot, own, factors in terms_with[settled]:
                if all(factor in powers for factor in factors):
                    heapq.heappush(waiting, (own + sum(powers[x] for x in factors), slot))
    return [powers.get(first + i, 0) for i in range(len(present))]


def _terms(op: Op, operands: list[int]) -> list[list[int]]:
    """The result as a sum of products of operands. Any other function counts as a constant."""
    a, b, c = operands
    if op is Op.MUL:
        return [[a, b]]
    if op in (Op.ADD, Op.SUB):
        return [[a], [b]]
    if op is Op.FMA:
        return [[a, b], [c]]
    return [[a]] if op in _LIKE_FIRST_OPERAND else [[]]
