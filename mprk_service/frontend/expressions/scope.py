"""The names of one problem, and the recording of expressions that use them."""

from collections import ChainMap
from collections.abc import Container, Iterable, Mapping, Sequence
from graphlib import CycleError, TopologicalSorter

from mprk_service.arithmetic.recorder import Recorder
from mprk_service.arithmetic.routine import Routine
from mprk_service.errors import InputError, shown, suggest
from mprk_service.frontend.expressions.functions import FUNCTIONS
from mprk_service.frontend.expressions.own_functions import Expander, Head, read_head
from mprk_service.frontend.expressions.parser import NAME, Expression, canonical_name, parse
from mprk_service.frontend.expressions.tables import read_table
from mprk_service.reading.field import Faults, Field, each

_LONGEST_NAME = 200  # a parameter names a NetCDF variable


def follows(parameter: Field, defined: Container[str]) -> bool:
    """Whether a parameter is a formula in other parameters. If not, it is an axis of the study."""
    try:
        return isinstance(parameter.value, str) and not parse(parameter, defined).is_constant
    except InputError:
        return False  # the reader of axes says what is wrong


class Scope:
    """A problem's parameters, species, definitions, tables and functions, recorded in `recorder`.

    Every recording has the inputs (t, parameters, species). Parameters that follow from others
    (`derived`) are no inputs: like definitions, they are recorded where they are used. So they
    follow a sweep, and an event.
    """

    def __init__(self, field: Field, faults: Faults) -> None:
        self._kinds: dict[str, str] = {}
        given = self._declare(field["parameters"], "parameter", faults)
        self.derived = {name: entry for name, entry in given.items() if follows(entry, given)}
        self.parameters = {name: given[name] for name in given if name not in self.derived}
        self.species = self._declare(field.required("species", "{A: 1, B: 0}"), "species", faults)
        if not self.species:
            field["species"].refuse("is empty. Give each species with its initial value.")
        field["species"].limit("species", len(self.species))
        self.signed: tuple[int, ...] = ()
        with faults.gather():
            if field["signed"].value not in (None, []):
                self.signed = self.species_listed(field["signed"])
        formulas = self.derived | self._declare(field["definitions"], "definition", faults)
        inputs = ["t", *self.parameters, *self.species]
        self.recorder = Recorder(len(inputs))
        self.nodes = dict(zip(inputs, self.recorder.inputs, strict=True))
        # What is broken gets a stand-in, so that its users are not blamed as well.
        self.nodes |= dict.fromkeys(formulas, self.recorder.constant(0))
        self._functions = dict(FUNCTIONS)
        for name, table in self._declare(field["tables"], "table", faults).items():
            self._functions[name] = FUNCTIONS["abs"]  # a stand-in, if the table has a fault
            with faults.gather():
                self._functions[name] = read_table(table)
        self._heads: dict[str, Head] = {}
        bodies = self._declare_functions(field["functions"], faults)
        self._record_formulas(formulas | bodies, faults)
        with faults.gather():
            nodes = [self.nodes[name] for name in self.derived]
            self._finish([*self.derived.values()], nodes, time=False, state=False)

    def _declare(self, field: Field, kind: str, faults: Faults) -> dict[str, Field]:
        return self._declare_names(field.mapping().items(), kind, faults)

    def _declare_names(
        self, entries: Iterable[tuple[str, Field]], kind: str, faults: Faults
    ) -> dict[str, Field]:
        declared = {}
        for written, value in entries:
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

    def _declare_functions(self, field: Field, faults: Faults) -> dict[str, Field]:
        """The body of each."""
        bodies: dict[str, Field] = {}
        for body in field.mapping("{monod(S, K): S / (K + S)}").values():
            with faults.gather():
                head = read_head(body)
                if declared := self._declare_names([(head.name, body)], "function", faults):
                    bodies |= declared
                    self._heads[head.name] = head
                self._functions.setdefault(head.name, head.stand_in)
        return bodies

    def _record_formulas(self, formulas: Mapping[str, Field], faults: Faults) -> None:
        """Definitions, derived parameters and functions, each after those that it uses."""
        parsed, uses, expander = {}, {}, Expander(self.nodes, self._functions)
        for name, formula in formulas.items():
            with faults.gather():
                arguments = self._heads[name].arguments if name in self._heads else ()
                parsed[name] = expression = self._parse(formula, arguments)
                uses[name] = [n for n in expression.names if n in formulas and n not in arguments]
                uses[name] += [called for called in expression.calls if called in self._heads]
        with faults.gather():
            try:
                for name in filter(parsed.__contains__, TopologicalSorter(uses).static_order()):
                    if name in self._heads:
                        self._functions[name] = expander.function(self._heads[name], parsed[name])
                    else:
                        self.nodes[name] = self._record(parsed[name])
            except CycleError as error:
                circle = error.args[1][::-1]
                message = f"{self._kinds[circle[0]]}s go in a circle: {' uses '.join(circle[:10])}."
                formulas[circle[0]].refuse(message)

    def _parse(self, field: Field, arguments: Sequence[str] = ()) -> Expression:
        known = ChainMap(dict.fromkeys(arguments, 0), self.nodes) if arguments else self.nodes
        expression = parse(field, known)
        expression.check_names(known, functions=self._functions)
        return expression

    def _record(self, expression: Expression) -> int:
        return expression.record(self.recorder, self.nodes, self._functions)

    def node(self, field: Field) -> int:
        """Record one expression in `recorder`, and give the node of its value."""
        return self._record(self._parse(field))

    def record(self, fields: Iterable[Field], *, time: bool = True, state: bool = True) -> Routine:
        """A routine with an output for each field. `time` and `state` say what they may use."""

        def node(field: Field) -> int:
            if isinstance(field.value, list) and not time and not state:
                field.refuse("must be one value. To sweep it, name it and sweep that parameter.")
            return self.node(field)

        fields = list(fields)
        return self._finish(fields, each(node, fields), time=time, state=state)

    def _finish(self, fields: list[Field], nodes: list[int], *, time: bool, state: bool) -> Routine:
        routine = self.recorder.finish(nodes)
        species = range(1 + len(self.parameters), routine.n_inputs)
        for allowed, inputs, culprit in ((time, range(1), "t"), (state, species, "a species")):
            if not allowed and routine.reads(inputs.start, inputs.stop):
                dependent = set(inputs)
                for _, target, *operands in routine.code.tolist():
                    if not dependent.isdisjoint(operands):
                        dependent.add(target)
                first = next(i for i, slot in enumerate(routine.outputs) if slot in dependent)
                fields[first].refuse(f"must not depend on {culprit}.")
        return routine

    def constants(self, fixed: Mapping[str, float]) -> dict[str, float]:
        """The values of the `fixed` parameters, and of those that follow from them alone."""
        recorder = Recorder(1)
        inputs = [recorder.constant(fixed[n]) if n in fixed else 0 for n in ("t", *self.parameters)]
        nodes = self.recorder.finish([self.nodes[name] for name in self.derived]).replay(
            recorder, inputs + [0] * len(self.species)
        )
        values = zip(self.derived, map(recorder.value_of, nodes), strict=True)
        return dict(fixed) | {name: value for name, value in values if value is not None}

    def species_named(self, name: str, field: Field) -> str:
        """The name as the problem spells it; `field` is refused if it is no species."""
        name = canonical_name(name)
        if name not in self.species:
            field.refuse(f"{shown(name)} is not a species. {suggest(name, self.species)}")
        return name

    def species_listed(self, field: Field) -> tuple[int, ...]:
        """The species of a list, by index and in the problem's order."""
        named = set(each(lambda entry: self.species_named(entry.text(), entry), field.entries()))
        return tuple(i for i, name in enumerate(self.species) if name in named)

    def by_species(self, field: Field) -> dict[str, Field]:
        """The entries of a mapping whose keys must be species."""
        return {self.species_named(key, entry): entry for key, entry in field.mapping().items()}
