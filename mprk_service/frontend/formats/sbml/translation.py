"""From an SBML model to a problem's written form."""

from typing import Any

from mprk_service.frontend.formats.sbml.events import Entry, entries, read_events
from mprk_service.frontend.formats.sbml.model import Model
from mprk_service.frontend.formats.sbml.reactions import Reaction, by_sides, define_slopes
from mprk_service.frontend.formats.sbml.start import Start
from mprk_service.frontend.formats.sbml.terms import ONE, TIME, ZERO, Term, symbol
from mprk_service.reading.field import Field


def written_form(field: Field, entry: Field) -> dict[str, Any]:
    """The work of `translate`, which says what it takes and gives."""
    # Every formula is read first, since any of them may ask for a derivative.
    model = Model(field, entry)
    draft = model.draft
    reactions = [Reaction(model, quantity) for quantity in model.all if quantity.kind == "reaction"]
    assigned = {q.name: model.read(q.initial_assignment) for q in model.all if q.initial_assignment}
    events = read_events(model)
    define_slopes(model, reactions)
    draft.find_what_changes()
    model.refuse_changing_compartments()

    start = Start(model, assigned)
    rates = [pair for reaction in reactions for pair in reaction.parts()]
    jumps = [
        Entry(at, {start.targets.get(name, name): value for name, value in values.items()}, after)
        for at, values, after in entries(model, events)
    ]
    terms = [*start.terms, *model.equations.values(), *(rate for _, rate in rates)]
    for at, values, _ in jumps:
        terms += [at, *values.values(), *map(symbol, values)]
    used = draft.used(terms)
    if twins := start.first_event(used):
        jumps.insert(0, Entry(TIME, twins))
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
        "events": [
            {"after" if after else "at": draft.text(at), "set": texts(values)}
            for at, values, after in jumps
        ],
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


def _description(model: Model, definitions: dict[str, Any]) -> str:
    title = " ".join(model.document.model.getName().split())
    pinned = [name for name in model.draft.pinned if name in definitions]
    if not pinned:
        return title
    note = f"Coefficients or the order of events rest on {', '.join(pinned)}: do not edit those."
    return f"{title.rstrip('.')}. {note}" if title else note
