"""Reactions as people write them: `2 A + B -> C`, `E + S <-> ES`, `-> A`.

A coefficient is a number, a parameter, or an expression in parameters in brackets.
"""

import re
from collections.abc import Iterator, Mapping
from fractions import Fraction
from typing import NamedTuple, TypeAlias

from mprk_service.errors import InputError, shown, suggest
from mprk_service.frontend.expressions.parser import NAME, canonical_name
from mprk_service.frontend.expressions.scope import Scope
from mprk_service.frontend.network.coefficients import Coefficients
from mprk_service.model.problem import Change
from mprk_service.reading.field import Field, each
from mprk_service.reading.yaml_text import DECIMAL_COMMA, repeated_key

Exact: TypeAlias = int | Fraction

_SHAFT = "[-−–—=]{1,3}"
_ARROW = re.compile(f"(<{_SHAFT}>|[↔⇌⇋⇄⇆⟷⇔⟺])|{_SHAFT}>|[→⟶➔⇒⟹]")
_DECIMAL = r"(?:[0-9]{1,40}(?:\.[0-9]{0,40})?|\.[0-9]{1,40})"
_NUMBER = rf"{_DECIMAL}(?:[eE][-+]?[0-9]{{1,2}})?"
# The plain decimal comes first, so that 2E2F is two of E2F.
_TERMS = [
    re.compile(rf"({number})(?:\s*/\s*({number}))?\s*[*·×]?\s*([^\W\d].*)", re.DOTALL)
    for number in (_DECIMAL, _NUMBER)
]
_NAMED_TERM = re.compile(
    rf"(?:(\(.*\))|({NAME.pattern})(?=[\s*·×]))\s*[*·×]?\s*({NAME.pattern})", re.DOTALL
)
_NOTHING = ("", "0", "∅", "Ø", "ø")
_EXAMPLE = "{A + B -> C: k * A * B}"


class WrittenReaction(NamedTuple):
    change: Change
    """Empty only where the values of parameters make it so."""
    rate: int
    """Its node in the scope's recorder."""
    two_way: bool
    """Whether the rate is a net rate, which may be negative."""


def _rate_fields(field: Field) -> Iterator[Field]:
    """Each reaction's rate, or list of rates."""
    for part in field.entries() if field.value != [] else ():
        yield from part.mapping(_EXAMPLE).values()


def has_two_way(field: Field) -> bool:
    """Whether `flows` or `reactions` has a two-way arrow, told without reading the rates."""
    parts = field.value if isinstance(field.value, list) else [field.value]
    texts = (text for part in parts if isinstance(part, dict) for text in part)
    return any(arrow and arrow[1] for arrow in map(_ARROW.search, texts))


def read_reactions(
    field: Field, scope: Scope, coefficients: Coefficients
) -> list[tuple[Field, WrittenReaction]]:
    """The reactions under `flows` or `reactions`, each with the field of its rate.

    The same reaction may stand twice only in different entries of a list.
    """
    index = {name: i for i, name in enumerate(scope.species)}
    sides = _Sides(index, scope, coefficients)
    seen: set[tuple[object, ...]] = set()

    def stoichiometry(rates: Field) -> tuple[Change, bool]:
        text = str(rates.place[-1])
        pieces = _ARROW.split(canonical_name(text))
        if len(pieces) != 3 or "<" in pieces[0] + pieces[2]:
            rates.refuse(
                "needs one arrow, as in A + B -> C or A <-> B. A source is -> A, and a sink A ->."
            )
        named_before = sides.named_coefficients
        left, right = sides.read(pieces[0], rates), sides.read(pieces[2], rates)
        change = {i: n for i in left | right if (n := right.get(i, 0) - left.get(i, 0))}
        if sides.named_coefficients > named_before:  # what it moves depends on the variant
            return change, bool(pieces[1])
        if not change:
            name = next((name for name, i in index.items() if i in left), "A")
            rates.refuse(f"a flow from a species to itself moves nothing. Growth is -> {name}.")
        ends = rates.place[:-1], frozenset(left.items()), frozenset(right.items()), not pieces[1]
        if ends in seen:
            rates.refuse(repeated_key(text))
        seen.add(ends)
        return change, bool(pieces[1])

    def read(rates: Field) -> list[tuple[Field, WrittenReaction]]:
        change, two_way = stoichiometry(rates)
        if not isinstance(rates.value, list):
            return [(rates, WrittenReaction(change, scope.node(rates), two_way))]
        return each(lambda f: (f, WrittenReaction(change, scope.node(f), two_way)), rates.entries())

    return [pair for pairs in each(read, _rate_fields(field)) for pair in pairs]


class _Sides:
    """Reads what stands on one side of an arrow."""

    def __init__(self, index: Mapping[str, int], scope: Scope, coefficients: Coefficients) -> None:
        self._index, self._scope, self._coefficients = index, scope, coefficients
        self.named_coefficients = 0
        """How many so far were not plain numbers."""

    def read(self, text: str, field: Field) -> dict[int, Exact]:
        text, index = text.strip(), self._index
        if text in index:
            return {index[text]: 1}
        side: dict[int, Exact] = {}
        # The + in 1e+3 is no plus, unless there is a species e.
        letters = "".join(letter for letter in "eE" if letter not in index)
        text = re.sub(rf"(?<=[0-9.][{letters}])\+(?=[0-9]+\s)", "", text) if letters else text
        for term in () if text in _NOTHING else _terms(text):
            coefficient, name = self._term(term.strip(), field)
            side[index[name]] = side.get(index[name], 0) + coefficient
        return side

    def _term(self, text: str, field: Field) -> tuple[Exact, str]:
        index = self._index
        if text in index:
            return 1, text
        name = text
        for found in filter(None, (pattern.fullmatch(text) for pattern in _TERMS)):
            above, below, name = Fraction(found[1]), Fraction(found[2] or 1), found[3]
            if name in index and below:
                return above / below, name
        if (named := _NAMED_TERM.fullmatch(text)) and named[2] not in index:
            self.named_coefficients += 1
            expression = field.holding(named[1] or named[2])
            value = self._coefficients.read(expression, "coefficient", may_be_zero=True)
            return value, self._scope.species_named(named[3], field)
        message = f"{shown(name)} is not a species. {suggest(name, index)}"
        if not text:
            message = "has a + without a species beside it. A name cannot hold a +."
        elif re.match("[0-9]+,[0-9]", text):
            message = f"{shown(text)} {DECIMAL_COMMA}"
        elif name in index or re.search(r"[\s*/()-]", name):
            message = (
                f"{shown(text)} must be a species, or a number and a species as in 0.5 O2. "
                "The number may be a parameter, or stand in brackets as in (1 - share) O2."
            )
        raise InputError(field.fault(message))


def _terms(side: str) -> Iterator[str]:
    """Its parts between the pluses that are outside brackets."""
    pieces, depth = [], 0
    for piece in side.split("+"):
        pieces.append(piece)
        depth += piece.count("(") - piece.count(")")
        if depth <= 0:
            yield "+".join(pieces)
            pieces, depth = [], 0
    if pieces:
        yield "+".join(pieces)
