"""What the expressions show of the rates where a species is used up."""

import numpy as np

from mprk_service.arithmetic.operations import Trait, having
from mprk_service.arithmetic.routine import Op
from mprk_service.model.problem import OUTSIDE, Problem

_KEEP_ZERO = having(Trait.KEEPS_ZERO)
_ALL = -1


class _Zeros:
    """Its numbers are sets of species, as bits: the value is zero whenever one of those is."""

    def constant(self, value: float) -> int:
        return _ALL if value == 0 else 0

    def apply(self, op: Op, *args: int) -> int:
        if op is Op.MUL:
            return args[0] | args[1]
        if op in (Op.ADD, Op.SUB, Op.MIN, Op.MAX, Op.SELECT):
            return args[-2] & args[-1]
        return args[0] if op in _KEEP_ZERO else 0


def outflows_vanish(problem: Problem) -> bool:
    """Whether every flow stops when the species that it comes from is used up, if it can be."""
    return not may_be_overdrawn(problem)


def may_be_overdrawn(problem: Problem) -> set[int]:
    """The species, unless signed, with an outflow that may go on when they are used up."""
    inputs = [0] * (1 + len(problem.parameters)) + [1 << i for i in range(len(problem.species))]
    zeros = problem.rates.replay(_Zeros(), inputs)
    flows = zip(problem.flows, zeros, strict=True)
    unlimited = {OUTSIDE, *problem.signed}
    return {i for (i, _), zero in flows if i not in unlimited and not zero >> i & 1}


def needs_clamp(problem: Problem) -> bool:
    """Whether a state just below zero may make a rate NaN."""
    return bool(np.isin(problem.rates.code[:, 0], list(having(Trait.NAN_IF_NEGATIVE))).any())
