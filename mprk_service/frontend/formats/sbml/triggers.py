"""When a condition on time becomes true.

Each comparison in it must be linear in time, and so changes at one moment only. Between those
moments the condition is constant, so its values just before, at and just after each one tell all.
Moments and values are formulas in the parameters, which a study may sweep.
"""

from dataclasses import dataclass
from typing import NamedTuple

from mprk_service.frontend.formats.sbml.terms import (
    COMPARISONS,
    LOGIC,
    ONE,
    TIME,
    ZERO,
    Term,
    apply,
    fold,
    number,
    rewrite,
    truth,
    where,
)

NEVER = number(-1e300)
"""The time of an event that does not happen: it lies before every time span."""
_BEFORE, _AT, _AFTER = -1, 0, 1
_MOST_MOMENTS = 200


class UnknownTimesError(Exception):
    """No formula gives the times of an event, so a run must find them."""


@dataclass(frozen=True)
class Firing:
    """A moment at which a trigger may turn from false to true."""

    time: Term
    just_after: bool
    """As `t > 5` has it: at 5 itself, nothing has happened yet."""
    happens: Term
    """A condition on the parameters."""


class _Line(NamedTuple):
    slope: Term
    offset: Term


class _Crossing(NamedTuple):
    time: Term
    line: _Line


class Trigger:
    """A condition on time. One that is not linear in time raises UnknownTimesError."""

    def __init__(self, condition: Term) -> None:
        self._crossings: dict[Term, _Crossing] = {}
        self._condition = fold(truth(condition), _with_comparisons)
        fold(self._condition, self._as_line)
        if len(self._crossings) > _MOST_MOMENTS:
            raise UnknownTimesError
        self._moments = [crossing.time for crossing in self._crossings.values()]

    def firings(self, true_before_start: bool) -> list[Firing]:
        """All that may happen. `true_before_start` is SBML's `initialValue`."""
        found = [] if true_before_start else [Firing(ZERO, False, self._value(ZERO, _AT))]
        for i, time in enumerate(self._moments):
            before, at, after = (self._value(time, side) for side in (_BEFORE, _AT, _AFTER))
            rises, rises_after = ~before & at, ~at & after
            for firing in (
                Firing(time, False, rises & apply(">", time, ZERO)),
                Firing(time, True, rises_after & apply(">=", time, ZERO)),
            ):
                happens = firing.happens
                for earlier in self._moments[:i]:  # comparisons that cross together fire once
                    happens &= _compare("!=", time, earlier)
                found.append(Firing(time, firing.just_after, happens))
        return [firing for firing in found if firing.happens.value != 0]

    def holds(self, firing: Firing, until: Term) -> Term:
        """Whether the condition stays true from a firing until its delay is over."""
        holds = ONE
        for time in self._moments:
            reached = _compare("<", firing.time, time) & _compare("<=", time, until)
            left = _compare("<=", firing.time, time) & _compare(
                "<=" if firing.just_after else "<", time, until
            )
            holds &= (~reached | self._value(time, _AT)) & (~left | self._value(time, _AFTER))
        return holds

    def _as_line(self, term: Term, lines: list[_Line | None]) -> _Line | None:
        """Note the comparisons with time. None stands for a value that moves in steps."""
        if term.op == "symbol" and term.name == TIME.name:
            return _Line(ONE, ZERO)
        known = [line for line in lines if line]
        if all(line.slope.value == 0 for line in known):
            return _Line(ZERO, term) if len(known) == len(lines) else None
        match term.op, lines:
            case "neg", [_Line() as a]:
                return _Line(-a.slope, -a.offset)
            case "+" | "-", [_Line() as a, _Line() as b]:
                return _Line(apply(term.op, a.slope, b.slope), apply(term.op, a.offset, b.offset))
            case "*" | "/", [_Line() as a, _Line() as b] if b.slope.value == 0:
                return _scaled(a, term.op, b.offset)
            case "*", [_Line() as a, _Line() as b] if a.slope.value == 0:
                return _scaled(b, "*", a.offset)
            case op, [_Line() as a, _Line() as b] if op in COMPARISONS:
                line = _Line(a.slope - b.slope, a.offset - b.offset)
                time = (b.offset - a.offset) / line.slope
                if line.slope.value == -1:
                    time = line.offset
                self._crossings[term] = _Crossing(where(line.slope, time, NEVER), line)
            case _:
                raise UnknownTimesError
        return None

    def _value(self, time: Term, side: int) -> Term:
        """The condition just before, at or just after a time, as `side` says."""

        def comparison(term: Term) -> Term | None:
            if term not in self._crossings:
                return None
            moment, (slope, offset) = self._crossings[term]
            holds = COMPARISONS[term.op]
            rising, falling = (
                _by_order(time, moment, [holds(sign * gap, 0) for gap in (-1, side, 1)])
                for sign in (1, -1)
            )
            level = where(slope, falling, apply(term.op, offset, ZERO))
            return where(apply(">", slope, ZERO), rising, level)

        return truth(rewrite(self._condition, comparison))


def _with_comparisons(term: Term, args: list[Term]) -> Term:
    """A number that stands for a truth value is compared with 0 openly."""
    conditions = len(args) if term.op in LOGIC else int(term.op == "where")
    args = [truth(arg) if i < conditions else arg for i, arg in enumerate(args)]
    return apply(term.op, *args) if args else term


def _scaled(line: _Line, op: str, factor: Term) -> _Line:
    return _Line(*(ZERO if part.value == 0 else apply(op, part, factor) for part in line))


def _compare(op: str, a: Term, b: Term) -> Term:
    same = a is b or (a.op == b.op == "symbol" and a.name == b.name)
    return apply(op, ZERO, ZERO) if same else apply(op, a, b)


def _by_order(a: Term, b: Term, answers: list[bool]) -> Term:
    """The answer for a < b, a == b or a > b, as one comparison."""
    for op, holds in COMPARISONS.items():
        if [holds(gap, 0) for gap in (-1, 0, 1)] == answers:
            return _compare(op, a, b)
    return number(answers[0])
