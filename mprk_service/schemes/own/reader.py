"""Read a family from its `stages`. The lines are parsed like any expression, never executed."""

import json
import re
from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from mprk_service.errors import shown
from mprk_service.frontend.expressions.parser import NAME, Expression, canonical_name, parse
from mprk_service.reading.field import Faults, Field
from mprk_service.schemes.catalogue import FAMILIES, RESERVED_NAMES
from mprk_service.schemes.family import WEIGHT_ROUND_OFF
from mprk_service.schemes.own.algebra import VOCABULARY, Algebra, MisuseError, State, Value
from mprk_service.schemes.own.recipe import STAGE_KINDS, Guarantees, Kind, Node, OwnFamily, Recipe

KEYS = ("name", "description", "parameters", "definitions", "stages", "estimate")
TAKEN = (
    *("problem", "scheme", "family", "order", "steps", "dt", "rtol", "samples", "seed", "status"),
    *("error", "error_end", "error_ratio", "reference_error", "observed_order", "min_value"),
    *("mass_drift", "invariant_drift", "oscillation", "operations", "n_steps", "rejected_steps"),
    *("rate_evaluations", "linear_solves", "sign_change_dt", "stiff_damping", "stability_limit"),
    *("overshoot_limit", "order_from_zero"),
)
"""Names that no parameter may have: it becomes a coordinate of the result, and a key too."""
_FAMILY_NAME = re.compile(r"[^\W\d_][\w .+-]{0,59}")
_MOST_PARAMETERS = 30
_EXAMPLE = "{y2: 'stage(y, R(y), y)', new: 'stage(y, (R(y) + R(y2)) / 2, y2)'}"


def is_own(written: object) -> bool:
    """Whether an entry of `schemes` defines a family. One without `stages` may, to be told so."""
    if not isinstance(written, dict) or "family" in written:
        return False
    meant_family = str(written.get("name")) in FAMILIES
    return "stages" in written or (bool(written.keys() & KEYS) and not meant_family)


def read_family(field: Field) -> OwnFamily:
    """The family that an entry defines. It has its parameters' names; the study has the values."""
    with Faults() as faults:
        with faults.gather():
            name = _family_name(field.required("name", "Mine"))
        with faults.gather():
            lines = field.required("stages", _EXAMPLE).mapping(_EXAMPLE)
            if not lines:
                field["stages"].refuse(f"is empty. For example: {_EXAMPLE}")
    parameters = field["parameters"].mapping("{a: [0.5, 1]}")
    if len(parameters) > _MOST_PARAMETERS:
        field["parameters"].refuse(
            f"has {len(parameters)} entries. At most {_MOST_PARAMETERS} fit."
        )
    reader = _Reader(field, len(parameters))
    with Faults() as faults:
        for number, (key, parameter) in enumerate(parameters.items()):
            reader.define(key, parameter, faults, partial(_parameter, key, parameter, number))
        for key, line in field["definitions"].mapping("{b2: 1 / (2 * a)}").items():
            reader.define(key, line, faults, partial(reader.number, line))
        for key, line in lines.items():
            reader.define(key, line, faults, partial(reader.value, line))
    last, line = list(lines.items())[-1]
    new = reader.state(line, reader.scope[canonical_name(last)], "is the last line, the new state")
    estimate = None
    if "estimate" in field:
        estimate = reader.state(
            field["estimate"], reader.value(field["estimate"]), "is an estimate"
        )
        if estimate == new:
            field["estimate"].refuse("is the new state itself. Name a state of one order less.")
    recipe = reader.recipe(line, new, estimate)
    algebra, signs = reader.algebra, recipe.guarantees.signs
    weights = frozenset(key for key in recipe.names if algebra.named[key] in algebra.weights)
    form = [name, list(parameters), *(field[key].value for key in KEYS[3:])]
    return OwnFamily(
        name=name,
        order=0,
        source="the study",
        step=recipe.step,
        parameters=tuple(map(canonical_name, parameters)),
        coefficients=recipe.coefficients,
        region="weights that are finite and not negative",
        advice=partial(_advice, recipe, weights),
        conservative=recipe.guarantees.mass is not None,
        positive=signs is not None
        and all(s in weights if isinstance(s, str) else s >= 0 for s in signs),
        adaptive=estimate is not None,
        restores=any(node.action is Kind.KEEP for node in recipe.nodes),
        weights=weights,
        exponents=recipe.exponents,
        recipe=recipe,
        written=json.dumps(form),
    )


def _family_name(field: Field) -> str:
    name = field.text()
    if not _FAMILY_NAME.fullmatch(name):
        field.refuse("must be a letter followed by at most 59 letters, digits, spaces or _ . + -")
    if name.casefold() in map(str.casefold, RESERVED_NAMES):
        field.refuse(f"{shown(name)} is a built-in family. Choose another name, such as My{name}.")
    return name


def _parameter(name: str, field: Field, number: int) -> int:
    if name in TAKEN or name.startswith(("param_", "output_", "_")):
        field.refuse(f"the result needs the name {shown(name)} for itself. Choose another.")
    return number


def _advice(recipe: Recipe, weights: frozenset[str], *parameters: float) -> str:
    values = recipe.coefficients(*map(np.array, parameters))
    for node in recipe.stages:
        base = node.args[0].args if isinstance(node.args[0], Node) else ()
        for name in (arg for arg in (*node.args, *base) if isinstance(arg, str) and arg in weights):
            if not -WEIGHT_ROUND_OFF < values[name] < np.inf:
                return f"a weight in {recipe.lines[node]} is {values[name]:.6g}"
    return "one of its numbers is not finite"


class _Reader:
    """Evaluates the lines one by one in an `Algebra`, and keeps the names that they define."""

    def __init__(self, field: Field, n_parameters: int) -> None:
        self.algebra = Algebra(n_parameters)
        self.scope: dict[str, Value] = {"y": self.algebra.start}
        self._field, self._terms, self._faulty = field, 0, set[str]()
        self._lines: dict[Node, str] = {}

    def define(self, key: str, field: Field, faults: Faults, read: Callable[[], Value]) -> None:
        """Give a name the value of `read`. A line that uses a faulty one adds no fault itself."""
        name = canonical_name(key)
        with faults.gather():
            if not NAME.fullmatch(name) or len(name) > 60:
                field.refuse("must be a name: a letter followed by letters, digits or _.")
            if name in self.scope or name in self._faulty:
                taken = "is the state at the step's start" if name == "y" else "is defined twice"
                field.refuse(f"{name} {taken}. Choose another name.")
            try:
                self.scope[name] = read()
            except _UsesFaultyLineError:
                pass
            finally:
                self._faulty.update({name} - self.scope.keys())

    def number(self, field: Field) -> int:
        value = self.value(field)
        if not isinstance(value, int):
            field.refuse("must be a number. States and rates belong under stages.")
        return value

    def state(self, field: Field, value: Value, role: str) -> State:
        if not isinstance(value, State):
            kind = "a number" if isinstance(value, int) else "rates"
            field.refuse(f"{role}, so it must be a state, not {kind}.")
        return value

    def value(self, field: Field) -> Value:
        expression, algebra = parse(field, self.scope), self.algebra
        self._terms += len(expression.steps)
        field.limit("scheme_terms", self._terms)
        known = [*self.scope, *self._faulty]
        expression.check_names(known, self._hint(expression, known), VOCABULARY)
        if self._faulty.intersection(expression.names):
            raise _UsesFaultyLineError

        try:
            value = expression.fold(algebra.numbers.constant, self.scope, VOCABULARY, algebra.call)
        except MisuseError as error:
            field.refuse(str(error))
        for node in algebra.nodes.values():
            if node.action in STAGE_KINDS:
                self._lines.setdefault(node, str(field.place[-1]))
        field.limit("stages", len(self._lines))
        return value

    def _hint(self, expression: Expression, known: list[str]) -> str:
        name = next((name for name in expression.names if name not in [*known, "pi", "π"]), "")
        if name in ("dt", "h", "t"):
            return "Weights are shares of the step, and R takes each state at its own time."
        if any(name in self._field[key].mapping() for key in ("definitions", "stages")):
            return "A line can use only those above it."
        return ""

    def recipe(self, last: Field, new: State, estimate: State | None) -> Recipe:
        algebra = self.algebra
        try:
            results = [algebra.unguarded(new)]
            if estimate:
                alone = algebra.denominator(estimate)
                results.append(estimate.guarded if alone.action is Kind.BLEND else alone)
            signs = (
                None if new.signs is None else tuple(map(algebra.coefficient, sorted(new.signs)))
            )
            mass = None if new.mass is None else algebra.coefficient(new.mass)
        except MisuseError as error:
            last.refuse(str(error))
        nodes = _needed(list(algebra.nodes.values()), results)
        if not any(node in self._lines for node in _needed(nodes, results[:1])):
            last.refuse("is the new state, but rests on no stage(...), so nothing would move.")
        used = {arg for node in nodes for arg in node.args}.union(signs or (), [mass])
        named: Mapping[str, int] = {k: n for k, n in algebra.named.items() if k in used}
        return Recipe(
            nodes=tuple(nodes),
            new=results[0],
            estimate=results[1] if estimate else None,
            names=tuple(named),
            numbers=algebra.numbers.finish(list(named.values())),
            guarantees=Guarantees(signs, mass),
            lines=self._lines,
        )


class _UsesFaultyLineError(Exception):
    """The line uses one that had a fault."""


def _needed(nodes: list[Node], results: list[Node]) -> list[Node]:
    needed = set(results)
    for node in reversed(nodes):
        if node in needed:
            needed.update(arg for arg in node.args if isinstance(arg, Node))
    return [node for node in nodes if node in needed]
