"""SBML's reactions, whose rates are amounts in time, as reactions between our species.

A species changes by its stoichiometry times the rate, times its conversion factor, over its
compartment's size. Where the last two are the same for all, they go into the rate. Otherwise they
go into the coefficients, which must be numbers; if a study sweeps them, each compartment gets its
own part of the reaction instead.
"""

from dataclasses import dataclass
from decimal import Decimal

from mprk_service.problems.sbml.document import Element
from mprk_service.problems.sbml.model import Model
from mprk_service.problems.sbml.quantities import Quantity, value_of
from mprk_service.problems.sbml.terms import ONE, Term, number, total


@dataclass(frozen=True)
class End:
    species: str
    stoichiometry: Term
    """Negative for a reactant."""
    conversion: Term
    divisor: Term
    element: Element

    def scaled(self, rate: Term) -> Term:
        return rate * self.conversion / self.divisor

    @property
    def scale(self) -> tuple[str, str]:
        return self.conversion.name, self.divisor.name


class Reaction:
    def __init__(self, model: Model, quantity: Quantity) -> None:
        self._model, self._quantity = model, quantity
        element = quantity.element
        self.ends = [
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
        elif self.ends:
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

    def _end(self, reference: Element, sign: Term) -> End | None:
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
        scale = quantities.conversion(species), quantities.divisor(species)
        return End(species.name, sign * stoichiometry, *scale, reference)

    def _stoichiometry(self, reference: Element) -> Term | None:
        if reference.getLevel() > 2 and reference.isSetId():
            return self._model.quantities.by_id[reference.getId()].symbol
        if (formula := reference.getStoichiometryMath()) and formula.isSetMath():
            return self._model.read(formula)
        value = value_of(reference.getStoichiometry())
        return value and value / number(reference.getDenominator())

    def written(self) -> list[tuple[str, Term]]:
        """Each reaction's two sides, and its rate."""
        draft, rate, place = self._model.draft, self._quantity.symbol, self._quantity.place
        for end in self.ends:
            if draft.changes(end.stoichiometry * end.conversion):
                self._model.document.at(end.element).refuse(
                    "a stoichiometry or conversion factor that changes is not supported."
                )
        counts = draft.pin([end.stoichiometry for end in self.ends], place)
        if counts is None:
            parts = [
                ([(end, Decimal(1))], end.stoichiometry * end.scaled(rate)) for end in self.ends
            ]
            return self._with_sides(parts)
        ends = [(end, _decimal(count)) for end, count in zip(self.ends, counts, strict=True)]
        groups: dict[tuple[str, str], list[tuple[End, Decimal]]] = {}
        for end, count in ends:
            groups.setdefault(end.scale, []).append((end, count))
        groups = {scale: group for scale, group in groups.items() if _net(group)}
        ends = [pair for group in groups.values() for pair in group]
        if len(groups) > 1 and (scales := draft.pin([end.scaled(ONE) for end, _ in ends], place)):
            scaled = [(end, n * _decimal(s)) for (end, n), s in zip(ends, scales, strict=True)]
            return self._with_sides([(scaled, rate)])
        return self._with_sides([(group, group[0][0].scaled(rate)) for group in groups.values()])

    def _with_sides(
        self, parts: list[tuple[list[tuple[End, Decimal]], Term]]
    ) -> list[tuple[str, Term]]:
        arrow = "<->" if self._quantity.element.getReversible() else "->"
        return [
            (f"{_side(net, -1)} {arrow} {_side(net, 1)}".strip(), rate)
            for ends, rate in parts
            if (net := _net(ends))
        ]

    def changes(self) -> list[tuple[str, Term]]:
        return [(e.species, e.stoichiometry * e.scaled(self._quantity.symbol)) for e in self.ends]


def define_slopes(model: Model, reactions: list[Reaction]) -> None:
    """For `rateOf`."""
    parts = {
        name: [model.equations[name]] if name in model.equations else [] for name in model.slopes
    }
    for reaction in reactions if parts else ():
        for species, change in reaction.changes():
            parts.get(species, []).append(change)
    for species, name in model.slopes.items():
        model.draft.define(name, total(parts[species]), model.species[species].place, own=False)


def _decimal(value: float) -> Decimal:
    """As it was typed, so that 0.1 and 0.2 balance 0.3."""
    return Decimal(repr(value))


def _net(ends: list[tuple[End, Decimal]]) -> dict[str, Decimal]:
    net: dict[str, Decimal] = {}
    for end, count in ends:
        net[end.species] = net.get(end.species, 0) + count
    return {species: count for species, count in net.items() if count}


def _side(net: dict[str, Decimal], sign: int) -> str:
    def entry(species: str, count: Decimal) -> str:
        style = "f" if abs(count.adjusted()) < 9 else "e"
        return (
            species if count == 1 else f"{count.normalize():{style}} {species}".replace("e+", "e")
        )

    return " + ".join(entry(species, sign * n) for species, n in net.items() if sign * n > 0)
