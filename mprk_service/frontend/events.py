"""The `events` of a problem, as they are written."""

import math

import numpy as np

from mprk_service.arithmetic.doubles import Array
from mprk_service.arithmetic.routine import Op
from mprk_service.discontinuities.firings import series
from mprk_service.errors import shown, suggest
from mprk_service.frontend.expressions.parser import canonical_name
from mprk_service.frontend.expressions.scope import Scope
from mprk_service.model.problem import Event, Problem
from mprk_service.reading.field import Faults, Field, each

_EXAMPLE = "{at: 0, every: 12, count: 14, add: {gut: 100}}"
_ONCE = 1e300  # the interval of an event that does not repeat


def read_events(field: Field, scope: Scope) -> tuple[Event, ...]:
    if field.value in (None, []):
        return ()
    return tuple(each(lambda entry: _read_event(entry, scope), field.entries()))


def _read_event(field: Field, scope: Scope) -> Event:
    field.mapping(_EXAMPLE)
    recorder = scope.recorder
    with Faults() as faults:
        with faults.gather():
            field.allow_keys(("at", "every", "count", "add", "set"))
        with faults.gather():
            times = scope.record(field.required("at", "[6, 18]").entries(), state=False)
        with faults.gather():
            if "count" in field and "every" not in field:
                field["count"].refuse("goes with every, the time between two repeats.")
            given = [key for key in ("every", "count") if key in field]
            scope.record((field[key] for key in given), state=False)
            repeats = [scope.node(field[key]) for key in given]
            repeats += map(recorder.constant, ((_ONCE, 1), (math.inf,), ())[len(given)])
        changes: dict[int, int] = {}
        for kind in ("set", "add"):
            for key, entry in field[kind].mapping("{gut: 100}").items():
                with faults.gather():
                    target = _target(canonical_name(key), entry, scope)
                    if target in changes:
                        entry.refuse(f"{shown(key)} is changed twice. Make that two events.")
                    value = scope.node(entry)
                    changes[target] = (
                        recorder.apply(Op.ADD, target, value) if kind == "add" else value
                    )
        if not (field["set"].value or field["add"].value):
            field.refuse(f"does nothing. Give add or set, as in {_EXAMPLE}.")
    targets = tuple(node - 1 for node in changes)
    return Event(times, recorder.finish(repeats), targets, recorder.finish([*changes.values()]))


def _target(name: str, field: Field, scope: Scope) -> int:
    if name in scope.derived:
        field.refuse(f"{shown(name)} follows from other parameters. Change one of those.")
    if name not in scope.species and name not in scope.parameters:
        hint = suggest(name, [*scope.species, *scope.parameters])
        field.refuse(f"{shown(name)} is neither a species nor a parameter. {hint}")
    return scope.nodes[name]


def check_events(problem: Problem, parameters: Array, field: Field) -> None:
    """Refuse times and repeats that make no sense for one of these variants."""
    total = np.zeros(parameters.shape[1])
    for event, entry in zip(problem.events, field["events"].entries(), strict=False):
        at, every, _, inside = series(problem, event, parameters)
        count = problem.evaluate(event.repeats, problem.t_span[0], parameters)[1]
        for key, values, sound, demand in (
            ("at", at, np.isfinite(at), "finite"),
            ("every", every, (every > 0) & np.isfinite(every), "finite and above 0"),
            (
                "count",
                count,
                (count >= 0) & (count == np.floor(count)),
                "a whole number, 0 or more",
            ),
        ):
            if not sound.all():
                entry[key].refuse(f"must be {demand}, but is {values[~sound][0]:g}.")
        total += inside.sum(axis=0)
        entry.limit("events", total.max())
