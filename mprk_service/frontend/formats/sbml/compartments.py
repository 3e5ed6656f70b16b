"""Concentrations in compartments that change their size.

A change of size keeps amounts. So such a species is computed as its amount, and its concentration
is a definition. Only one with a rate rule stays a concentration, since the rule gives the slope of
that; events that resize its compartment rescale it.
"""

from dataclasses import replace

from mprk_service.errors import shown
from mprk_service.frontend.formats.sbml.model import Model
from mprk_service.frontend.formats.sbml.quantities import Quantity
from mprk_service.frontend.formats.sbml.terms import Term, names, substitute


def switch_to_amounts(model: Model) -> None:
    """Give an `amount` to each species that needs one. Call it once all formulas are read."""
    free = [q for q in model.all if q.kind == "species" and not (q.assignment_rule or q.rate_rule)]
    while True:  # a concentration that now changes may resize another compartment
        model.draft.find_what_changes([*model.variables, *model.slopes.values()])
        diluted = [
            q for q in free if not q.amount and model.draft.changes(model.quantities.divisor(q))
        ]
        if not diluted:
            return
        for species in diluted:
            _switch_to_amount(model, species)


def _switch_to_amount(model: Model, species: Quantity) -> None:
    draft = model.draft
    amount = replace(species, name=draft.fresh(f"{species.name}_amount"))
    for key in ("species", "parameters"):
        if species.name in draft.entry[key]:
            draft.entry[key][species.name].refuse(
                f"is a concentration in a compartment that changes. Give {shown(amount.name)}."
            )
    species.amount = amount
    draft.define(species.name, amount.symbol / model.quantities.size(species), species.place)


def keeping_amounts(model: Model, values: dict[str, Term]) -> dict[str, Term]:
    """What an event must set, for these assignments, from the state just before it fires.

    An assigned concentration means an amount in the compartment as it was before the event.
    """
    result = dict(values)
    species = [quantity for quantity in model.all if quantity.kind == "species"]
    for each in species:
        if each.amount and each.name in values:
            result[each.amount.name] = result.pop(each.name) * model.quantities.size(each)
    assigned = dict(result)
    for each in (quantity for quantity in species if quantity.rate_rule):
        size = model.quantities.divisor(each)
        if (new_size := _after(model, size, assigned)) is not size:
            result[each.name] = values.get(each.name, each.symbol) * size / new_size
    return result


def _after(model: Model, term: Term, assigned: dict[str, Term]) -> Term:
    """A term's value after an event; the term itself if the event leaves it alone."""
    draft, new = model.draft, dict(assigned)
    if not draft.reads_state(term):
        return term
    by_formula = draft.with_state.keys() - model.variables
    for name in draft.in_order(names(term)):
        formula = draft.formulas.get(name)
        if formula and name in by_formula and any(used in new for used in names(formula)):
            new[name] = substitute(formula, new)
    return substitute(term, new)
