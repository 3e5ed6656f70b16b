"""Power series in one small positive variable, cut after a few terms.

A series is a tuple of a recorder's nodes, the lowest power first. A function of a series follows
from the chain rule: its derivative is known from one term less, and is integrated. Series are
compared as their values are for a very small variable. A term that cannot be known is NaN.
"""

import math
from functools import partial, reduce
from typing import TypeAlias

from mprk_service.arithmetic.duals import Dual, Duals
from mprk_service.arithmetic.operations import OPERATIONS, Op
from mprk_service.arithmetic.recorder import Recorder

Series: TypeAlias = tuple[int, ...]
_NEGLIGIBLE_TERM = 1e-13  # a smaller term counts as 0: the values are meant to be near 1


class PowerSeries:
    """A kind of number: series of `terms` terms, whose arithmetic goes into the recorder."""

    carries_derivatives = True

    def __init__(self, recorder: Recorder, terms: int) -> None:
        self._recorder, self._do, self.terms = recorder, recorder.apply, terms
        self._zero = recorder.constant(0)
        self._shorter = PowerSeries(recorder, terms - 1) if terms > 1 else None
        self._known: dict[object, Series] = {}
        self.cancelled = False
        """Whether a quotient of two series that both start at 0 has cost a term."""

    def constant(self, value: float) -> Series:
        return self.of(self._recorder.constant(value))

    def of(self, *terms: int) -> Series:
        """The series that starts with these terms, and goes on with zeros."""
        return (*terms, *[self._zero] * self.terms)[: self.terms]

    def apply(self, op: Op, *args: Series) -> Series:
        if (op, args) not in self._known:
            self._known[op, args] = self._compute(op, *args)
        return self._known[op, args]

    def _compute(self, op: Op, *args: Series) -> Series:
        a, b = args[0], args[-1]
        match op:
            case Op.ADD | Op.SUB | Op.NEG:
                return tuple(map(partial(self._do, op), *args))
            case Op.MUL:
                return tuple(self._dot(a[: k + 1], b[k::-1]) for k in range(self.terms))
            case Op.FMA:
                return self.apply(Op.ADD, self.apply(Op.MUL, a, args[1]), b)
            case Op.DIV:
                return self._quotient(a, b)
            case Op.LESS | Op.LESS_EQUAL:
                return self.of(self._do(op, self._leading(self.apply(Op.SUB, a, b)), self._zero))
            case Op.SELECT:
                return tuple(map(partial(self._do, op, self._leading(a)), *args[1:]))
            case Op.ABS:
                return self.apply(Op.MAX, a, self.apply(Op.NEG, a))
        if condition := OPERATIONS[op].picks_first_if:
            return self.apply(Op.SELECT, condition.evaluate(self, args, a), *args[-2:])
        return self._by_chain_rule(op, args)

    def _by_chain_rule(self, op: Op, args: tuple[Series, ...]) -> Series:
        do, number = self._do, self._recorder.constant
        start = do(op, *(arg[0] for arg in args))
        moving = [set(arg[1:]) - {self._zero} for arg in args]
        if not (self._shorter and any(moving)):
            return self.of(start)
        duals = (
            Dual(arg[:-1], {0: self._derivative(arg)} if moves else {})
            for arg, moves in zip(args, moving, strict=True)
        )
        slope = Duals(self._shorter).apply(op, *duals).slopes[0]
        rest = [do(Op.DIV, term, number(k)) for k, term in enumerate(slope, 1)]
        if op in (Op.SQRT, Op.POW):  # a root has no series at 0
            rest = [do(Op.SELECT, self._is_nonzero(args[0][0]), x, number(math.nan)) for x in rest]
        return start, *rest

    def _derivative(self, a: Series) -> Series:
        return tuple(self._dot((self._recorder.constant(k),), (x,)) for k, x in enumerate(a))[1:]

    def _dot(self, a: Series, b: Series) -> int:
        pairs = (pair for pair in zip(a, b, strict=True) if self._zero not in pair)
        return reduce(lambda total, pair: self._do(Op.FMA, *pair, total), pairs, self._zero)

    def _quotient(self, a: Series, b: Series) -> Series:
        while all(self._recorder.value_of(self._is_nonzero(x[0])) == 0 for x in (a, b)):
            a, b = ((*x[1:], self._recorder.constant(math.nan)) for x in (a, b))
            self.cancelled = True
        result: Series = ()
        for k, term in enumerate(a):
            rest = self._do(Op.SUB, term, self._dot(result, b[k:0:-1]))
            result += (rest if rest == self._zero else self._do(Op.DIV, rest, b[0]),)
        return result

    def _leading(self, a: Series) -> int:
        """The first term that is not negligible, or 0."""
        found = self._zero
        for term in reversed(a):
            found = self._do(Op.SELECT, self._is_nonzero(term), term, found)
        return found

    def _is_nonzero(self, term: int) -> int:
        small = self._do(Op.LESS, self._do(Op.ABS, term), self._recorder.constant(_NEGLIGIBLE_TERM))
        return self._do(Op.SUB, self._recorder.constant(1), small)
