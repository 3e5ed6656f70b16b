"""From an SBML model to a problem's written form."""

from dataclasses import replace
from typing import Any

from mprk_service.frontend.formats.sbml.compartments import switch_to_amounts
from mprk_service.frontend.formats.sbml.conditional_events import at_start, conditional_entries
from mprk_service.frontend.formats.sbml.draft import Draft
from mprk_service.frontend.formats.sbml.events import Entry, read_events
from mprk_service.frontend.formats.sbml.model import Model
from mprk_service.frontend.formats.sbml.reactions import Reaction, by_sides, define_slopes
from mprk_service.frontend.formats.sbml.start import Start
from mprk_service.frontend.formats.sbml.terms import ONE, TIME, ZERO, Term, symbol
from mprk_service.frontend.formats.sbml.timed_events import timed_entries
from mprk_service.frontend.formats.sbml.triggers import UnknownTimesError
from mprk_service.reading.field import Field


def written_form(field: Field, entry: Field) -> dict[str, Any]:
    """The work of `translate`, which says what it takes and gives."""
    # Every formula is read first, since any of them may ask for a derivative.
    model = Model(field, entry)
    draft = model.draft
    reactions = [Reaction(model, quantity) for quantity in model.all if quantity.kind == "reaction"]
    assigned = {q.name: model.read(q.initial_assignment) for q in model.all if q.initial_assignment}
    events = read_events(model)
    switch_to_amounts(model)
    define_slopes(model, reactions)
    draft.find_what_changes(model.variables)

    start = Start(model, assigned)
    rates = [pair for reaction in reactions for pair in reaction.parts()]
    try:
        jumps, times_known = timed_entries(model, events), True
    except UnknownTimesError:
        jumps, times_known = conditional_entries(model, events), False
    jumps = [
        replace(jump, values={start.targets.get(name, name): v for name, v in jump.values.items()})
        for jump in jumps
    ]
    terms = [*start.terms, *model.equations.values(), *(rate for _, rate in rates)]
    for jump in jumps:
        terms += [*jump.timing.values(), *jump.values.values(), *map(symbol, jump.values)]
    used = draft.used(terms)
    if twins := start.first_event(used):
        jumps.insert(0, Entry({"at": TIME}, twins) if times_known else at_start(twins))
    species, equations = start.species(used), model.equations
    if not species:  # all is given by formulas, which `outputs` can still report
        clock = draft.fresh("time")
        species, equations = {clock: ZERO}, {clock: ONE}
    elif not rates:
        equations = dict.fromkeys(species, ZERO) | equations

    def texts(formulas: dict[str, Term]) -> dict[str, float | str]:
        return {name: draft.text(formula) for name, formula in formulas.items()}

    dynamics: dict[str, Any] = {
        "reactions": {
            sides: [draft.text(rate) for rate in same] if len(same) > 1 else draft.text(same[0])
            for sides, same in by_sides(rates).items()
        },
        "equations": texts(equations),
        "events": [_written_event(draft, jump) for jump in jumps],
    }
    initial = texts(species)
    formulas = draft.written(used)
    form = {
        "name": model.document.model.getId()[:100] or "model",
        "description": _description(model, formulas["definitions"]),
        "parameters": formulas["parameters"],
        "species": initial,
        "definitions": formulas["definitions"],
    }
    others = formulas["parameters"] | formulas["definitions"]
    dynamics["report"] = [q.name for q in model.all if q.kind == "species" and q.name in others]
    return {key: value for key, value in (form | dynamics).items() if value}


def _written_event(draft: Draft, entry: Entry) -> dict[str, Any]:
    timing = {
        key: draft.condition(term) if key == "when" else draft.text(term)
        for key, term in entry.timing.items()
    }
    values = {name: draft.text(value) for name, value in entry.values.items()}
    return {**timing, "set": values, **entry.options}


def _description(model: Model, definitions: dict[str, Any]) -> str:
    title = " ".join(model.document.model.getName().split())
    pinned = [name for name in model.draft.pinned if name in definitions]
    if not pinned:
        return title
    note = f"Coefficients or the order of events rest on {', '.join(pinned)}: do not edit those."
    return f"{title.rstrip('.')}. {note}" if title else note
