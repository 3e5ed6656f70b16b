"""Builds a `Problem` from its written form: the mapping that a user types, or a format gives."""

from collections.abc import Mapping

from mprk_service.arithmetic.duals import Dual, Duals
from mprk_service.arithmetic.recorder import Recorder
from mprk_service.arithmetic.routine import Routine
from mprk_service.errors import shown, suggest
from mprk_service.frontend.events import read_events
from mprk_service.frontend.expressions.parser import NAME, canonical_name, constant
from mprk_service.frontend.expressions.scope import Scope
from mprk_service.frontend.expressions.signs import Bounds
from mprk_service.frontend.judge import read_judge
from mprk_service.frontend.network.coefficients import Coefficients
from mprk_service.frontend.network.conservation import invariant_name
from mprk_service.frontend.network.reader import RATE_KEYS, read_network
from mprk_service.frontend.outputs import read_outputs
from mprk_service.model.problem import Problem, Report
from mprk_service.reading.field import Faults, Field, each

DRAWING_KEYS = ("samples", "seed", "variants")
"""They choose parameter values, and do not change the system."""
KEYS = (
    *("name", "description", "parameters", "species", "definitions", "tables", *RATE_KEYS),
    *("masses", "events", "t_span", "spacing", "invariants", "exact", "outputs", "report"),
    *("judge", "signed", "functions"),
    *DRAWING_KEYS,
)


def build_problem(
    field: Field,
    fixed: Mapping[str, float],
    swept: Mapping[str, Bounds] | None = None,
    first: Mapping[str, float] | None = None,
) -> Problem:
    """The problem that `field` holds. All its faults are raised together.

    `fixed` gives the parameters that have one value, which `t_span` may use. `swept` gives the
    least and greatest value of the others. Both tell which way a net rate can run.
    Coefficients take the values that the swept parameters have in the `first` variant.
    """
    bounds = {name: (value, value) for name, value in fixed.items()} | dict(swept or {})
    t_span, changed = (0.0, 1.0), set[int]()
    with Faults() as faults:
        with faults.gather():
            field.allow_keys(KEYS)
        scope = Scope(field, faults)
        with faults.gather():
            t_span, log_spacing = _read_times(field, scope.constants(fixed))
        with faults.gather():
            initial = scope.record(scope.species.values(), time=False, state=False)
        with faults.gather():
            events = read_events(field["events"], scope)
            names = list(scope.parameters)
            changed = {i for event in events for i in event.targets if i < len(names)}
            for target in changed:
                bounds.pop(names[target], None)  # an event may give it any sign
        with faults.gather():
            coefficients = Coefficients(scope, {**fixed, **(first or {})})
            network = read_network(field, scope, bounds | {"t": t_span}, coefficients)
            for name in (names[i] for i in sorted(changed) if names[i] in coefficients.pinned):
                field["events"].refuse(
                    f"cannot set {shown(name)}, which is in a coefficient or a mass. Write one "
                    "reaction for each value, and let the event switch their rates."
                )
        with faults.gather():
            invariants, invariant_names = _read_invariants(field["invariants"], scope)
        with faults.gather():
            exact = _read_exact(field["exact"], scope)
        with faults.gather():
            outputs = read_outputs(field["outputs"], scope, changed, t_span[0])
        with faults.gather():
            report = _read_report(field["report"], scope)
        with faults.gather():
            judge = read_judge(field["judge"], scope)
    return Problem(
        species=tuple(scope.species),
        parameters=tuple(scope.parameters),
        stoichiometry=network.stoichiometry,
        reaction_rates=network.reaction_rates,
        flows=network.flows,
        t_span=t_span,
        log_spacing=log_spacing,
        rates=network.rates,
        initial=initial,
        invariants=invariants or network.invariants,
        exact=exact,
        written=network.written,
        masses=network.masses,
        events=events,
        outputs=outputs,
        report=report,
        invariant_names=invariant_names or network.invariant_names,
        invariant_search_gave_up=network.invariant_search_gave_up,
        masses_given=bool(field["masses"].value),
        judge=judge,
        signed=scope.signed,
        pinned=coefficients.pinned,
    )


def _read_times(field: Field, fixed: Mapping[str, float]) -> tuple[tuple[float, float], bool]:
    span = field.required("t_span", "[0, 10]")
    if not isinstance(span.value, list) or len(span.value) != 2:
        span.refuse("must be [start, end], such as [0, 2.5], with no decimal comma.")
    hint = "t_span takes constants, and parameters that are not swept."
    start, end = each(lambda entry: constant(entry, fixed, hint), span.entries())
    if not 0 < end - start < float("inf"):
        span.refuse(f"must run forwards, but the end {end:g} is not after the start {start:g}.")
    spacing = field["spacing"]
    log_spacing = "spacing" in field and spacing.choice(("linear", "log"), "spacing") == "log"
    if log_spacing and (start <= 0 or end / start == float("inf")):
        (spacing if spacing.line else span).refuse(
            f"spacing: log needs a start above 0, but t_span starts at {start:g}. "
            "Start at a small time such as 1e-6, or say spacing: linear."
        )
    return (start, end), log_spacing


def _read_invariants(field: Field, scope: Scope) -> tuple[Routine | None, tuple[str, ...]]:
    """With their names. Those of a list are named by their own text."""
    if field.value in (None, [], {}):
        return None, ()
    by_name = isinstance(field.value, dict)
    entries = list(field.mapping().values()) if by_name else field.entries()
    routine = scope.record(entries, time=False)
    recorder, first_species = Recorder(routine.n_inputs), 1 + len(scope.parameters)
    duals = Duals(recorder)
    # With all species as one variable, the slope of a linear form holds no species.
    inputs = [duals.variable(n, 0) if n >= first_species else Dual(n, {}) for n in recorder.inputs]
    for entry, output in zip(entries, routine.replay(duals, inputs), strict=True):
        slope = recorder.finish(list(output.slopes.values()))
        if not output.slopes or slope.reads(first_species, routine.n_inputs):
            entry.refuse("must be linear in the species, such as A + 2 * B.")
        if by_name and not NAME.fullmatch(name := str(entry.place[-1])):
            entry.refuse(f"{shown(name)} cannot be a name. Use letters, digits and _.")
    names = field.value if by_name else (entry.text() for entry in entries)
    return routine, tuple(map(invariant_name, names))


def _read_exact(field: Field, scope: Scope) -> Routine | None:
    written = scope.by_species(field)
    if not written:
        return None
    if missing := [name for name in scope.species if name not in written]:
        field.refuse(f"needs every species, but {shown(missing[0])} is missing.")
    return scope.record((written[name] for name in scope.species), state=False)


def _read_report(field: Field, scope: Scope) -> Report | None:
    if field.value in (None, []):
        return None
    known = dict.fromkeys(name for name in scope.nodes if name != "t")

    def read(entry: Field) -> str:
        name = canonical_name(entry.text())
        if name not in known:
            entry.refuse(f"{shown(name)} is no definition or parameter. {suggest(name, known)}")
        return name

    names = tuple(n for n in dict.fromkeys(each(read, field.entries())) if n not in scope.species)
    return Report(names, scope.recorder.finish([scope.nodes[name] for name in names]))
