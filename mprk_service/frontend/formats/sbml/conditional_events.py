"""SBML's events as our events with `when`, for a model in which only a run can tell their times.

All its events take this form, also those at known times, so that priorities order them all.
"""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

from mprk_service.frontend.formats.sbml.compartments import keeping_amounts
from mprk_service.frontend.formats.sbml.events import Entry, Event
from mprk_service.frontend.formats.sbml.model import Model
from mprk_service.frontend.formats.sbml.terms import ONE, ZERO, Term, apply, number, truth

_HIGHEST = 1e300
"""The model's priorities are cut off here, which leaves room for our own events to come first."""
_FIRST = number(10 * _HIGHEST)
_TIE_BREAK = 1e-10
"""The most that chance adds to a priority, as a share of it: far above round-off."""


def at_start(values: Mapping[str, Term]) -> Entry:
    """An event that fires at the start, before all of the model's."""
    return Entry({"when": ONE, "priority": _FIRST}, values)


def conditional_entries(model: Model, events: list[Event]) -> list[Entry]:
    """Our events, in the model's order."""
    events = [event for event in events if event.trigger.value != 0]
    tied, draft = _may_tie(events), model.draft
    draws = draft.register(draft.fresh("draws"), tied[0].place) if tied else ZERO
    entries: list[Entry] = []
    for event in events:
        timing = {"when": truth(event.trigger)}
        options: dict[str, Any] = {}
        if event.delay and event.delay.value != 0:
            timing["delay"] = event.delay
        if event.priority:
            timing["priority"] = _cut_off(event.priority)
        if event in tied:
            chance = _random_share(draws * number(len(tied)) + number(1 + tied.index(event)))
            size = apply("abs", timing["priority"]) + number(1 / _HIGHEST**0.5)
            timing["priority"] += number(_TIE_BREAK) * size * chance
            options["add"] = {draws.name: 1}
        if not event.persistent:
            options["persistent"] = False
        if event.true_before_start:
            options["at_start"] = False
        may_wait = "delay" in timing or len(events) > 1
        if (
            event.values_from_trigger
            and may_wait
            and any(map(draft.changes, event.values.values()))
        ):
            entries += _with_early_values(model, event, timing, options)
        else:
            entries.append(Entry(timing, keeping_amounts(model, event.values), options))
    return entries


def _with_early_values(
    model: Model, event: Event, timing: dict[str, Term], options: dict[str, Any]
) -> Iterator[Entry]:
    """An event whose values are read at its trigger.

    Compartments count with their sizes at the firing. Where they matter, the event only hands its
    values to a second one, which fires at once.
    """
    draft, options = model.draft, options | {"values_from": "trigger"}
    if keeping_amounts(model, event.values) == event.values:
        yield Entry(timing, event.values, options)
        return
    due = draft.register(draft.fresh(f"{event.name}_due"), event.place)
    kept = {
        name: draft.register(draft.fresh(f"{event.name}_{name}"), event.place)
        for name in event.values
    }
    handed = {kept[name].name: value for name, value in event.values.items()}
    yield Entry(timing, handed | {due.name: ONE}, options)
    yield Entry(
        {"when": apply(">", due, ZERO), "priority": _FIRST},
        keeping_amounts(model, kept) | {due.name: ZERO},
    )


def _may_tie(events: list[Event]) -> list[Event]:
    """Those whose priority may equal another's. SBML has chance decide between them."""
    values = {event: event.priority.value for event in events if event.priority}
    counts = Counter(values.values())
    if len(values) < 2:
        return []
    return [event for event, value in values.items() if counts[None] or counts[value] > 1]


def _cut_off(priority: Term) -> Term:
    if priority.value is not None:
        return number(max(-_HIGHEST, min(priority.value, _HIGHEST)))
    return apply("max", number(-_HIGHEST), apply("min", priority, number(_HIGHEST)))


def _random_share(count: Term) -> Term:
    """From 0 to 1: the late digits of a sine. So every run and its reference draw alike."""
    return apply("mod", number(1e5) * apply("abs", apply("sin", count)), ONE)
