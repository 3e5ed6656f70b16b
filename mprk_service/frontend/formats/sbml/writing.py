"""Writes terms as text in our language of expressions."""

import math
from collections.abc import Callable
from typing import NamedTuple

from mprk_service.frontend.formats.sbml.terms import COMPARISONS, LOGIC, Term, fold

_LOGIC, _COMPARISON, _SUM, _PRODUCT, _POWER, _ATOM = range(6)
_PRECEDENCE = {"+": _SUM, "-": _SUM, "*": _PRODUCT, "/": _PRODUCT}
# Well inside the limits on an expression. Longer or deeper parts get names of their own.
_LONGEST, _DEEPEST = 4000, 24


class _Text(NamedTuple):
    text: str
    precedence: int = _ATOM
    depth: int = 0

    def as_operand(self, least: int) -> str:
        """In parentheses, if its precedence is below `least`."""
        return self.text if self.precedence >= least else f"({self.text})"

    def as_number(self) -> "_Text":
        if self.precedence > _COMPARISON:
            return self
        return _Text(f"where({self.text}, 1, 0)", _ATOM, self.depth + 1)

    def as_condition(self) -> "_Text":
        if self.precedence <= _COMPARISON:
            return self
        return _Text(f"{self.text} != 0", _COMPARISON, self.depth)


def write(root: Term, define: Callable[[str], str]) -> float | str:
    """A term as a number or as text. `define` takes a long part's text, and gives a name for it."""
    if root.value is not None and math.isfinite(root.value):
        return root.value + 0.0
    text = _text(root, define).as_number().text
    # Alone, a species called Inf or NaN would be taken for a number.
    return f"({text})" if text.lstrip("-").casefold() in ("inf", "infinity", "nan") else text


def write_condition(root: Term, define: Callable[[str], str]) -> str:
    """As `write`, but as a condition."""
    return _text(root, define).as_condition().text


def _text(root: Term, define: Callable[[str], str]) -> _Text:
    def combine(term: Term, args: list[_Text]) -> _Text:
        written = _operation(term.op, args) if args else _leaf(term)
        if len(written.text) > _LONGEST or written.depth > _DEEPEST:
            return _Text(define(written.as_number().text))
        return written

    return fold(root, combine)


def _leaf(term: Term) -> _Text:
    if term.value is None:
        return _Text(term.name if term.op == "symbol" else f"({term.name})")
    if not math.isfinite(term.value):
        return _Text(f"{(term.value > 0) - (term.value < 0)} / 0", _SUM)
    return _Text(repr(term.value + 0.0).removesuffix(".0"), _SUM if term.value < 0 else _ATOM)


def _operation(op: str, args: list[_Text]) -> _Text:
    conditions = len(args) if op in LOGIC else int(op == "where")
    args = [arg.as_condition() if i < conditions else arg.as_number() for i, arg in enumerate(args)]
    first, last = args[0], args[-1]
    depth = 1 + max(arg.depth for arg in args)
    if op in _PRECEDENCE:
        precedence = _PRECEDENCE[op]
        depth = max(first.depth + (first.precedence < precedence), last.depth + 1)
        return _Text(
            f"{first.as_operand(precedence)} {op} {last.as_operand(precedence + 1)}",
            precedence,
            depth,
        )
    if op in COMPARISONS:
        return _Text(f"{first.text} {op} {last.text}", _COMPARISON, depth)
    match op:
        case "and" | "or":
            return _Text(
                f"{first.as_operand(_COMPARISON)} {op} {last.as_operand(_COMPARISON)}",
                _LOGIC,
                depth,
            )
        case "not":
            return _Text(f"not ({first.text})", _LOGIC, depth + 1)
        case "neg":
            return _Text(f"-{first.as_operand(_POWER)}", _PRODUCT, depth + 1)
        case "^":
            return _Text(f"{first.as_operand(_ATOM)}^{last.as_operand(_ATOM)}", _POWER, depth + 1)
    return _Text(f"{op}({', '.join(arg.text for arg in args)})", _ATOM, depth)
