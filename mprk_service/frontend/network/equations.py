"""Derivatives, as reactions.

Each derivative is multiplied out into terms. Terms that are equal up to a number are one reaction,
and those numbers are its coefficients: -b S I in S' and b S I in I' give S -> I. A sum stays whole,
as one factor, where multiplying it out would give too many terms or cost accuracy.
"""

import math
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from fractions import Fraction
from itertools import product
from typing import NamedTuple

from mprk_service.arithmetic.routine import Op
from mprk_service.errors import shown
from mprk_service.frontend.expressions.scope import Scope
from mprk_service.frontend.expressions.signs import Signs
from mprk_service.frontend.network.linear_algebra import as_meant
from mprk_service.frontend.network.reactions import WrittenReaction
from mprk_service.reading.field import Field, each

_KEY = re.compile(r"(.*?)\s*(?:\(t\))?['′’](?:\(t\))?|d\s*\(?(.+?)(?:\(t\)|\))?\s*/\s*dt")
_LONGEST_KEY = 300
"""A longer key names no species, and the pattern would be slow on it."""
_MOST_TERMS = 64
"""A product that would multiply out to more terms stays whole."""
_MOST_FACTORS, _MOST_BITS = 32, 400
"""In one term and in its exact number, so that repeated squaring cannot blow them up."""
_SMALLEST_NUMBER, _LARGEST_NUMBER = 1e-100, 1e100
"""A constant outside stays a factor, since as an exact coefficient it would be too long."""
_SUMS = (Op.ADD, Op.SUB)


class _Term(NamedTuple):
    number: Fraction
    powers: Mapping[int, int]
    """The exponent of each factor, by the factor's node."""
    magnitude: int | None = None
    """The node of the term without its sign, if it stands so in the text."""


def read_derivatives(field: Field, scope: Scope) -> dict[str, tuple[Field, int]]:
    """For each species under `equations`, its field and its node. A key is x, x' or dx/dt."""
    derivatives: dict[str, tuple[Field, int]] = {}

    def read(entry: Field) -> None:
        key = str(entry.place[-1])
        found = _KEY.fullmatch(key) if len(key) < _LONGEST_KEY else None
        name = scope.species_named(found[1] or found[2] or key if found else key, entry)
        if name in derivatives:
            entry.refuse(f"{shown(name)} has two equations. Keep one.")
        derivatives[name] = entry, scope.node(entry)

    each(read, field.mapping("{A: -k * A}").values())
    return derivatives


def as_reactions(
    derivatives: Mapping[int, int], scope: Scope, signs: Signs
) -> list[WrittenReaction]:
    """Reactions that add up to the derivatives, which are given as nodes by species index."""
    expansion = _Expansion(scope, signs)
    alike: dict[frozenset[tuple[int, int]], list[tuple[int, _Term]]] = {}
    for species, node in derivatives.items():
        for term in expansion.terms(node):
            alike.setdefault(frozenset(term.powers.items()), []).append((species, term))
    reactions = []
    for uses in alike.values():
        unit = min((term for _, term in uses), key=lambda t: (abs(t.number), t.magnitude is None))
        change: dict[int, Fraction] = {}
        for species, term in uses:
            change[species] = change.get(species, 0) + term.number / abs(unit.number)
        if change := {species: number for species, number in change.items() if number}:
            reactions.append(WrittenReaction(change, expansion.magnitude(unit), two_way=True))
    return reactions


class _Expansion:
    """Multiplies nodes out into terms. It takes them in order, so nesting needs no recursion."""

    def __init__(self, scope: Scope, signs: Signs) -> None:
        self._recorder, self._signs = scope.recorder, signs
        self._named = set(scope.nodes.values())
        self._products: list[_Term] = []
        self._sums: dict[int, list[_Term]] = {}
        """The terms of each sum that has few."""
        for node in range(len(self._recorder)):
            op, args = self._recorder.operation(node)
            self._products.append(self._product(node, op, args))
            if op in _SUMS:
                first, second = (self._multiplied_out(arg) for arg in args)
                if len(first) + len(second) <= _MOST_TERMS and not any(map(self._is_long, args)):
                    self._sums[node] = first + (second if op is Op.ADD else _negated(second))

    def _is_long(self, node: int) -> bool:
        return self._recorder.operation(node)[0] in _SUMS and node not in self._sums

    def terms(self, derivative: int) -> Iterator[_Term]:
        """The terms of a derivative. A long sum is opened, unless it is a named definition."""
        pending = [(derivative, False)]
        while pending:
            node, negative = pending.pop()
            op, args = self._recorder.operation(node)
            if op is Op.NEG and node not in self._named:
                pending.append((args[0], not negative))
            elif self._is_long(node) and node not in self._named:
                pending += [(args[1], negative != (op is Op.SUB)), (args[0], negative)]
            else:
                terms = self._multiplied_out(node)
                yield from _negated(terms) if negative else terms

    def magnitude(self, term: _Term) -> int:
        """The node of the term without its sign."""
        if term.magnitude is not None:
            return term.magnitude
        node = self._recorder.constant(float(abs(term.number)))
        for factor, power in sorted(term.powers.items(), key=lambda item: (item[1] < 0, item[0])):
            for _ in range(abs(power)):
                node = self._recorder.apply(Op.MUL if power > 0 else Op.DIV, node, factor)
        return node

    def _product(self, node: int, op: Op | None, args: tuple[int, ...]) -> _Term:
        """The node as one term, whose factors may be sums."""
        value = self._recorder.value_of(node)
        if value is not None and (value == 0 or _SMALLEST_NUMBER < abs(value) < _LARGEST_NUMBER):
            return _Term(as_meant(value), {}, self._recorder.constant(abs(value)))
        if op is Op.NEG:
            return _negated([self._products[args[0]]])[0]
        if op in (Op.MUL, Op.DIV):
            a, b = (self._products[arg] for arg in args)
            if op is Op.DIV and b.number:
                b = _Term(1 / b.number, {factor: -n for factor, n in b.powers.items()}, b.magnitude)
            if (op is Op.MUL or b.number) and _is_small_enough(term := _times(a, b)):
                return term._replace(
                    magnitude=self._recorder.apply(op, self.magnitude(a), self.magnitude(b))
                )
        return _Term(Fraction(1), {node: 1}, node)

    def _multiplied_out(self, node: int) -> list[_Term]:
        if node in self._sums:
            return self._sums[node]
        whole = self._products[node]
        sums = [f for f, power in whole.powers.items() if f in self._sums for _ in range(power)]
        differences = [f for f in sums if not self._is_plain_sum(f)]
        # Two differences would multiply their cancellation. One that has a known sign, such as
        # 1 - exp(-x), would only gain a reaction that runs backwards.
        if len(differences) > 1 or any(map(self._has_a_sign, differences)):
            sums = [f for f in sums if f not in differences]
        if sums and math.prod(len(self._sums[f]) for f in sums) <= _MOST_TERMS:
            rest = _Term(whole.number, {f: n for f, n in whole.powers.items() if f not in sums})
            terms = [
                _times(rest, *choice) for choice in product(*map(self._sums.__getitem__, sums))
            ]
            if all(map(_is_small_enough, terms)):
                return [term for term in terms if term.number]
        return [whole] if whole.number else []

    def _is_plain_sum(self, node: int) -> bool:
        terms = self._sums[node]
        positive = all(self._signs.sign(factor) > 0 for term in terms for factor in term.powers)
        return positive and len({term.number > 0 for term in terms}) < 2

    def _has_a_sign(self, node: int) -> bool:
        """Constants do not count: (1 - p) x must open, to meet the x and the p x elsewhere."""
        return bool(self._signs.sign(node)) and not self._signs.is_constant(node)


def _negated(terms: list[_Term]) -> list[_Term]:
    return [term._replace(number=-term.number) for term in terms]


def _times(*terms: _Term) -> _Term:
    powers: Counter[int] = Counter()
    for term in terms:
        powers.update(term.powers)
    number = math.prod((term.number for term in terms[1:]), start=terms[0].number)
    return _Term(number, {factor: power for factor, power in powers.items() if power})


def _is_small_enough(term: _Term) -> bool:
    bits = max(term.number.numerator.bit_length(), term.number.denominator.bit_length())
    return bits < _MOST_BITS and sum(map(abs, term.powers.values())) <= _MOST_FACTORS
