"""SBML's reactions, whose rates are amounts in time, as reactions between our species.

A species changes by its stoichiometry times the rate, times its conversion factor, over its
compartment's size. Where the last two are the same for all, they go into the rate. Otherwise they
go into the coefficients, which must be numbers; if a study sweeps them, each compartment gets its
own part of the reaction instead. A stoichiometry that changes gives each species its own part.
"""

from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from typing import NamedTuple, TypeAlias

from mprk_service.errors import shown
from mprk_service.frontend.formats.sbml.document import Element
from mprk_service.frontend.formats.sbml.model import Model
from mprk_service.frontend.formats.sbml.quantities import Quantity, value_of
from mprk_service.frontend.formats.sbml.terms import ONE, ZERO, Term, number, total


class _Coefficient(NamedTuple):
    """A ratio, so that masses and invariants come out exact."""

    numerator: Decimal
    denominator: Decimal = Decimal(1)


Change: TypeAlias = dict[str, _Coefficient]


@dataclass(frozen=True)
class Participant:
    """A reactant or a product."""

    species: str
    stoichiometry: Term
    """Negative for a reactant."""
    conversion: Term
    divisor: Term

    def scaled(self, rate: Term) -> Term:
        """A rate in amounts, in the units of this species."""
        return rate * self.conversion / self.divisor


class Reaction:
    """One SBML reaction. Reading it defines its rate in the draft."""

    def __init__(self, model: Model, quantity: Quantity) -> None:
        self._model, self._quantity = model, quantity
        element = quantity.element
        self._ends = [
            end
            for sign, side in (
                (-ONE, element.getListOfReactants()),
                (ONE, element.getListOfProducts()),
            )
            for reference in side
            if (end := self._end(reference, sign))
        ]
        law = element.getKineticLaw()
        if law and law.isSetMath():
            rate = model.read(law, self._local_parameters(law))
            model.draft.define(quantity.name, rate, quantity.place)
        elif self._ends:
            quantity.place.refuse("has no kinetic law, so its rate is unknown.")
        else:
            model.draft.define(quantity.name, None, quantity.place)

    def _local_parameters(self, law: Element) -> dict[str, Term]:
        draft, local = self._model.draft, {}
        for parameter in map(law.getParameter, range(law.getNumParameters())):
            place = self._model.document.at(parameter)
            if parameter.getId() in local:
                place.refuse("this id is used twice.")
            name = draft.fresh(f"{self._quantity.name}_{parameter.getId()}")
            value = value_of(parameter.getValue()) if parameter.isSetValue() else None
            local[parameter.getId()] = draft.parameter(name, value, place)
        return local

    @cached_property
    def participants(self) -> list[Participant]:
        """Ask only once it is known which species are computed as amounts."""
        quantities = self._model.quantities
        return [
            Participant(
                (species.amount or species).name,
                stoichiometry,
                quantities.conversion(species),
                ONE if species.amount else quantities.divisor(species),
            )
            for species, stoichiometry in self._ends
        ]

    def _end(self, reference: Element, sign: Term) -> tuple[Quantity, Term] | None:
        """A species that the reaction changes, and its stoichiometry."""
        quantities, place = self._model.quantities, self._model.document.at(reference)
        species = quantities.find(reference.getSpecies(), place, "species")
        if not species.reacts:
            return None
        if species.constant or species.assignment_rule or species.rate_rule:
            how = "is constant" if species.constant else "has a rule"
            place.refuse(f"it {how}, so only as a boundary species can it be in a reaction.")
        stoichiometry = self._stoichiometry(reference)
        if stoichiometry is None:
            place.refuse("has no stoichiometry.")
        return species, sign * stoichiometry

    def _stoichiometry(self, reference: Element) -> Term | None:
        if reference.getLevel() > 2 and reference.isSetId():
            return self._model.quantities.by_id[reference.getId()].symbol
        if (formula := reference.getStoichiometryMath()) and formula.isSetMath():
            return self._model.read(formula)
        value = value_of(reference.getStoichiometry())
        return value and value / number(reference.getDenominator())

    def parts(self) -> list[tuple[Change, Term]]:
        """Our reactions for it, each with its rate.

        There is one, unless something that the coefficients hold changes or is swept.
        """
        draft, rate, place = self._model.draft, self._quantity.symbol, self._quantity.place
        counts = draft.pin([participant.stoichiometry for participant in self.participants], place)
        if counts is None:
            return [({name: _Coefficient(Decimal(1))}, part) for name, part in self.changes()]
        net = {participant.species: Decimal(0) for participant in self.participants}
        for participant, count in zip(self.participants, counts, strict=True):
            net[participant.species] += _decimal(count)
        participants = list(
            {
                participant.species: participant
                for participant in self.participants
                if net[participant.species]
            }.values()
        )
        groups: dict[tuple[str, str], tuple[Change, Term]] = {}
        for participant in participants:
            scale = participant.conversion.name, participant.divisor.name
            change, _ = groups.setdefault(scale, ({}, participant.scaled(rate)))
            change[participant.species] = _Coefficient(net[participant.species])
        scales = [
            term
            for participant in participants
            for term in (participant.conversion, participant.divisor)
        ]
        if len(groups) < 2 or (values := draft.pin(scales, place)) is None:
            return list(groups.values())
        if min(values[1::2]) <= 0:
            place.refuse("changes a concentration in a compartment whose size is not positive.")
        change = {
            participant.species: _Coefficient(
                net[participant.species] * _decimal(factor), _decimal(size)
            )
            for participant, factor, size in zip(
                participants, values[::2], values[1::2], strict=True
            )
            if factor
        }
        return [(change, rate)] if change else []

    def changes(self) -> list[tuple[str, Term]]:
        """For each participant, what this reaction adds to the derivative of its species."""
        return [
            (e.species, e.stoichiometry * e.scaled(self._quantity.symbol))
            for e in self.participants
        ]


def define_slopes(model: Model, reactions: list[Reaction]) -> None:
    """Define the derivatives that `rateOf` asks for."""
    parts: dict[str, list[Term]] = {name: [slope] for name, slope in model.equations.items()}
    for reaction in reactions if model.slopes else ():
        for species, change in reaction.changes():
            parts.setdefault(species, []).append(change)
    for quantity in (q for q in model.all if q.name in model.slopes):
        slope = total(parts.get((quantity.amount or quantity).name, []))
        if quantity.amount:
            compartment = model.quantities.compartment(quantity)
            if compartment.assignment_rule:
                quantity.place.refuse(
                    f"has no rateOf, since {shown(compartment.name)} has an assignment rule."
                )
            growth = model.equations.get(compartment.name, ZERO)
            slope = (slope - quantity.symbol * growth) / compartment.symbol
        model.draft.define(model.slopes[quantity.name], slope, quantity.place, own=False)


def _decimal(value: float) -> Decimal:
    """The number as it was typed, so that 0.1 and 0.2 balance 0.3."""
    return Decimal(repr(value))


def by_sides(parts: list[tuple[Change, Term]]) -> dict[str, list[Term]]:
    """The rates, by the text of their reaction, such as `A + B <-> C`.

    All go both ways: many laws that are marked irreversible take both signs.
    """
    spelt: dict[frozenset[tuple[str, _Coefficient]], str] = {}
    rates: dict[str, list[Term]] = {}
    for change, rate in parts:
        sides = f"{_side(change, -1)} <-> {_side(change, 1)}".strip()
        rates.setdefault(spelt.setdefault(frozenset(change.items()), sides), []).append(rate)
    return rates


def _side(change: Change, sign: int) -> str:
    def text(value: Decimal) -> str:
        return format(value.normalize(), "f" if abs(value.adjusted()) < 6 else "e").replace("+", "")

    def entry(species: str, numerator: Decimal, denominator: Decimal) -> str:
        if denominator != 1:
            return f"{text(numerator)}/{text(denominator)} {species}"
        return species if numerator == 1 else f"{text(numerator)} {species}"

    return " + ".join(entry(name, sign * a, b) for name, (a, b) in change.items() if sign * a > 0)
