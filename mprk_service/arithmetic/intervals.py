"""Interval arithmetic, recorded: bounds on what an expression can be anywhere in a box.

The bounds are not rounded outwards, so they hold up to round-off.
"""

import math
from functools import partial, reduce
from itertools import product
from typing import NamedTuple

from mprk_service.arithmetic.operations import WAVES, Op, Trait, having
from mprk_service.arithmetic.recorder import Recorder

_RISING = having(Trait.RISING) | {Op.LOCATE}  # whose first operand, the knots, is a constant
_NAN_IF_NEGATIVE = having(Trait.NAN_IF_NEGATIVE)
_LEAST_OF_GAMMA = 1.4616321449683623  # where it turns, the only such place above 0


class Interval(NamedTuple):
    """Two nodes of a recorder. They are the same node where the value is known exactly."""

    low: int
    high: int


class Intervals:
    """Records the bounds of each operation. One that has no rule here is unbounded."""

    def __init__(self, recorder: Recorder) -> None:
        self._do, self._number = recorder.apply, recorder.constant

    def constant(self, value: float) -> Interval:
        return Interval(self._number(value), self._number(value))

    def hull(self, *nodes: int) -> Interval:
        """The smallest interval that holds all these values."""
        distinct = list(dict.fromkeys(nodes))
        return Interval(*(reduce(partial(self._do, op), distinct) for op in (Op.MIN, Op.MAX)))

    def apply(self, op: Op, *args: Interval) -> Interval:
        do, zero = self._do, self._number(0.0)
        a, b = args[0], args[-1]
        exact = all(arg.low == arg.high for arg in args)
        if op in _RISING and op in _NAN_IF_NEGATIVE and not exact:
            return Interval(do(op, do(Op.MAX, a.low, zero)), do(op, a.high))
        if op in _RISING or exact:
            return Interval(*(do(op, *ends) for ends in zip(*args, strict=True)))
        if op in WAVES:
            return self._wave(op, a)
        match op:
            case Op.NEG:
                return Interval(do(op, a.high), do(op, a.low))
            case Op.ABS:
                low = do(Op.MAX, do(Op.MAX, a.low, do(Op.NEG, a.high)), zero)
                return Interval(low, do(Op.MAX, a.high, do(Op.NEG, a.low)))
            case Op.SUB:
                return Interval(do(op, a.low, b.high), do(op, a.high, b.low))
            case Op.LESS | Op.LESS_EQUAL:
                return Interval(do(op, a.high, b.low), do(op, a.low, b.high))
            case Op.MUL if a == b:
                return Interval(*(do(op, end, end) for end in self.apply(Op.ABS, a)))
            case Op.MUL:
                return self._corners(op, a, b)
            case Op.FMA:
                return self.apply(Op.ADD, self.apply(Op.MUL, a, args[1]), b)
            case Op.DIV:
                return self._either(self._spans_zero(b), self._unbounded, self._corners(op, a, b))
            case Op.POW:  # monotone on either side of a base of zero
                nearest = do(Op.MIN, do(Op.MAX, a.low, zero), a.high)
                return self.hull(*(do(op, x, y) for x, y in product((*a, nearest), b)))
            case Op.MOD:
                turns = self.apply(Op.FLOOR, self.apply(Op.DIV, a, b))
                rest = self.apply(Op.SUB, a, self.apply(Op.MUL, Interval(turns.low, turns.low), b))
                return self._either(do(Op.LESS, *turns), self.hull(zero, *b), rest)
            case Op.GAMMA | Op.LGAMMA:
                nearest = do(Op.MIN, do(Op.MAX, a.low, self._number(_LEAST_OF_GAMMA)), a.high)
                bounds = self.hull(*(do(op, x) for x in (*a, nearest)))
                return self._either(do(Op.LESS, zero, a.low), bounds, self._unbounded)
            case Op.LOOKUP:
                value = do(op, a.low, b.low)
                return self._either(do(Op.LESS, *b), self._unbounded, Interval(value, value))
            case Op.SELECT:
                yes, no = args[1:]
                unsure = self._either(self.apply(Op.ABS, a).high, self.hull(*yes, *no), no)
                return self._either(self._spans_zero(a), unsure, yes)
        return self._unbounded

    @property
    def _unbounded(self) -> Interval:
        return Interval(self._number(-math.inf), self._number(math.inf))

    def _corners(self, op: Op, a: Interval, b: Interval) -> Interval:
        return self.hull(*(self._do(op, x, y) for x, y in product(a, b)))

    def _spans_zero(self, a: Interval) -> int:
        do, zero = self._do, self._number(0.0)
        return do(Op.MUL, do(Op.LESS_EQUAL, a.low, zero), do(Op.LESS_EQUAL, zero, a.high))

    def _either(self, condition: int, yes: Interval, no: Interval) -> Interval:
        ends = zip(yes, no, strict=True)
        return Interval(*(self._do(Op.SELECT, condition, *pair) for pair in ends))

    def _wave(self, op: Op, a: Interval) -> Interval:
        """The values at the ends, or -1 and 1 where a trough or a crest lies between them."""
        do, number = self._do, self._number
        crest = WAVES[op] / 2  # in whole turns
        bounds = []
        for end, peak, phase in zip(
            self.hull(do(op, a.low), do(op, a.high)), (-1, 1), (crest + 0.5, crest), strict=True
        ):
            turns = (do(Op.FMA, x, number(0.5 / math.pi), number(-phase)) for x in a)
            passed = do(Op.LESS, *(do(Op.FLOOR, turn) for turn in turns))
            bounds.append(do(Op.SELECT, passed, number(peak), end))
        return Interval(*bounds)
