"""The things that an SBML model names, and what changes each of them."""

import math
from dataclasses import dataclass
from typing import Literal

import libsbml

from mprk_service.errors import shown, suggest
from mprk_service.frontend.formats.sbml.document import Document, Element, Place
from mprk_service.frontend.formats.sbml.draft import Draft
from mprk_service.frontend.formats.sbml.terms import ONE, Term, number, symbol

Kind = Literal["compartment", "species", "parameter", "stoichiometry", "reaction"]


@dataclass
class Quantity:
    kind: Kind
    place: Place
    name: str
    """Our name for it: the id, unless that cannot be a name."""
    assignment_rule: Element = None
    rate_rule: Element = None
    initial_assignment: Element = None
    event: Element = None
    """One of the events that set it."""
    amount: "Quantity | None" = None
    """What is computed in place of a concentration in a compartment that changes."""

    @property
    def element(self) -> Element:
        return self.place.element

    @property
    def symbol(self) -> Term:
        return symbol(self.name)

    @property
    def constant(self) -> bool:
        """Whether it is declared constant. Level 1 declares nothing."""
        return self.element.getLevel() > 1 and bool(self.element.getConstant())

    @property
    def reacts(self) -> bool:
        """Whether reactions change it: it is a species, and not a boundary species."""
        return self.kind == "species" and not self.element.getBoundaryCondition()


class Quantities:
    """All that a model names, in `by_id`."""

    def __init__(self, document: Document, draft: Draft) -> None:
        self._document, self._model = document, document.model
        declared = self._declared()
        names = draft.adopt([element.getId() for _, element in declared])
        self.by_id: dict[str, Quantity] = {}
        for kind, element in declared:
            place = document.at(element)
            if element.getId() in self.by_id:
                place.refuse("this id is used twice.")
            self.by_id[element.getId()] = Quantity(kind, place, names[element.getId()])
        self._attach_changes()

    def _declared(self) -> list[tuple[Kind, Element]]:
        model = self._model
        lists: dict[Kind, Element] = {
            "compartment": model.getListOfCompartments(),
            "species": model.getListOfSpecies(),
            "parameter": model.getListOfParameters(),
            "reaction": model.getListOfReactions(),
            "stoichiometry": [
                end
                for reaction in model.getListOfReactions()
                for end in (*reaction.getListOfReactants(), *reaction.getListOfProducts())
                if model.getLevel() > 2 and end.isSetId()
            ],
        }
        return [(kind, element) for kind, elements in lists.items() for element in elements]

    def _attach_changes(self) -> None:
        """Whatever has no formula has no effect, as Level 3 Version 2 says."""
        for rule in filter(libsbml.Rule.isSetMath, self._model.getListOfRules()):
            target = self._target(rule, rule.getVariable())
            if target.assignment_rule or target.rate_rule:
                self._document.at(rule).refuse("is the second rule for its variable.")
            if rule.isRate():
                target.rate_rule = rule
            else:
                target.assignment_rule = rule
        for initial in self._model.getListOfInitialAssignments():
            if initial.isSetMath():
                target = self._target(initial, initial.getSymbol(), later=False)
                if target.initial_assignment:
                    self._document.at(initial).refuse("is the second one for its symbol.")
                target.initial_assignment = initial
        for event in self._model.getListOfEvents():
            for assignment in assignments_of(event):
                self._target(assignment, assignment.getVariable()).event = event

    def _target(self, change: Element, sbml_id: str, *, later: bool = True) -> Quantity:
        place = self._document.at(change)
        target = self.find(sbml_id, place, "compartment", "species", "parameter", "stoichiometry")
        if later and target.constant:
            place.refuse(f"changes {shown(sbml_id)}, which is declared constant.")
        if target.assignment_rule:
            place.refuse(f"{shown(sbml_id)} has an assignment rule already.")
        return target

    def find(self, sbml_id: str, place: Place, *kinds: Kind) -> Quantity:
        """The quantity with that id, which must be of one of the kinds. Else `place` is refused."""
        found = self.by_id.get(sbml_id)
        if found is None or found.kind not in kinds:
            choices = [key for key, other in self.by_id.items() if other.kind in kinds]
            place.refuse(
                f"there is no {' or '.join(kinds)} {shown(sbml_id)}. {suggest(sbml_id, choices)}"
            )
        return found

    def compartment(self, species: Quantity) -> Quantity:
        return self.find(species.element.getCompartment(), species.place, "compartment")

    def size(self, species: Quantity) -> Term:
        """The size of a species' compartment. A point, which has no size, counts as 1."""
        compartment = self.compartment(species)
        is_point = compartment.element.getSpatialDimensionsAsDouble() == 0
        has_size = compartment.element.isSetSize() or any(
            (compartment.initial_assignment, compartment.assignment_rule)
        )
        return (
            ONE if is_point and (self._model.getLevel() < 3 or not has_size) else compartment.symbol
        )

    def divisor(self, species: Quantity) -> Term:
        """What a species' amount is divided by, to give the value that its symbol stands for."""
        return ONE if species.element.getHasOnlySubstanceUnits() else self.size(species)

    def conversion(self, species: Quantity) -> Term:
        """A species' conversion factor, or the model's, or 1."""
        factor = species.element.getConversionFactor() or self._model.getConversionFactor()
        return self.find(factor, species.place, "parameter").symbol if factor else ONE

    def declared_value(self, quantity: Quantity) -> Term | None:
        """The initial value that its attributes give, if any, in the units of its symbol."""
        element = quantity.element
        match quantity.kind:
            case "species":
                is_amount = element.getHasOnlySubstanceUnits()
                if element.isSetInitialAmount():
                    amount = value_of(element.getInitialAmount())
                    return amount if is_amount or not amount else amount / self.size(quantity)
                if element.isSetInitialConcentration():
                    value = value_of(element.getInitialConcentration())
                    return value * self.size(quantity) if value and is_amount else value
                return None
            case "compartment":
                known = element.isSetSize() or element.getLevel() == 1
                return value_of(element.getSize()) if known else None
            case "stoichiometry":
                return value_of(element.getStoichiometry())
        return number(element.getValue()) if element.isSetValue() else None


def value_of(value: float) -> Term | None:
    """The term for an attribute's number. libsbml gives NaN for one that is not set."""
    return None if math.isnan(value) else number(value)


def assignments_of(event: Element) -> list[Element]:
    """The assignments of an event that can take effect."""
    if event.getTrigger() is None or not event.getTrigger().isSetMath():
        return []
    return [
        assignment for assignment in event.getListOfEventAssignments() if assignment.isSetMath()
    ]
