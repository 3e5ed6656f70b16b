"""A problem's `outputs`: numbers that sum up a run, such as a peak or an integral."""

from collections.abc import Collection

import numpy as np

from mprk_service.arithmetic.doubles import Array
from mprk_service.arithmetic.recorder import Recorder
from mprk_service.arithmetic.routine import Op
from mprk_service.discontinuities.firings import reads_any
from mprk_service.discontinuities.instants import at_instant, snapped
from mprk_service.errors import shown, suggest
from mprk_service.frontend.expressions.parser import NAME, canonical_name
from mprk_service.frontend.expressions.scope import Scope
from mprk_service.model.problem import Output, Outputs, Problem
from mprk_service.reading.field import Field, each

_GROUPS = {"final": "final", "at": "sample", "integral": "area", "mean": "area"}
_GROUPS |= dict.fromkeys(("max", "argmax", "min", "argmin"), "peak")
_LONGEST_NAME = 200  # it names a NetCDF variable


def read_outputs(
    field: Field, scope: Scope, changed: Collection[int], start: float
) -> Outputs | None:
    """A problem's `outputs`. `changed` are the parameters that events set, by index,
    and `start` is that of the time span."""
    written = field.mapping("{peak: max(I)}")
    field.limit("outputs", len(written))
    # By group, each distinct expression (with its time) and its position there.
    groups: dict[str, dict[tuple[int, ...], int]] = {}
    minima: list[int] = []

    def read(entry: Field) -> Output:
        name = canonical_name(str(entry.place[-1]))
        if not NAME.fullmatch(name) or len(name.encode()) > _LONGEST_NAME:
            entry.refuse(f"{shown(name)} cannot be a name. Use up to 200 letters, digits and _.")
        kind, arguments = _call(entry)
        nodes = [scope.node(argument) for argument in arguments]
        if kind == "at":
            time = scope.record(arguments[1:], time=False, state=False)
            if not reads_any([time], changed):
                nodes[0] = _at_time(scope.recorder, nodes[0], nodes[1], start)
        if kind in ("min", "argmin"):
            nodes[0] = scope.recorder.apply(Op.NEG, nodes[0])
            minima.append(nodes[0])
        members = groups.setdefault(_GROUPS[kind], {})
        position = members.setdefault(tuple(nodes), len(members))
        return Output(name, kind, _GROUPS[kind], position, entry.text())

    outputs = each(read, written.values())
    if len({output.name for output in outputs}) < len(outputs):
        field.refuse("has two spellings of one name.")
    expressions = {
        group: scope.recorder.finish([nodes[0] for nodes in members])
        for group, members in groups.items()
    }
    times = scope.recorder.finish([nodes[1] for nodes in groups.get("sample", ())])
    read_slots = set(scope.recorder.finish(minima).code[:, 2:].ravel().tolist())
    minimised = frozenset(
        i for i, name in enumerate(scope.species) if scope.nodes[name] in read_slots
    )
    return Outputs(tuple(outputs), expressions, times, minimised) if outputs else None


def _at_time(recorder: Recorder, expression: int, time: int, start: float) -> int:
    """With that time in place of t, so that a switch at it needs no interpolation."""
    return at_instant(recorder.finish([expression]), start).replay(
        recorder, [time, *recorder.inputs[1:]]
    )[0]


def _call(entry: Field) -> tuple[str, list[Field]]:
    text, forms = entry.text(), "final, min, max, argmin, argmax, integral, mean or at"
    kind, opened, rest = text.partition("(")
    kind, arguments, depth = kind.strip(), [""], 1
    for character in rest:
        if not depth:
            entry.refuse(f"must be one call of {forms}. Do arithmetic inside it, as in max(2 * A).")
        depth += (character == "(") - (character == ")")
        if character == "," and depth == 1:
            arguments.append("")
        elif depth:
            arguments[-1] += character
    if not (opened and NAME.fullmatch(kind)):
        entry.refuse(
            f"must be one call of {forms}, as in final({text[:40] if not opened else 'A'})."
        )
    if kind not in _GROUPS:
        entry.refuse(f"{shown(kind)} is no kind of output. {suggest(kind, _GROUPS)}")
    if depth:
        entry.refuse("')' is missing at the end.")
    if len(arguments) != 1 + (kind == "at"):
        entry.refuse(f"must have the form {kind}(expression{', time' * (kind == 'at')}).")
    return kind, [entry.holding(argument) for argument in arguments]


def check_outputs(problem: Problem, parameters: Array, field: Field) -> None:
    """Refuse a time of `at` that is outside the time span for one of these variants."""
    assert problem.outputs
    times, (start, end) = problem.evaluate(problem.outputs.times, 0.0, parameters), problem.t_span
    for output, entry in zip(
        problem.outputs.named, field["outputs"].mapping().values(), strict=True
    ):
        wanted = times[output.position] if output.kind == "at" else np.array([start])
        extremes = np.array([wanted.min(), wanted.max()])
        for time in snapped(extremes, np.array(problem.t_span), start):
            if not start <= time <= end:
                entry.refuse(
                    f"its time {time:g} is outside the time span from {start:g} to {end:g}."
                )
