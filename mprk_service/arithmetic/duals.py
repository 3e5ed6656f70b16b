"""Sparse forward-mode differentiation, on top of any other kind of number."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Generic

from mprk_service.arithmetic.routine import Op, Scalars, T


class TooDenseError(Exception):
    """The derivatives have more entries than the budget allows."""


@dataclass(frozen=True)
class Dual(Generic[T]):
    value: T
    slopes: Mapping[int, T]
    """The derivatives that can be non-zero, by variable."""


class Duals(Generic[T]):
    def __init__(self, base: Scalars[T], budget: float = float("inf")) -> None:
        self._base = base
        self._budget = budget

    def constant(self, value: float) -> Dual[T]:
        return Dual(self._base.constant(value), {})

    def variable(self, value: T, index: int) -> Dual[T]:
        return Dual(value, {index: self._base.constant(1.0)})

    def apply(self, op: Op, *args: Dual[T]) -> Dual[T]:
        do = self._base.apply
        values = [arg.value for arg in args]
        result = do(op, *values)
        self._budget -= sum(len(arg.slopes) for arg in args)
        if self._budget < 0:
            raise TooDenseError
        if op in (Op.LESS, Op.LESS_EQUAL, Op.FLOOR, Op.LOOKUP, Op.LOCATE):
            return Dual(result, {})
        if op is Op.SELECT:
            return Dual(result, self._choose(values[0], args[1], args[2]))
        if op in (Op.MIN, Op.MAX):
            first = do(Op.LESS, *(values if op is Op.MIN else values[::-1]))
            return Dual(result, self._choose(first, *args))
        slopes: dict[int, T] = {}
        for position, arg in enumerate(args):
            if arg.slopes:
                factor = self._partial(op, position, values, result)
                for key, slope in arg.slopes.items():
                    term = do(Op.MUL, factor, slope)
                    slopes[key] = do(Op.ADD, slopes[key], term) if key in slopes else term
        return Dual(result, slopes)

    def _choose(self, condition: T, yes: Dual[T], no: Dual[T]) -> dict[int, T]:
        zero = self._base.constant(0.0)
        return {
            key: self._base.apply(
                Op.SELECT, condition, yes.slopes.get(key, zero), no.slopes.get(key, zero)
            )
            for key in {**yes.slopes, **no.slopes}
        }

    def _partial(self, op: Op, position: int, args: list[T], result: T) -> T:
        do, number = self._base.apply, self._base.constant
        a, b, one = args[0], args[-1], number(1.0)
        match op, position:
            case (Op.ADD, _) | (Op.SUB | Op.MOD, 0) | (Op.FMA, 2):
                return one
            case (Op.NEG, _) | (Op.SUB, 1):
                return number(-1.0)
            case Op.MUL | Op.FMA, _:
                return args[1 - position]
            case Op.DIV, 0:
                return do(Op.DIV, one, b)
            case Op.DIV, 1:
                return do(Op.NEG, do(Op.DIV, result, b))
            case Op.ABS, _:
                return do(Op.SELECT, do(Op.LESS, a, number(0.0)), number(-1.0), one)
            case Op.POSITIVE_PART, _:
                return do(Op.LESS_EQUAL, number(0.0), a)
            case Op.SQRT, _:
                # An infinite slope counts as zero, or y * sqrt(y) would have the slope NaN at 0.
                return do(Op.SELECT, result, do(Op.DIV, number(0.5), result), number(0.0))
            case Op.EXP, _:
                return result
            case Op.EXP2, _:
                return do(Op.MUL, result, number(math.log(2)))
            case Op.LOG, _:
                return do(Op.DIV, one, a)
            case Op.LOG2 | Op.LOG10, _:
                return do(Op.DIV, number(1 / math.log(2 if op is Op.LOG2 else 10)), a)
            case Op.ATAN, _:
                return do(Op.DIV, one, do(Op.ADD, one, do(Op.MUL, a, a)))
            case Op.ERF, _:
                bell = do(Op.EXP, do(Op.NEG, do(Op.MUL, a, a)))
                return do(Op.MUL, number(2 / math.sqrt(math.pi)), bell)
            case Op.GAMMA, _:
                return do(Op.MUL, result, do(Op.DIGAMMA, a))
            case Op.LGAMMA, _:
                return do(Op.DIGAMMA, a)
            case Op.LOG2_RATIO, _:
                return do(Op.DIV, number((-1 if position else 1) / math.log(2)), args[position])
            case Op.SIN, _:
                return do(Op.COS, a)
            case Op.COS, _:
                return do(Op.NEG, do(Op.SIN, a))
            case Op.TANH, _:
                return do(Op.SUB, one, do(Op.MUL, result, result))
            case Op.POW, 0:
                lower = do(Op.SUB, b, one)
                at_zero = do(Op.SELECT, lower, number(0.0), one)
                return do(Op.SELECT, a, do(Op.MUL, b, do(Op.POW, a, lower)), at_zero)
            case Op.POW, 1:
                return do(Op.SELECT, a, do(Op.MUL, result, do(Op.LOG, a)), number(0.0))
            case Op.MOD, 1:
                return do(Op.DIV, do(Op.SUB, result, a), b)
        raise AssertionError(f"no derivative for {op!r}")
