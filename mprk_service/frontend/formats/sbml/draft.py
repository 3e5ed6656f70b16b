"""The problem while it is written: its names, their formulas, and what each depends on."""

import math
from collections.abc import Iterable
from contextlib import suppress
from graphlib import CycleError, TopologicalSorter
from typing import Any

from mprk_service.errors import InputError, shown
from mprk_service.frontend.expressions.parser import constant
from mprk_service.frontend.formats.sbml.document import Place
from mprk_service.frontend.formats.sbml.terms import TIME, Term, names, number, substitute, symbol
from mprk_service.frontend.formats.sbml.writing import write, write_condition
from mprk_service.frontend.variants import first_mentions
from mprk_service.reading.field import Field

_RESERVED = ("t", "and", "or", "not")
_LONGEST_NAME = 180
"""It leaves room for an ending, within the limit on names."""


class Draft:
    """Collects formulas for the study's problem `entry`, and writes them out at the end."""

    def __init__(self, entry: Field) -> None:
        self.entry = entry
        self.overrides = entry["parameters"].mapping()
        self._varied = first_mentions(entry["variants"])
        self.formulas: dict[str, Term | None] = {}
        """The formula of each parameter and definition. None where the file gives no value."""
        self.parameters: set[str] = set()
        self.with_state: dict[str, None] = {}
        """Whatever changes other than by time alone, as an ordered set."""
        self.timed: dict[str, Term] = {TIME.name: TIME}
        """Whatever changes by time alone, written out."""
        self.pinned: dict[str, float] = {}
        """What became a number somewhere, and so is no parameter any more."""
        self.places: dict[str, Place] = {}
        self._own: list[str] = []
        self._taken = dict.fromkeys(_RESERVED, 1)
        self._parts: dict[str, str] = {}

    def adopt(self, ids: list[str]) -> dict[str, str]:
        """Our name for each of the model's ids: the id, unless it is reserved or too long."""
        fine = {i for i in ids if i not in _RESERVED and len(i) <= _LONGEST_NAME}
        self._taken |= dict.fromkeys(fine, 1)
        return {i: i if i in fine else self.fresh(i) for i in ids}

    def fresh(self, wish: str) -> str:
        """A name like `wish` that nothing else has."""
        name = wish = wish[:_LONGEST_NAME]
        while name in self._taken:
            self._taken[wish] += 1
            name = f"{wish}_{self._taken[wish]}"
        self._taken[name] = 1
        return name

    def define(self, name: str, formula: Term | None, place: Place, *, own: bool = True) -> Term:
        """Add a definition, and give its symbol. Only the model's `own` are written if unused."""
        self.formulas[name], self.places[name] = formula, place
        if own and (formula or name in self.overrides):
            self._own.append(name)
        return symbol(name)

    def parameter(self, name: str, value: Term | None, place: Place) -> Term:
        """Add a parameter, and give its symbol. One that is not finite becomes a definition."""
        if name in self.overrides:
            value = value or number(0)
        if name in self.overrides or not value or math.isfinite(value.value or 0):
            self.parameters.add(name)
        return self.define(name, value, place)

    def register(self, name: str, place: Place) -> Term:
        """Add a parameter in which events keep a value, and give its symbol."""
        self.parameters.add(name)
        self.with_state[name] = None
        return self.define(name, number(0), place, own=False)

    def in_order(self, roots: Iterable[str]) -> list[str]:
        """These names and all that they use, each after what it uses."""
        uses: dict[str, list[str]] = {}
        pending = list(roots)
        while pending:
            if (name := pending.pop()) not in uses:
                formula = self.formulas.get(name)
                uses[name] = names(formula) if formula else []
                pending += uses[name]
        try:
            return list(TopologicalSorter(uses).static_order())
        except CycleError as error:
            circle = error.args[1][::-1]
            self.places[circle[0]].refuse(f"goes in a circle: {' uses '.join(circle[:10])}.")

    def find_what_changes(self, variables: Iterable[str]) -> None:
        """Fill `with_state` and `timed`, from what reactions, rate rules and events change."""
        self.with_state, self.timed = dict.fromkeys(variables), {TIME.name: TIME}
        for name in self.in_order(self.formulas):
            if (formula := self.formulas.get(name)) and name not in self.with_state:
                if self.reads_state(formula):
                    self.with_state[name] = None
                elif self.changes(formula):
                    self.timed[name] = substitute(formula, self.timed)

    def reads_state(self, term: Term) -> bool:
        """Whether the term depends on more than the time and constants."""
        return any(name in self.with_state for name in names(term))

    def changes(self, term: Term) -> bool:
        """Whether the term can change during a run."""
        return any(name in self.with_state or name in self.timed for name in names(term))

    def pin(self, terms: list[Term], place: Place) -> list[float] | None:
        """The values of terms, or None if they change or the study may give them several.

        The parameters that they use are noted in `pinned`.
        """
        values: dict[str, float] = {}
        for name in self.in_order(name for term in terms for name in names(term)):
            formula = self.formulas.get(name)
            if name in self.pinned:
                values[name] = self.pinned[name]
            elif name in self.with_state or not formula or name in self._varied:
                return None
            elif name in self.overrides or formula.op == "verbatim":
                with suppress(InputError):
                    given = self.overrides.get(name) or self.entry.holding(formula.name)
                    values[name] = constant(given)
                if name not in values:
                    return None
            else:
                values[name] = self._evaluate(formula, values, self.places[name])
        self.pinned |= values
        return [self._evaluate(term, values, place) for term in terms]

    def _evaluate(self, term: Term, values: dict[str, float], place: Place) -> float:
        def value(text: float | str) -> float:
            try:
                return constant(self.entry.holding(text), values)
            except InputError:
                place.refuse(f"{shown(text)} is needed as a number, but is not finite.")

        return value(write(term, lambda part: f"({value(part)!r})"))

    def text(self, term: Term) -> float | str:
        """The term as we write it. Long parts become definitions."""
        return write(term, self._name_part)

    def condition(self, term: Term) -> str:
        """As `text`, for a place that takes a condition."""
        return write_condition(term, self._name_part)

    def _name_part(self, text: str) -> str:
        if text not in self._parts:
            self._parts[text] = self.fresh("part")
        return self._parts[text]

    def used(self, terms: Iterable[Term]) -> set[str]:
        """The names that must be written: the model's own, and all that those or the terms use."""
        return set(self.in_order([*self._own, *(name for term in terms for name in names(term))]))

    def written(self, used: set[str]) -> dict[str, Any]:
        """The `parameters` and `definitions` for these names. Call it last: `text` may add some."""
        sections: dict[str, dict[str, float | str]] = {"parameters": {}, "definitions": {}}
        for name, formula in self.formulas.items():
            if name not in used:
                continue
            if formula is None:
                self.places[name].refuse(
                    f"has no value, but is used. Give it one, as in parameters: {{{name}: 1}}."
                )
            free = name in self.parameters and (name in self.overrides or name not in self.pinned)
            text = self.text(formula)
            if free and names(formula) == ["pi"]:  # in a parameter, pi alone is always 3.14
                text = self._name_part(str(text))
            sections["parameters" if free else "definitions"][name] = text
        sections["definitions"] |= {name: part for part, name in self._parts.items()}
        return sections
