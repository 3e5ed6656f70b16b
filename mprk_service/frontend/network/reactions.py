"""Reactions as people write them: `2 A + B -> C`, `E + S <-> ES`, `-> A`."""

import re
from collections.abc import Iterator, Mapping
from fractions import Fraction
from typing import NamedTuple, TypeAlias

from mprk_service.errors import InputError, shown, suggest
from mprk_service.frontend.expressions.parser import canonical_name
from mprk_service.frontend.expressions.scope import Scope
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
_NOTHING = ("", "0", "∅", "Ø", "ø")
_EXAMPLE = "{A + B -> C: k * A * B}"


class WrittenReaction(NamedTuple):
    change: Change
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


def read_reactions(field: Field, scope: Scope) -> list[tuple[Field, WrittenReaction]]:
    """The reactions under `flows` or `reactions`, each with the field of its rate.

    The same reaction may stand twice only in different entries of a list.
    """
    index = {name: i for i, name in enumerate(scope.species)}
    seen: set[tuple[object, ...]] = set()

    def stoichiometry(rates: Field) -> tuple[Change, bool]:
        text = str(rates.place[-1])
        pieces = _ARROW.split(canonical_name(text))
        if len(pieces) != 3 or "<" in pieces[0] + pieces[2]:
            rates.refuse(
                "needs one arrow, as in A + B -> C or A <-> B. A source is -> A, and a sink A ->."
            )
        left, right = _side(pieces[0], index, rates), _side(pieces[2], index, rates)
        change = {i: n for i in left | right if (n := right.get(i, 0) - left.get(i, 0))}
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


def _side(text: str, index: Mapping[str, int], field: Field) -> dict[int, Exact]:
    text = text.strip()
    if text in index:
        return {index[text]: 1}
    side: dict[int, Exact] = {}
    # The + in 1e+3 is no plus, unless there is a species e.
    letters = "".join(letter for letter in "eE" if letter not in index)
    text = re.sub(rf"(?<=[0-9.][{letters}])\+(?=[0-9]+\s)", "", text) if letters else text
    for term in () if text in _NOTHING else text.split("+"):
        coefficient, name = _term(term.strip(), index, field)
        side[index[name]] = side.get(index[name], 0) + coefficient
    return side


def _term(text: str, index: Mapping[str, int], field: Field) -> tuple[Exact, str]:
    if text in index:
        return 1, text
    name = text
    for found in filter(None, (pattern.fullmatch(text) for pattern in _TERMS)):
        above, below, name = Fraction(found[1]), Fraction(found[2] or 1), found[3]
        if name in index and below:
            return above / below, name
    message = f"{shown(name)} is not a species. {suggest(name, index)}"
    if not text:
        message = "has a + without a species beside it. A name cannot hold a +."
    elif re.match("[0-9]+,[0-9]", text):
        message = f"{shown(text)} {DECIMAL_COMMA}"
    elif name in index or re.search(r"[\s*/()-]", name):
        message = f"{shown(text)} must be a species, or a number and a species as in 0.5 O2."
    raise InputError(field.fault(message))
