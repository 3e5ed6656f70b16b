"""libsbml's reading of a file, and refusals that name a place in it."""

from dataclasses import dataclass
from typing import Any, NoReturn, TypeAlias

import libsbml

from mprk_service.errors import shown
from mprk_service.frontend.formats.sbml.screening import plain_sbml
from mprk_service.reading.field import Faults, Field

Element: TypeAlias = Any
"""An object of libsbml, which has no types."""

# Faults of form that leave no doubt about the mathematics.
_HARMLESS = (
    libsbml.EmptyListElement,
    libsbml.EmptyListInReaction,
    libsbml.EmptyListInKineticLaw,
    libsbml.EmptyListOfUnits,
    libsbml.IncorrectOrderInModel,
    libsbml.InvalidMetaidSyntax,
    libsbml.InvalidSBOTermSyntax,
    libsbml.InvalidUnitIdSyntax,
    libsbml.NoReactantsOrProducts,
)


@dataclass(frozen=True)
class Place:
    """An element of the SBML text that `field` holds, for refusals."""

    field: Field
    element: Element

    def refuse(self, message: str) -> NoReturn:
        self.field.refuse(f"SBML line {self.element.getLine()}, {_title(self.element)}: {message}")


class Document:
    """The valid SBML that a field holds. Features that we never support are refused here."""

    def __init__(self, field: Field) -> None:
        self.field = field
        self._owner = libsbml.readSBMLFromString(plain_sbml(field))  # its elements die with it
        for error in map(self._owner.getError, range(self._owner.getNumErrors())):
            if (error.isError() or error.isFatal()) and error.getErrorId() not in _HARMLESS:
                detail = error.getMessage().strip().splitlines()[-1].strip()
                cause = error.getShortMessage() if detail.startswith("Reference") else detail
                field.refuse(f"SBML line {error.getLine()}: not valid SBML. {cause[:400]}")
        self.model: Element = self._owner.getModel()
        if self.model is None:
            field.refuse("the SBML holds no model.")
        field.limit("species", self.model.getNumSpecies())
        field.limit("flows", self.model.getNumReactions())
        self._refuse_unsupported()

    def at(self, element: Element) -> Place:
        return Place(self.field, element)

    def _refuse_unsupported(self) -> None:
        rules, reactions = self.model.getListOfRules(), self.model.getListOfReactions()
        unsupported = {
            "algebraic rules": [rule for rule in rules if rule.isAlgebraic() and rule.isSetMath()],
            "fast reactions": [r for r in reactions if r.isSetFast() and r.getFast()],
            "constraints": [c for c in self.model.getListOfConstraints() if c.isSetMath()],
        }
        with Faults() as faults:
            for feature, elements in unsupported.items():
                for element in elements:
                    with faults.gather():
                        self.at(element).refuse(f"{feature} are not supported.")


def _title(element: Element) -> str:
    """An element for a message, such as: trigger of event 'dose'."""
    kind, name = element.getElementName(), element.getId()
    if kind in ("kineticLaw", "trigger", "delay", "priority", "stoichiometryMath"):
        return f"{kind} of {_title(element.getParentSBMLObject())}"
    if kind in ("speciesReference", "specieReference"):
        reaction = element.getParentSBMLObject().getParentSBMLObject()
        return f"{shown(element.getSpecies())} in {_title(reaction)}"
    return f"{kind} {shown(name)}" if name else kind
