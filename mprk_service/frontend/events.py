"""The `events` of a problem, as they are written."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mprk_service.arithmetic.doubles import Array
from mprk_service.arithmetic.recorder import Recorder
from mprk_service.arithmetic.routine import Op, Routine
from mprk_service.diagnostics import of_runs
from mprk_service.discontinuities.firings import (
    TooManyFiringsError,
    check_given_times,
    find_firings,
    reads_any,
    times_can_move,
)
from mprk_service.errors import shown, suggest
from mprk_service.frontend.expressions.functions import is_condition
from mprk_service.frontend.expressions.parser import canonical_name
from mprk_service.frontend.expressions.scope import Scope
from mprk_service.model.problem import Event, Problem, Trigger
from mprk_service.reading.field import Faults, Field, each

_EXAMPLE = "{at: 0, every: 12, count: 14, add: {gut: 100}}"
_ONCE = 1e300  # the interval of an event that does not repeat
_TIME_KEYS = ("at", "after", "every")
_TRIGGER_KEYS = ("delay", "priority", "persistent", "at_start", "values_from")


class _Change(NamedTuple):
    value: int
    """The node of its expression."""
    is_amount: bool
    """Whether it stands under `add`."""


def read_events(field: Field, scope: Scope) -> tuple[Event, ...]:
    """A problem's `events`, in the order written."""
    if field.value in (None, []):
        return ()
    events = tuple(each(lambda entry: _read_event(entry, scope), field.entries()))
    _refuse_times_from_state(events, field, scope)
    return events


def _read_event(field: Field, scope: Scope) -> Event:
    field.mapping(_EXAMPLE)
    recorder, has_trigger = scope.recorder, "when" in field
    with Faults() as faults:
        with faults.gather():
            _check_keys(field)
        with faults.gather():
            times = recorder.finish([]) if has_trigger else _read_times(field, scope)
        with faults.gather():
            repeats = _read_repeats(field, scope)
        changes = _read_changes(field, scope, faults)
        with faults.gather():
            trigger = _read_trigger(field, scope, [*changes.values()]) if has_trigger else None
        if not (field["set"].value or field["add"].value):
            field.refuse(f"does nothing. Give add or set, as in {_EXAMPLE}.")
    new = {
        target: recorder.apply(Op.ADD, target, change.value) if change.is_amount else change.value
        for target, change in changes.items()
    }
    adds = tuple(
        recorder.operation(node)[0] in (Op.ADD, Op.SUB)
        and recorder.finish([node]).reads(target, target + 1)
        for target, node in new.items()
    )
    targets, values = tuple(node - 1 for node in new), recorder.finish([*new.values()])
    return Event(times, repeats, targets, values, adds, "after" in field, trigger)


def _check_keys(field: Field) -> None:
    field.allow_keys((*_TIME_KEYS, "when", "count", "add", "set", *_TRIGGER_KEYS))
    for key in _TIME_KEYS:
        if key in field and "when" in field:
            field[key].refuse("cannot stand beside when. Put the time in the condition.")
    for key in _TRIGGER_KEYS:
        if key in field and "when" not in field:
            field[key].refuse("goes with when, as in when: t >= 12.")


def _read_repeats(field: Field, scope: Scope) -> Routine:
    repeats = "every" in field or "when" in field
    if "count" in field and not repeats:
        field["count"].refuse("goes with every, the time between two repeats, or with when.")
    scope.record((field[key] for key in ("every", "count") if key in field), state=False)
    defaults = {"every": _ONCE, "count": math.inf if repeats else 1}
    return scope.recorder.finish(
        [
            scope.node(field[key]) if key in field else scope.recorder.constant(default)
            for key, default in defaults.items()
        ]
    )


def _read_changes(field: Field, scope: Scope, faults: Faults) -> dict[int, _Change]:
    """By the node of their target."""
    changes: dict[int, _Change] = {}
    for kind in ("set", "add"):
        for key, entry in field[kind].mapping("{gut: 100}").items():
            with faults.gather():
                target = _target(canonical_name(key), entry, scope)
                if target in changes:
                    entry.refuse(f"{shown(key)} is changed twice. Make that two events.")
                changes[target] = _Change(scope.node(entry), is_amount=kind == "add")
    return changes


def _read_trigger(field: Field, scope: Scope, changes: Sequence[_Change]) -> Trigger:
    def formula(key: str) -> Routine | None:
        return scope.record([field[key]]) if key in field else None

    when = field["when"]
    if not is_condition(scope.recorder, scope.node(when)):
        when.refuse(
            f"{shown(when.text())} is a number, but a condition is needed, such as A <= 1. "
            "For a time, write at."
        )
    moments = ("firing", "trigger")
    early = "values_from" in field and field["values_from"].choice(moments, "moment") == "trigger"
    return Trigger(
        condition=scope.record([when]),
        delay=formula("delay"),
        priority=formula("priority"),
        persistent="persistent" not in field or field["persistent"].is_true(),
        at_start="at_start" not in field or field["at_start"].is_true(),
        early_values=scope.recorder.finish([c.value for c in changes]) if early else None,
        amounts=tuple(change.is_amount for change in changes),
    )


def _time_key(field: Field) -> str:
    return "after" if "after" in field else "at"


def _read_times(field: Field, scope: Scope) -> Routine:
    if "after" in field and "at" in field:
        field["after"].refuse("stands in place of at. Keep one of them.")
    entries = field.required(_time_key(field), "[6, 18]").entries()
    for entry in (*entries, *([field["every"]] if "every" in field else [])):
        if not isinstance(entry.value, list) and _is_condition(entry, scope):
            entry.refuse(
                f"{shown(entry.text())} is a condition, but a time is needed. "
                "Write the time itself, as in at: 12, or at: 0, every: 12 to repeat it. "
                "For a condition, write when in place of at."
            )
    return scope.record(entries, state=False)


def _is_condition(field: Field, scope: Scope) -> bool:
    node = scope.node(field)
    return scope.recorder.value_of(node) is None and is_condition(scope.recorder, node)


def _refuse_times_from_state(events: Sequence[Event], field: Field, scope: Scope) -> None:
    """The schedule is made before a run, so no time may follow a parameter that the state sets,
    or an event with `when`."""
    names = list(scope.parameters)
    from_state = {i for event in events if event.trigger for i in event.targets if i < len(names)}
    settings = [
        (target, _single(event.values, slot))
        for event in events
        for target, slot in zip(event.targets, event.values.outputs, strict=True)
        if target < len(names)
    ]
    while (
        more := {
            target
            for target, value in settings
            if value.reads(1 + len(names), value.n_inputs) or reads_any([value], from_state)
        }
        - from_state
    ):
        from_state |= more
    for event, entry in zip(events, field.entries(), strict=True):
        for i in sorted(from_state):
            if not event.trigger and reads_any([event.times, event.repeats], [i]):
                key = _time_key(entry) if reads_any([event.times], [i]) else "every"
                entry[key].refuse(
                    f"depends on {shown(names[i])}, which an event sets from a species or on a "
                    "condition. Times must be known before the run, so give this event a "
                    f"condition too, such as when: t >= {names[i]}."
                )


def _single(routine: Routine, slot: int) -> Routine:
    """The part of a routine that gives one of its slots."""
    recorder = Recorder(routine.n_inputs)
    return recorder.finish(replace(routine, outputs=(slot,)).replay(recorder, recorder.inputs))


def _target(name: str, field: Field, scope: Scope) -> int:
    if name in scope.derived:
        field.refuse(f"{shown(name)} follows from other parameters. Change one of those.")
    if name not in scope.species and name not in scope.parameters:
        hint = suggest(name, [*scope.species, *scope.parameters])
        field.refuse(f"{shown(name)} is neither a species nor a parameter. {hint}")
    return scope.nodes[name]


def check_events(problem: Problem, parameters: Array, field: Field) -> None:
    """Refuse times and repeats that make no sense for one of these variants."""
    entries, start = field["events"].entries(), problem.t_span[0]
    for event, entry in zip(problem.events, entries, strict=True):
        at = problem.evaluate(event.times, start, parameters)
        every, count = problem.evaluate(event.repeats, start, parameters)
        for key, values, sound, demand in (
            (_time_key(entry), at, np.isfinite(at), "finite"),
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
    if not times_can_move(problem):
        with _refusing_too_many(entries):
            check_given_times(problem, parameters, field.limits.events)


def check_moving_events(problem: Problem, parameters: Array, field: Field) -> int:
    """The same for what shows only as the events are played through. Returns how many fired."""
    entries = field["events"].entries()
    with _refusing_too_many(entries):
        firings = find_firings(problem, parameters, field.limits.events)
    for doubt in firings.doubts.values():
        if doubt.kind is of_runs.BAD_INTERVAL:
            entries[int(str(doubt.figures["event"]))]["every"].refuse(
                "must stay finite and above 0, but is {every:g} at t = {t:.6g}.".format_map(
                    doubt.figures
                )
            )
    return len(firings.time)


@contextmanager
def _refusing_too_many(entries: list[Field]) -> Iterator[None]:
    try:
        yield
    except TooManyFiringsError as error:
        entries[error.event].limit("events", np.inf)
        raise
