"""SBML's events as our events at known times, which apply in the order written.

SBML may take an event's values when it is triggered, and apply them after a delay or after other
events. Where that makes a difference, an earlier entry keeps the values in parameters.
"""

from dataclasses import dataclass
from math import isclose

from mprk_service.discontinuities.instants import TIME_ROUND_OFF
from mprk_service.frontend.formats.sbml.compartments import keeping_amounts
from mprk_service.frontend.formats.sbml.draft import Draft
from mprk_service.frontend.formats.sbml.events import Entry, Event
from mprk_service.frontend.formats.sbml.model import Model
from mprk_service.frontend.formats.sbml.terms import (
    ZERO,
    Term,
    apply,
    names,
    number,
    substitute,
    where,
)
from mprk_service.frontend.formats.sbml.triggers import NEVER, Trigger, UnknownTimesError

_NOT_A_NUMBER = number(float("nan"))


@dataclass(frozen=True)
class _Execution:
    event: Event
    triggered: Term
    at: Term
    just_after: bool
    """As for the trigger t > 5: at 5 itself, nothing has happened yet."""


def timed_entries(model: Model, events: list[Event]) -> list[Entry]:
    """Our events: first those that keep values, then the model's own by falling priority.

    Raises UnknownTimesError if only a run can tell when they fire, or in which order.
    """
    draft = model.draft
    executions = [execution for event in events for execution in _executions(draft, event)]
    # A time may follow from the initial value of a parameter that events set from the state.
    set_from_state = {
        n for e in events for n, value in e.values.items() if draft.reads_state(value)
    }
    read_by_times = draft.in_order(name for e in executions for name in names(e.at))
    if set_from_state.intersection(read_by_times):
        raise UnknownTimesError
    ranked = [e for e in executions if e.event.element.isSetPriority()]
    priorities = {
        id(e): _priority_at(draft, e.event, e.at)
        for e in ranked
        if any(other.event is not e.event and _may_meet(e.at, other.at) for other in ranked)
    }
    executions.sort(key=lambda e: -priorities.get(id(e), -float("inf")))
    keeping, applying = [], []
    set_at: dict[str, list[Term]] = {}
    for execution in executions:
        event, values, kept = execution.event, dict(execution.event.values), {}
        for name, value in values.items() if event.values_from_trigger else ():
            times = (at for read in draft.in_order(names(value)) for at in set_at.get(read, ()))
            delayed = execution.at is not execution.triggered
            if draft.changes(value) and (delayed or any(_may_meet(execution.at, t) for t in times)):
                keeper = draft.fresh(f"{event.name}_{name}")
                kept[keeper] = value
                values[name] = draft.register(keeper, event.place)
        key, values = "after" if execution.just_after else "at", keeping_amounts(model, values)
        if kept:
            keeping.append(Entry({key: execution.triggered}, kept))
        applying.append(Entry({key: execution.at}, values))
        for name in values:
            set_at.setdefault(name, []).append(execution.at)
    return keeping + applying


def _of_time(draft: Draft, term: Term) -> Term:
    """The term in the time and constants."""
    if draft.reads_state(term):
        raise UnknownTimesError
    return substitute(term, draft.timed)


def _executions(draft: Draft, event: Event) -> list[_Execution]:
    """For each firing that may happen, when it is triggered and when it takes effect."""
    trigger, found = Trigger(_of_time(draft, event.trigger)), []
    for firing in trigger.firings(event.true_before_start):
        due = firing.time + _delay_at(draft, event, firing.time)
        happens = firing.happens
        if event.delay and not event.persistent:
            happens &= trigger.holds(firing, due)
        if happens.value != 0:
            triggered = where(happens, firing.time, NEVER)
            at = triggered if due is firing.time else where(happens, due, NEVER)
            found.append(_Execution(event, triggered, at, firing.just_after))
    return found


def _delay_at(draft: Draft, event: Event, time: Term) -> Term:
    if event.delay is None:
        return ZERO
    delay = substitute(_of_time(draft, event.delay), {"t": time})
    return where(apply(">=", delay, ZERO), delay, _NOT_A_NUMBER)


def _priority_at(draft: Draft, event: Event, time: Term) -> float:
    """Its priority as a number. An event without one comes last."""
    if event.priority is None:
        return -float("inf")
    priority = substitute(_of_time(draft, event.priority), {"t": time})
    if priority.value is not None:
        return priority.value
    values = draft.pin([priority], event.place)
    if values is None:
        raise UnknownTimesError
    return values[0]


def _may_meet(a: Term, b: Term) -> bool:
    return a.value is None or b.value is None or isclose(a.value, b.value, rel_tol=TIME_ROUND_OFF)
