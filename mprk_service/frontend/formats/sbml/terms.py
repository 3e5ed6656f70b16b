"""Formulas as graphs, in the operations of our own expressions.

A file decides how deep a formula is, so nothing here recurses. A truth value is a number, as in
SBML: true is 1, and whatever is not 0 is true.
"""

import math
import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import TypeVar

T = TypeVar("T")

COMPARISONS: dict[str, Callable[[float, float], bool]] = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}
LOGIC = ("and", "or", "not")
_FOLDED: dict[str, Callable[..., float]] = COMPARISONS | {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": lambda a, b: a / b if b else a * math.copysign(math.inf, b),
    "neg": operator.neg,
    "not": operator.not_,
}


@dataclass(frozen=True, eq=False, repr=False, slots=True)
class Term:
    """A node of a formula: a number (`value`), a symbol (`name`), or `op` on `args`."""

    op: str
    args: tuple["Term", ...] = ()
    value: float | None = None
    name: str = ""

    def __add__(self, other: "Term") -> "Term":
        return apply("+", self, other)

    def __sub__(self, other: "Term") -> "Term":
        return apply("-", self, other)

    def __mul__(self, other: "Term") -> "Term":
        return apply("*", self, other)

    def __truediv__(self, other: "Term") -> "Term":
        return apply("/", self, other)

    def __neg__(self) -> "Term":
        return apply("neg", self)

    def __and__(self, other: "Term") -> "Term":
        return apply("and", self, other)

    def __or__(self, other: "Term") -> "Term":
        return apply("or", self, other)

    def __invert__(self) -> "Term":
        return apply("not", self)


def number(value: float) -> Term:
    return Term("number", value=float(value))


def symbol(name: str) -> Term:
    return Term("symbol", name=name)


def verbatim(text: str) -> Term:
    """An expression that a study wrote, which is passed on unread."""
    return Term("verbatim", name=text)


ZERO, ONE, TIME = number(0), number(1), symbol("t")


def apply(op: str, *args: Term) -> Term:
    """The term for an operation, simplified where its arguments are numbers."""
    values = [arg.value for arg in args]
    if op in _FOLDED and None not in values:
        return number(_FOLDED[op](*values))
    match op, values:
        case ("+", [0, _]) | ("*", [1, _]):
            return args[1]
        case ("+" | "-", [_, 0]) | ("*" | "/", [_, 1]):
            return args[0]
        case "-", [0, _]:
            return -args[1]
        case "where", [float(condition), _, _]:
            return args[1] if condition else args[2]
        case ("and" | "or", [float(known), _]) | ("and" | "or", [_, float(known)]):
            decides = bool(known) == (op == "or")
            return number(bool(known)) if decides else truth(args[values[0] is not None])
    return Term(op, args)


def truth(term: Term) -> Term:
    """The term as a condition: a number is compared with 0."""
    return term if term.op in COMPARISONS or term.op in LOGIC else apply("!=", term, ZERO)


def where(condition: Term, then: Term, otherwise: Term) -> Term:
    return apply("where", condition, then, otherwise)


def total(terms: list[Term]) -> Term:
    return reduce(operator.add, terms, ZERO)


def fold(root: Term, combine: Callable[[Term, list[T]], T]) -> T:
    """Combine each part, once, with the results for its arguments."""
    results: dict[Term, T] = {}
    pending = [root]
    while pending:
        term = pending[-1]
        if term in results:
            pending.pop()
        elif missing := [arg for arg in term.args if arg not in results]:
            pending += reversed(missing)
        else:
            results[term] = combine(term, [results[arg] for arg in term.args])
    return results[root]


def rewrite(root: Term, replacement: Callable[[Term], Term | None]) -> Term:
    """Rebuild a term from its leaves up. A part stays where `replacement` gives None."""

    def combine(term: Term, args: list[Term]) -> Term:
        return replacement(term) or (term if tuple(args) == term.args else apply(term.op, *args))

    return fold(root, combine)


def substitute(root: Term, meanings: Mapping[str, Term]) -> Term:
    """Put terms in place of the named symbols."""
    return rewrite(root, lambda term: meanings.get(term.name) if term.op == "symbol" else None)


def names(root: Term) -> list[str]:
    """The symbols that a term uses, each once."""
    parts: list[Term] = []
    fold(root, lambda term, _: parts.append(term))
    return list(dict.fromkeys(term.name for term in parts if term.op == "symbol"))
