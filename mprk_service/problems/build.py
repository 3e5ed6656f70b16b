"""From a problem's written form to a Problem."""

import re
from collections.abc import Iterable, Mapping, Sequence
from graphlib import CycleError, TopologicalSorter

from mprk_service.arithmetic.duals import Dual, Duals
from mprk_service.arithmetic.recorder import Recorder
from mprk_service.arithmetic.routine import Routine
from mprk_service.errors import shown, suggest
from mprk_service.problems.expression import NAME, Expression, canonical_name, constant, parse
from mprk_service.problems.problem import OUTSIDE, Flow, Problem
from mprk_service.reading.field import Faults, Field, each
from mprk_service.reading.yaml_text import repeated_key

KEYS = (
    *("name", "description", "parameters", "species", "definitions", "flows"),
    *("t_span", "spacing", "invariants", "exact"),
)
_LONGEST_NAME = 200  # a parameter names a NetCDF variable
_ARROW = re.compile("[-−–—]{1,2}>|[→⟶➔]")


def build_problem(field: Field, fixed: Mapping[str, float]) -> Problem:
    """`fixed` holds the parameters that are not swept: `t_span` may use those."""
    with Faults() as faults:
        with faults.gather():
            field.allow_keys(KEYS)
        with faults.gather():
            t_span, log_spacing = _read_times(field, fixed)
        with faults.gather():
            written_flows = field.required("flows", "{A -> B: k * A}").mapping("{A -> B: k * A}")
        scope = _Scope(field, faults)
        with faults.gather():
            initial = scope.record(scope.species.values(), time=False, state=False)
        if isinstance(field["flows"].value, dict):
            field["flows"].limit("flows", len(written_flows))
            with faults.gather():
                flows = _read_flows(field["flows"], list(scope.species))
            with faults.gather():
                rates = scope.record(written_flows.values())
        with faults.gather():
            invariants = _read_invariants(field["invariants"], scope)
        with faults.gather():
            exact = _read_exact(field["exact"], scope)
    return Problem(
        species=tuple(scope.species),
        parameters=tuple(scope.parameters),
        flows=flows,
        t_span=t_span,
        log_spacing=log_spacing,
        rates=rates,
        initial=initial,
        invariants=invariants,
        exact=exact,
    )


class _Scope:
    """The names of one problem, and the recording of expressions that use them."""

    def __init__(self, field: Field, faults: Faults) -> None:
        self._kinds: dict[str, str] = {}
        self.parameters = self._declare(field["parameters"], "parameter", faults)
        self.species = self._declare(field.required("species", "{A: 1, B: 0}"), "species", faults)
        if not self.species:
            field["species"].refuse("is empty. Give each species with its initial value.")
        field["species"].limit("species", len(self.species))
        definitions = self._declare(field["definitions"], "definition", faults)
        inputs = ["t", *self.parameters, *self.species]
        self._recorder = Recorder(len(inputs))
        self._nodes = dict(zip(inputs, self._recorder.inputs, strict=True))
        # A broken definition counts as zero, so that its users are not blamed as well.
        self._nodes |= dict.fromkeys(definitions, self._recorder.constant(0))
        parsed = {}
        for name, definition in definitions.items():
            with faults.gather():
                parsed[name] = self._parse(definition)
        uses = {name: [n for n in parsed[name].names if n in parsed] for name in parsed}
        with faults.gather():
            try:
                for name in TopologicalSorter(uses).static_order():
                    self._nodes[name] = parsed[name].record(self._recorder, self._nodes)
            except CycleError as error:
                circle = error.args[1][::-1]
                message = f"definitions go in a circle: {' uses '.join(circle[:10])}."
                definitions[circle[0]].refuse(message)

    def _declare(self, field: Field, kind: str, faults: Faults) -> dict[str, Field]:
        declared = {}
        for written, value in field.mapping().items():
            name = canonical_name(written)
            with faults.gather():
                if name == "t":
                    value.refuse(f"t is the time, and cannot name a {kind}. Try T.")
                if name in self._kinds:
                    value.refuse(f"{shown(name)} is used twice: it is a {self._kinds[name]} too.")
                self._kinds[name], declared[name] = kind, value
                if len(name.encode()) > _LONGEST_NAME:
                    value.refuse(f"the name is longer than {_LONGEST_NAME} bytes.")
                if not NAME.fullmatch(name):
                    value.refuse(
                        f"{shown(name)} cannot be a name. Use letters, digits and _, "
                        "start with a letter, and put a space after the colon."
                    )
        return declared

    def _parse(self, field: Field) -> Expression:
        expression = parse(field)
        expression.check_names(self._nodes)
        return expression

    def record(self, fields: Iterable[Field], *, time: bool = True, state: bool = True) -> Routine:
        first_species = 1 + len(self.parameters)

        def node(field: Field) -> int:
            if isinstance(field.value, list) and not time and not state:
                field.refuse("must be one value. To sweep it, name it and sweep that parameter.")
            return self._parse(field).record(self._recorder, self._nodes)

        def misuse(routine: Routine) -> str | None:
            if not time and routine.reads(0, 1):
                return "t"
            if not state and routine.reads(first_species, routine.n_inputs):
                return "a species"
            return None

        fields = list(fields)
        nodes = each(node, fields)
        routine = self._recorder.finish(nodes)
        if misuse(routine):
            for field, output in zip(fields, nodes, strict=True):
                if culprit := misuse(self._recorder.finish([output])):
                    field.refuse(f"must not depend on {culprit}.")
        return routine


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


def _read_flows(field: Field, species: Sequence[str]) -> tuple[Flow, ...]:
    index = {"": OUTSIDE} | {name: i for i, name in enumerate(species)}
    flows: dict[Flow, None] = {}

    def read(rate: Field) -> None:
        key = str(rate.place[-1])
        ends = [end.strip() for end in _ARROW.split(canonical_name(key))]
        if re.search("[<↔⇌⇄]", key):
            rate.refuse("a flow goes one way. Write A -> B and B -> A, each with its own rate.")
        if len(ends) != 2 or not any(ends):
            rate.refuse("a flow is written A -> B, a source -> A, and a sink A ->.")
        for end in ends:
            if "+" in end or re.match(r"[0-9]+\s*\*?\s*[^\W\d]", end):
                rate.refuse(
                    "a flow has one species at each end. Write a reaction A + B -> C of rate r "
                    "as two flows: A -> C: r and B -> C: r, if C has the mass of both; "
                    "or A -> C: r and B ->: r, to count molecules."
                )
            if end not in index:
                rate.refuse(f"{shown(end)} is not a species. {suggest(end, species)}")
        flow = Flow(index[ends[0]], index[ends[1]])
        if flow.origin == flow.target:
            rate.refuse(f"a flow from a species to itself moves nothing. Growth is -> {ends[0]}.")
        if flow in flows:
            rate.refuse(repeated_key(" -> ".join(ends)))
        flows[flow] = None

    if not each(read, field.mapping().values()):
        field.refuse("is empty. Give at least one flow, such as A -> B: k * A.")
    return tuple(flows)


def _read_invariants(field: Field, scope: _Scope) -> Routine | None:
    if field.value in (None, []):
        return None
    routine = scope.record(field.entries(), time=False)
    recorder, first_species = Recorder(routine.n_inputs), 1 + len(scope.parameters)
    duals = Duals(recorder)
    # With all species as one variable, the slope of a linear form holds no species.
    inputs = [duals.variable(n, 0) if n >= first_species else Dual(n, {}) for n in recorder.inputs]
    for entry, output in zip(field.entries(), routine.replay(duals, inputs), strict=True):
        slope = recorder.finish(list(output.slopes.values()))
        if not output.slopes or slope.reads(first_species, routine.n_inputs):
            entry.refuse("must be linear in the species, such as A + 2 * B.")
    return routine


def _read_exact(field: Field, scope: _Scope) -> Routine | None:
    written = {canonical_name(name): entry for name, entry in field.mapping().items()}
    if not written:
        return None
    for name, entry in written.items():
        if name not in scope.species:
            entry.refuse(f"{shown(name)} is not a species. {suggest(name, scope.species)}")
    if missing := [name for name in scope.species if name not in written]:
        field.refuse(f"needs every species, but {shown(missing[0])} is missing.")
    return scope.record((written[name] for name in scope.species), state=False)
