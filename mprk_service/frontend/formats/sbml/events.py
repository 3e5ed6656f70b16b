"""SBML's events on time as our events, which apply in the order written.

SBML may take an event's values when it is triggered, and apply them after a delay or after other
events. Where that makes a difference, an earlier entry keeps the values in parameters.
"""

from dataclasses import dataclass
from math import isclose
from typing import NamedTuple

from mprk_service.discontinuities.instants import TIME_ROUND_OFF
from mprk_service.errors import shown
from mprk_service.frontend.formats.sbml.document import Element
from mprk_service.frontend.formats.sbml.model import Model
from mprk_service.frontend.formats.sbml.quantities import assignments_of
from mprk_service.frontend.formats.sbml.terms import (
    ZERO,
    Term,
    apply,
    names,
    number,
    substitute,
    where,
)
from mprk_service.frontend.formats.sbml.triggers import NEVER, Trigger

_NOT_A_NUMBER = number(float("nan"))


class Entry(NamedTuple):
    """One of our events: when it happens, and the values that it sets."""

    at: Term
    values: dict[str, Term]
    just_after: bool = False
    """As for the trigger t > 5: at 5 itself, nothing has happened yet."""


@dataclass(frozen=True)
class _Execution:
    event: "Event"
    triggered: Term
    at: Term
    just_after: bool


class Event:
    """One SBML event."""

    def __init__(self, model: Model, element: Element) -> None:
        self._model, self.element = model, element
        self.values: dict[str, Term] = {}
        for assignment in assignments_of(element):
            name = model.quantities.by_id[assignment.getVariable()].name
            if name in self.values:
                model.document.at(assignment).refuse("its event sets this variable twice.")
            self.values[name] = model.read(assignment)
        self._trigger = model.read(element.getTrigger())
        self._delay, self._priority = (
            model.read(part) if part and part.isSetMath() else None
            for part in (element.getDelay(), element.getPriority())
        )

    def _of_time(self, term: Term, part: Element, feature: str) -> Term:
        draft = self._model.draft
        if cause := draft.cause(term):
            self._model.document.at(part).refuse(
                f"{feature} on the state are not supported, and this depends on {shown(cause)}, "
                "which changes. Only time and constants may stand here."
            )
        return substitute(term, draft.timed)

    def executions(self) -> list[_Execution]:
        """For each firing that may happen, when it is triggered and when it takes effect."""
        element = self.element.getTrigger()
        condition = self._of_time(self._trigger, element, "events that depend")
        trigger = Trigger(condition, self._model.document.at(element))
        found = []
        for firing in trigger.firings(element.getInitialValue()):
            due = firing.time + self._delay_at(firing.time)
            happens = firing.happens
            if self._delay and not element.getPersistent():
                happens &= trigger.holds(firing, due)
            if happens.value != 0:
                triggered = where(happens, firing.time, NEVER)
                at = triggered if due is firing.time else where(happens, due, NEVER)
                found.append(_Execution(self, triggered, at, firing.just_after))
        return found

    def _delay_at(self, time: Term) -> Term:
        if self._delay is None:
            return ZERO
        element = self.element.getDelay()
        delay = substitute(self._of_time(self._delay, element, "delays that depend"), {"t": time})
        if delay.value is not None and not delay.value >= 0:
            self._model.document.at(element).refuse(
                f"is {delay.value:g}, but must not be negative."
            )
        return where(apply(">=", delay, ZERO), delay, _NOT_A_NUMBER)

    def priority_at(self, time: Term) -> float:
        """Its priority as a number. An event without one comes last."""
        if self._priority is None:
            return -float("inf")
        element = self.element.getPriority()
        priority = self._of_time(self._priority, element, "priorities that depend")
        priority, place = substitute(priority, {"t": time}), self._model.document.at(element)
        if priority.value is not None:
            return priority.value
        values = self._model.draft.pin([priority], place)
        if values is None:
            place.refuse("a priority cannot follow a swept parameter.")
        return values[0]


def read_events(model: Model) -> list[Event]:
    """The model's events that set anything."""
    return [Event(model, e) for e in model.document.model.getListOfEvents() if assignments_of(e)]


def entries(model: Model, events: list[Event]) -> list[Entry]:
    """Our events: first those that keep values, then the model's own by falling priority."""
    draft = model.draft
    executions = [execution for event in events for execution in event.executions()]
    ranked = [e for e in executions if e.event.element.isSetPriority()]
    priorities = {
        id(e): e.event.priority_at(e.at)
        for e in ranked
        if any(other.event is not e.event and _may_meet(e.at, other.at) for other in ranked)
    }
    executions.sort(key=lambda e: -priorities.get(id(e), -float("inf")))
    keeping, applying = [], []
    set_at: dict[str, list[Term]] = {}
    for execution in executions:
        element, values, kept = execution.event.element, dict(execution.event.values), {}
        for name, value in values.items() if element.getUseValuesFromTriggerTime() else ():
            times = (at for read in draft.in_order(names(value)) for at in set_at.get(read, ()))
            delayed = execution.at is not execution.triggered
            if draft.changes(value) and (delayed or any(_may_meet(execution.at, t) for t in times)):
                keeper = draft.fresh(f"{element.getId() or 'event'}_{name}")
                kept[keeper] = value
                values[name] = draft.register(keeper, model.document.at(element))
        if kept:
            keeping.append(Entry(execution.triggered, kept, execution.just_after))
        applying.append(Entry(execution.at, values, execution.just_after))
        for name in values:
            set_at.setdefault(name, []).append(execution.at)
    return keeping + applying


def _may_meet(a: Term, b: Term) -> bool:
    return a.value is None or b.value is None or isclose(a.value, b.value, rel_tol=TIME_ROUND_OFF)
