"""A shorter pass for fine steps, which gives the very same bits where it applies.

At fine steps the two states of a blend are close. Its logarithm and its power then need no range
reduction, and its guards change nothing. So the pass is first done without those, while it adds up
what would speak against that. If any lane objects, the whole pass is done again in full.
"""

from dataclasses import dataclass
from typing import Literal

from mprk_service.arithmetic.routine import GUARD, Op
from mprk_service.kernel import elementary
from mprk_service.kernel.instructions import EMIT
from mprk_service.kernel.ir import Function, Lanes, Mask

_MARGIN = 1e10  # within the guards, for values that are only known to be near a checked one


@dataclass(frozen=True, eq=False)
class Value:
    source: Lanes | int
    """A slot is loaded where it is used."""
    known: float | Literal["raised", "guarded", "near one", "within"] | None = None
    """`raised` has passed the lower guard only; `within` needs no guard."""
    bare: "Value | None" = None
    """Before its guards."""


class Shortcut:
    """Emits the short pass. `holds` then tells the lanes for which it is right."""

    def __init__(self, function: Function) -> None:
        self._function = function
        self._squares: list[tuple[Lanes, float]] = []
        self._checked: dict[Value, bool] = {}
        """The guarded values, and whether another's check rests on theirs."""

    def lanes(self, value: Value) -> Lanes:
        f = self._function
        if value.known == "raised":
            return EMIT[Op.MAX](self.lanes(Value(value.source)), f.lanes(GUARD[0]))
        return f.load(f.slot(value.source)) if isinstance(value.source, int) else value.source

    def constant(self, value: float) -> Value:
        return Value(self._function.lanes(value), value)

    def apply(self, op: Op, *args: Value) -> Value:
        a, b = args[0], args[-1]
        if op is Op.MAX and b.known == GUARD[0] and a.known != "raised":
            return Value(a.source, "raised", a)
        if op is Op.MIN and b.known == GUARD[1] and a.bare and a.known == "raised":
            if a.bare.known in ("guarded", "within"):
                return a.bare
            guarded = Value(a.source, "guarded")
            self._checked[guarded] = False
            return guarded
        if op is Op.EXP2:
            self._squares.append((self.lanes(a), elementary.EXP2_REACH))
            return Value(elementary.exp2_near(self._squares[-1][0]), "near one")
        if op is Op.LOG2_RATIO and a.known == b.known == "guarded":
            result, s = elementary.log2_ratio_near(self.lanes(a), self.lanes(b))
            self._squares.append((s, elementary.LOG2_REACH))
            if b in self._checked and a is not b:
                self._checked[b] = True
                if not self._checked.get(a, True):
                    del self._checked[a]
            return Value(result)
        near = op is Op.MUL and {a.known, b.known} == {"guarded", "near one"}
        return Value(EMIT[op](*map(self.lanes, args)), "within" if near else None)

    def holds(self) -> Mask:
        """Sums, not maxima, since NaN must object too."""
        f, total = self._function, self._function.lanes(0.0)
        for reach in (elementary.EXP2_REACH, elementary.LOG2_REACH):
            part = f.lanes(0.0)
            for x in (x for x, own in self._squares if own == reach):
                part = x.fma(x, part)
            total = part.fma(reach**-2, total)
        least, added = f.lanes(1.0), f.lanes(0.0)
        for x in map(self.lanes, self._checked):
            least, added = EMIT[Op.MIN](x, least), added + x
        total = added.fma(_MARGIN / GUARD[1], total)
        return least.compare("ogt", GUARD[0] * _MARGIN).choose(total, 1.0).compare("olt", 1)
