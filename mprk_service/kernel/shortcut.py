"""A shorter pass for fine steps, which gives the very same bits where it applies.

At fine steps the two states of a blend are close. Its logarithm and its power then need no range
reduction, and its guards change nothing. So the pass is first done without those, and checks that
it was right to. If that fails in any lane, the whole pass is done again in full.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from mprk_service.arithmetic.routine import GUARD, Op
from mprk_service.kernel import elementary
from mprk_service.kernel.instructions import EMIT
from mprk_service.kernel.ir import Function, Lanes, Mask

_MARGIN = 1e10  # within the guards, for values that are only known to be near a checked one


@dataclass(frozen=True, eq=False)
class Value:
    """A value of the short pass, and what is known of it."""

    source: Lanes | int
    """A slot is loaded where it is used."""
    known: float | Literal["half guarded", "guarded", "near one", "needs no guard"] | None = None
    """A constant's value. "half guarded" has met the lower guard, but not yet the upper one."""
    unguarded: "Value | None" = None
    """If it is half guarded, the value before that."""


class Shortcut:
    """Emits the short pass. `is_valid` then tells the lanes for which it is right."""

    def __init__(self, function: Function, constant: Callable[[float], Lanes]) -> None:
        self._function, self._constant = function, constant
        self._unreduced: list[tuple[Lanes, float]] = []
        """Each argument whose range was not reduced, with the size up to which that is right."""
        self._checked: dict[Value, bool] = {}
        """The guarded values, and whether another's check rests on theirs."""

    def lanes(self, value: Value) -> Lanes:
        """Its vector. A lower guard that no upper one followed is applied after all."""
        f = self._function
        if value.known == "half guarded":
            return EMIT[Op.MAX](self.lanes(Value(value.source)), f.lanes(GUARD[0]))
        return f.load(f.slot(value.source)) if isinstance(value.source, int) else value.source

    def constant(self, value: float) -> Value:
        return Value(self._constant(value), value)

    def apply(self, op: Op, *args: Value) -> Value:
        a, b = args[0], args[-1]
        if op is Op.MAX and b.known == GUARD[0] and a.known != "half guarded":
            return Value(a.source, "half guarded", a)
        if op is Op.MIN and b.known == GUARD[1] and a.unguarded and a.known == "half guarded":
            if a.unguarded.known in ("guarded", "needs no guard"):
                return a.unguarded
            guarded = Value(a.source, "guarded")
            self._checked[guarded] = False
            return guarded
        if op is Op.EXP2:
            self._unreduced.append((self.lanes(a), elementary.EXP2_REACH))
            return Value(elementary.exp2_near(self._unreduced[-1][0]), "near one")
        if op is Op.LOG2_RATIO and a.known == b.known == "guarded":
            result, s = elementary.log2_ratio_near(self.lanes(a), self.lanes(b))
            self._unreduced.append((s, elementary.LOG2_REACH))
            if b in self._checked and a is not b:
                self._checked[b] = True
                if not self._checked.get(a, True):
                    del self._checked[a]
            return Value(result)
        near = op is Op.MUL and {a.known, b.known} == {"guarded", "near one"}
        return Value(EMIT[op](*map(self.lanes, args)), "needs no guard" if near else None)

    def is_valid(self) -> Mask:
        """Whether all that was skipped was needless. It sums, since a maximum may drop a NaN."""
        f, total = self._function, self._function.lanes(0.0)
        for reach in (elementary.EXP2_REACH, elementary.LOG2_REACH):
            part = f.lanes(0.0)
            for x in (x for x, own in self._unreduced if own == reach):
                part = x.fma(x, part)
            total = part.fma(reach**-2, total)
        least, added = f.lanes(1.0), f.lanes(0.0)
        for x in map(self.lanes, self._checked):
            least, added = EMIT[Op.MIN](x, least), added + x
        total = added.fma(_MARGIN / GUARD[1], total)
        return least.compare("ogt", GUARD[0] * _MARGIN).choose(total, 1.0).compare("olt", 1)
