"""Sorts the quantities of an SBML model into our species, parameters and definitions.

Species are what reactions, rate rules and events change. Assignment rules and reaction rates are
definitions. The rest, such as a boundary species that nothing changes, are parameters.
"""

from collections.abc import Mapping
from functools import cached_property

from mprk_service.errors import shown
from mprk_service.frontend.formats.sbml.document import Document, Element
from mprk_service.frontend.formats.sbml.draft import Draft
from mprk_service.frontend.formats.sbml.formulas import Formulas
from mprk_service.frontend.formats.sbml.quantities import Quantities, Quantity
from mprk_service.frontend.formats.sbml.terms import ZERO, Term, rewrite, symbol
from mprk_service.reading.field import Field


class Model:
    """The model whose XML `field` holds, as read for the study's problem `entry`."""

    def __init__(self, field: Field, entry: Field) -> None:
        self.document = Document(field)
        self.draft = Draft(entry)
        self.quantities = Quantities(self.document, self.draft)
        self.all = list(self.quantities.by_id.values())
        meanings = {key: quantity.symbol for key, quantity in self.quantities.by_id.items()}
        self._formulas = Formulas(self.document, meanings)
        self._chosen = self._choose_species()
        self.slopes: dict[str, str] = {}
        """The names of the derivatives that `rateOf` asks for, by what it is applied to."""
        self._defined = {q.name for q in self.all if q.assignment_rule or q.kind == "reaction"}
        for quantity in self.all:
            if quantity.assignment_rule:
                rule = quantity.assignment_rule
                self.draft.define(quantity.name, self.read(rule), self.document.at(rule))
        self.equations = {q.name: self.read(q.rate_rule) for q in self.all if q.rate_rule}

    @property
    def species(self) -> dict[str, Quantity]:
        """Ours, by name."""
        computed = (q.amount or q for q in self.all if q.name in self._chosen)
        return {quantity.name: quantity for quantity in computed}

    @property
    def variables(self) -> list[str]:
        """The names of our species, and of the parameters that events set."""
        return [(q.amount or q).name for q in self.all if q.name in self._chosen or q.event]

    def _choose_species(self) -> set[str]:
        asked_for = self.draft.entry["species"].mapping()
        without_rule = [q for q in self.all if q.kind == "species" and not q.assignment_rule]
        chosen = {q.name for q in self.all if q.rate_rule} | {
            q.name
            for q in without_rule
            if (q.reacts and not q.constant) or q.event or q.name in asked_for
        }
        # A problem needs a species, if only one that stands still.
        return chosen or {q.name for q in without_rule if q.name not in self.draft.overrides}

    def read(self, element: Element, local: Mapping[str, Term] | None = None) -> Term:
        """An element's formula, with `rateOf` resolved. `local` names hide the model's."""

        def slope(term: Term) -> Term | None:
            if term.op != "rateOf":
                return None
            (of,) = term.args
            if of.args or of.name == "t" or of.name in self._defined:
                what = shown(of.name) if of.name else "a formula"
                self.document.at(element).refuse(
                    f"rateOf takes a variable that no assignment rule sets, not {what}."
                )
            if of.name not in self._chosen and of.name not in self._may_dilute:
                return ZERO
            if of.name not in self.slopes:
                self.slopes[of.name] = self.draft.fresh(f"rate_of_{of.name}")
            return symbol(self.slopes[of.name])

        return rewrite(self._formulas.read(element, local), slope)

    @cached_property
    def _may_dilute(self) -> set[str]:
        """The species whose compartments have rules."""
        inside = {q.name: self.quantities.compartment(q) for q in self.all if q.kind == "species"}
        return {name for name, c in inside.items() if c.rate_rule or c.assignment_rule}
