"""A rate of either sign, as a forward and a backward rate that cannot be negative.

A difference such as V (kf A - kr B) / (1 + A + B) is split where it stands, through sums, factors
and divisors. Any other rate r becomes max(r, 0) and max(-r, 0). That is always right, but near a
fast equilibrium it is far less accurate, because the two large rates that hold it are hidden.
"""

from typing import NamedTuple

from mprk_service.arithmetic.recorder import Recorder
from mprk_service.arithmetic.routine import Op
from mprk_service.frontend.expressions.signs import Signs


class Parts(NamedTuple):
    """Nodes whose difference is the rate. None is a part that is always zero."""

    forward: int | None
    backward: int | None


class NetRates:
    """Splits the rates of one recorder, and shares the work among them."""

    def __init__(self, recorder: Recorder, signs: Signs) -> None:
        self._recorder, self._signs = recorder, signs
        self._parts: dict[int, Parts | None] = {}

    def split(self, rate: int) -> Parts:
        """The forward and backward part of the node `rate`."""
        needed, pending = set(), [rate]
        while pending:
            node = pending.pop()
            if node not in needed and node not in self._parts:
                needed.add(node)
                if not self._signs.sign(node):
                    pending += self._recorder.operation(node)[1]
        for node in sorted(needed):
            self._parts[node] = self._difference(node)
        return self._parts[rate] or self._by_value(rate)

    def _by_value(self, node: int) -> Parts:
        """max(r, 0), and the backward part as a difference, so that the net slope is right at 0."""
        forward = self._recorder.apply(Op.POSITIVE_PART, node)
        return Parts(forward, self._recorder.apply(Op.SUB, forward, node))

    def _difference(self, node: int) -> Parts | None:
        """The parts of a node from those of its operands; None if it cannot be split so."""
        op, args = self._recorder.operation(node)
        if sign := self._signs.sign(node):
            return Parts(node, None) if sign > 0 else Parts(None, self._negated(node))
        if op is None or not self._signs.uses_state(node):
            return self._by_value(node)
        if op is Op.SELECT and not self._signs.uses_state(args[0]):
            return self._either(args[0], self._parts[args[1]], self._parts[args[2]])
        if not (a := self._parts[args[0]]) or not (b := self._parts[args[-1]]):
            return None
        match op:
            case Op.NEG:
                return Parts(a.backward, a.forward)
            case Op.ADD:
                return Parts(self._sum(a.forward, b.forward), self._sum(a.backward, b.backward))
            case Op.SUB:
                return Parts(self._sum(a.forward, b.backward), self._sum(a.backward, b.forward))
            case Op.DIV if None in b:
                return self._product(op, a, b)
            # Multiplying two differences out would multiply their cancellation.
            case Op.MUL if any(self._signs.sign(n) or not self._signs.uses_state(n) for n in args):
                return self._product(op, a, b)
        return None

    def _negated(self, node: int) -> int:
        op, args = self._recorder.operation(node)
        return args[0] if op is Op.NEG else self._recorder.apply(Op.NEG, node)

    def _sum(self, a: int | None, b: int | None) -> int | None:
        return b if a is None else a if b is None else self._recorder.apply(Op.ADD, a, b)

    def _product(self, op: Op, a: Parts, b: Parts) -> Parts:
        ff, fb, bf, bb = (
            None if x is None or y is None else self._recorder.apply(op, x, y) for x in a for y in b
        )
        return Parts(self._sum(ff, bb), self._sum(fb, bf))

    def _either(self, condition: int, yes: Parts | None, no: Parts | None) -> Parts | None:
        if not (yes and no):
            return None
        zero = self._recorder.constant(0)
        forward, backward = (
            self._recorder.apply(Op.SELECT, condition, *(zero if n is None else n for n in pair))
            for pair in zip(yes, no, strict=True)
        )
        return Parts(forward, backward)
