"""Sorts the quantities of an SBML model into our species, parameters and definitions.

Species are what reactions, rate rules and events change. Assignment rules and reaction rates are
definitions. The rest, such as a boundary species that nothing changes, are parameters.
"""

from collections.abc import Mapping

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
        self.species = self._choose_species()
        self.slopes: dict[str, str] = {}
        """The names of the derivatives that `rateOf` asks for, by species."""
        self._defined = {q.name for q in self.all if q.assignment_rule or q.kind == "reaction"}
        for quantity in self.all:
            if quantity.name in self.species or quantity.event:
                self.draft.causes[quantity.name] = quantity.name
            if quantity.assignment_rule:
                rule = quantity.assignment_rule
                self.draft.define(quantity.name, self.read(rule), self.document.at(rule))
        self.equations = {q.name: self.read(q.rate_rule) for q in self.all if q.rate_rule}

    def _choose_species(self) -> dict[str, Quantity]:
        asked_for = self.draft.entry["species"].mapping()
        without_rule = [q for q in self.all if q.kind == "species" and not q.assignment_rule]
        chosen = {q.name for q in self.all if q.rate_rule} | {
            q.name
            for q in without_rule
            if (q.reacts and not q.constant) or q.event or q.name in asked_for
        }
        # A problem needs a species, if only one that stands still.
        chosen = chosen or {q.name for q in without_rule if q.name not in self.draft.overrides}
        return {quantity.name: quantity for quantity in self.all if quantity.name in chosen}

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
            if of.name not in self.species:
                return ZERO
            if of.name not in self.slopes:
                self.slopes[of.name] = self.draft.fresh(f"rate_of_{of.name}")
            return symbol(self.slopes[of.name])

        return rewrite(self._formulas.read(element, local), slope)

    def refuse_changing_compartments(self) -> None:
        """Refuse those that hold concentrations. One that holds only amounts may change."""
        for species in (quantity for quantity in self.all if quantity.kind == "species"):
            if not species.assignment_rule and self.draft.changes(self.quantities.divisor(species)):
                self.quantities.compartment(species).place.refuse(
                    "compartments that change their size are not supported, and this one holds "
                    f"{shown(species.name)} as a concentration."
                )
