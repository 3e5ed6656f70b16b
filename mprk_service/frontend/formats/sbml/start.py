"""Values at the start, which follow swept parameters but not what happens later.

In an initial assignment, whatever changes gives way to a definition `<name>_start`. A parameter
that events set needs a second one, its twin, to remember that value. A first event fills it.
"""

from mprk_service.frontend.formats.sbml.model import Model
from mprk_service.frontend.formats.sbml.quantities import Quantity, value_of
from mprk_service.frontend.formats.sbml.terms import (
    ONE,
    ZERO,
    Term,
    substitute,
    symbol,
    verbatim,
    where,
)


class Start:
    """Declares each quantity in the draft, with the value that it starts from."""

    def __init__(self, model: Model, assigned: dict[str, Term]) -> None:
        """`assigned` holds the initial assignments."""
        self._model, self._draft = model, model.draft
        draft = model.draft
        self._species = model.species
        changing = [*draft.with_state, *draft.timed]
        self._at_start = {name: symbol(draft.fresh(f"{name}_start")) for name in changing}
        self._at_start["t"] = ZERO
        self._started = symbol(draft.fresh("started"))
        self._initial: dict[str, Term] = {}
        self._twins: dict[str, Term] = {}
        self.targets: dict[str, str] = {}
        """What events set in place of a parameter that follows from others."""
        for name in changing:
            if formula := draft.formulas.get(name):
                self._remember(name, substitute(formula, self._at_start))
        for quantity in model.all:
            if quantity.kind != "reaction" and not quantity.assignment_rule:
                value = assigned.get(quantity.name) or model.quantities.declared_value(quantity)
                value = value and substitute(value, self._at_start)
                if quantity.amount:
                    self._declare_amount(quantity, quantity.amount, value)
                else:
                    self._declare(quantity, value)

    def _remember(self, name: str, value: Term) -> None:
        self._draft.define(self._at_start[name].name, value, self._draft.places[name], own=False)

    def _declare_amount(self, species: Quantity, amount: Quantity, value: Term | None) -> None:
        """`value` is the concentration. If the file gives that, the size may follow from it."""
        element, entry = species.element, self._draft.entry
        if element.isSetInitialAmount() and not species.initial_assignment:
            self._declare(amount, value_of(element.getInitialAmount()))
            return
        if value and amount.name not in entry["species"] and amount.name not in entry["parameters"]:
            self._remember(species.name, value)
        size = substitute(self._model.quantities.size(species), self._at_start)
        self._declare(amount, value and value * size)

    def _declare(self, quantity: Quantity, value: Term | None) -> None:
        name, draft = quantity.name, self._draft
        if name in self._species:
            self._declare_species(quantity, value)
        elif not quantity.event:
            draft.parameter(name, value, quantity.place)
        elif value and value.value is None and name not in draft.overrides:
            twin = self._twin(quantity, "now", self._at_start[name])
            self.targets[name] = twin.name
            draft.define(name, where(self._started, twin, self._at_start[name]), quantity.place)
            self._remember(name, value)
        else:
            draft.parameter(name, value, quantity.place)
            twin = self._twin(quantity, "kept", quantity.symbol)
            self._remember(name, where(self._started, twin, quantity.symbol))

    def _declare_species(self, quantity: Quantity, value: Term | None) -> None:
        given = self._draft.entry["species"]
        if quantity.name in given:
            value = verbatim(given[quantity.name].text())
        if value is None:
            quantity.place.refuse(
                f"has no initial value. Give it one, as in species: {{{quantity.name}: 0}}."
            )
        self._initial[quantity.name], self._draft.places[quantity.name] = value, quantity.place
        self._remember(quantity.name, value)

    def _twin(self, quantity: Quantity, ending: str, value: Term) -> Term:
        twin = self._draft.fresh(f"{quantity.name}_{ending}")
        self._twins[twin] = value
        for name in (twin, self._started.name):
            self._draft.register(name, quantity.place)
        return symbol(twin)

    @property
    def terms(self) -> list[Term]:
        """The species' initial values."""
        return list(self._initial.values())

    def species(self, used: set[str]) -> dict[str, Term]:
        """Each species' initial value: its `<name>_start` definition, if that is `used` anyway."""
        return {
            name: self._at_start[name] if self._at_start[name].name in used else value
            for name, value in self._initial.items()
        }

    def first_event(self, used: set[str]) -> dict[str, Term]:
        """What an event at the start must set, so that the `used` twins hold their values."""
        twins = {name: value for name, value in self._twins.items() if name in used}
        return twins and twins | {self._started.name: ONE}
