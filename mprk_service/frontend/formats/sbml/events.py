"""SBML's events as they are read, and ours as they are written."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from mprk_service.frontend.formats.sbml.document import Element
from mprk_service.frontend.formats.sbml.model import Model
from mprk_service.frontend.formats.sbml.quantities import assignments_of
from mprk_service.frontend.formats.sbml.terms import Term


class Event:
    """One SBML event."""

    def __init__(self, model: Model, element: Element) -> None:
        self.element, self.place = element, model.document.at(element)
        self.name: str = element.getId() or "event"
        self.values: dict[str, Term] = {}
        for assignment in assignments_of(element):
            name = model.quantities.by_id[assignment.getVariable()].name
            if name in self.values:
                model.document.at(assignment).refuse("its event sets this variable twice.")
            self.values[name] = model.read(assignment)
        self.trigger = model.read(element.getTrigger())
        self.delay, self.priority = (
            model.read(part) if part and part.isSetMath() else None
            for part in (element.getDelay(), element.getPriority())
        )
        if self.delay and self.delay.value is not None and not self.delay.value >= 0:
            model.document.at(element.getDelay()).refuse(
                f"is {self.delay.value:g}, but must not be negative."
            )
        self.persistent: bool = element.getTrigger().getPersistent()
        self.true_before_start: bool = element.getTrigger().getInitialValue()
        self.values_from_trigger: bool = element.getUseValuesFromTriggerTime()


@dataclass(frozen=True)
class Entry:
    """One of our events."""

    timing: Mapping[str, Term]
    """By key: `at`, `after`, or `when` with its `delay` and `priority`."""
    values: Mapping[str, Term]
    """What it sets."""
    options: Mapping[str, Any] = field(default_factory=dict)
    """Its other keys, as they are written."""


def read_events(model: Model) -> list[Event]:
    """The model's events that set anything."""
    return [Event(model, e) for e in model.document.model.getListOfEvents() if assignments_of(e)]
