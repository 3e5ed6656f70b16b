"""YAML to plain values, built from the parser's events.

YAML's own typing misreads studies (`NO` is false, `1e-6` is text, a repeated key wins), so only
its syntax is used: a scalar is a number if JSON would say so, and text otherwise.
"""

import math
import re
from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NoReturn

import yaml

from mprk_service.errors import Fault, InputError, shown
from mprk_service.limits import Limits
from mprk_service.reading.field import Place, dotted
from mprk_service.reading.yaml_slips import LOADER, Slip, find_slip, slip_in_entry

_NUMBER = re.compile(r"-?(0|[1-9][0-9]{0,17})(\.[0-9]+)?([eE][-+]?[0-9]+)?")
_COUNTED_LISTS = ("steps", "t_span", "linspace", "geomspace", "cells", "order")
"""Keys whose lists often hold whole numbers, so that 1,5 there is no sign of a decimal comma."""
DECIMAL_COMMA = "looks like a decimal comma. Write a point, as in 0.5."


def repeated_key(key: str) -> str:
    """The message for a key that stands twice in one mapping."""
    advice = "Add their rates in one flow." if re.search("->|→", key) else "Keep one."
    return f"{shown(key)} is given twice. {advice}"


class YamlReader:
    """Reads one text. After `read`, it knows each place's line, and the faults of form."""

    def __init__(self, text: str, limits: Limits, root: str) -> None:
        self._text, self._limits, self._root = text, limits, root
        self._events: Iterator[Any] = yaml.parse(text, Loader=LOADER)
        self._anchors: dict[str, tuple[Any, int, int]] = {}
        self._nodes = self._characters = 0
        self._event: Any = None
        self.lines: dict[Place, int] = {}
        self.faults: list[Fault] = []
        """Faults that leave the rest of the text readable."""

    def read(self) -> Any:
        """The text's value, as dicts, lists, numbers and texts."""
        try:
            self._advance()
            self._advance()
            documents = []
            while isinstance(self._event, yaml.DocumentStartEvent):
                line = _line(self._advance())
                if (value := self._value((), flow=False)) is not None:
                    documents.append(value)
                if len(documents) > 1:
                    raise InputError(Fault(self._root, "holds two documents. Keep one.", line))
                self._advance()
        except yaml.YAMLError as error:
            self._refuse_syntax(error)
        return documents[0] if documents else None

    def _advance(self) -> Any:
        passed, self._event = self._event, next(self._events, None)
        return passed

    def _fault(self, place: Place, message: str, event: Any) -> Fault:
        return Fault(dotted(place, self._root), message, _line(event))

    def _value(self, place: Place, *, flow: bool) -> Any:
        event, before = self._event, (self._nodes, self._characters)
        line = self.lines.get(place) or self.lines.setdefault(place, _line(event))
        if len(place) > self._limits.nesting:
            self._limits.check("nesting", len(place), self._root, line)
        self._nodes += 1
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                message = f"the alias *{event.anchor} has no anchor &{event.anchor} before it."
                raise InputError(self._fault(place, message, event))
            value, nodes, characters = self._anchors[self._advance().anchor]
            self._nodes += nodes
            self._characters += characters
        else:
            if isinstance(event, yaml.ScalarEvent):
                value = self._scalar(place, flow=flow)
            elif isinstance(event, yaml.SequenceStartEvent):
                value = self._sequence(place)
            else:
                value = self._mapping(place)
            if event.anchor:
                grown = self._nodes - before[0], self._characters - before[1]
                self._anchors[event.anchor] = value, *grown
        if self._nodes > self._limits.nodes or self._characters > self._limits.body_bytes:
            self._limits.check("nodes", self._nodes, self._root, line)
            self._limits.check("body_bytes", self._characters, self._root, line)
        return value

    def _scalar(self, place: Place, *, flow: bool) -> Any:
        first = self._advance()
        text: str = first.value
        self._characters += len(text)
        if first.tag and not first.tag.endswith((":str", ":int", ":float")):
            self.faults.append(self._fault(place, f"has the tag {shown(first.tag)}.", first))
        if first.style:
            return text
        if flow and "(" in text:
            parts = self._split_at_commas(place, text)
            if len(parts) > 1:
                return ", ".join(parts)
        if text in ("", "~", "null"):
            return None
        if place[-1:] != ("name",) and _NUMBER.fullmatch(text) and math.isfinite(x := float(text)):
            return int(text) if text.lstrip("-").isdigit() else x
        return text

    def _split_at_commas(self, place: Place, first: str) -> list[str]:
        """In brackets YAML splits `MPRK43I(1, 1/2)` at the comma. Takes all of its parts."""
        depth, parts = first.count("(") - first.count(")"), [first]
        while depth > 0 and isinstance(self._event, yaml.ScalarEvent):
            parts.append(self._advance().value)
            depth += parts[-1].count("(") - parts[-1].count(")")
            if isinstance(place[-1], str) and getattr(self._event, "value", None) == "":
                self._advance()
        return parts

    def _sequence(self, place: Place) -> list[Any]:
        items: list[Any] = []
        start, glued, previous = self._advance(), [], None
        while not isinstance(self._event, yaml.SequenceEndEvent):
            event = self._event
            items.append(self._value((*place, len(items)), flow=start.flow_style))
            if previous is not None:
                glued.append(_joined_by_bare_comma(previous, event))
            previous = event
        self._advance()
        # [1,5, 2,5] has pairs; [1,2,3] and [1,5] are plain lists.
        paired = any(glued) and len(glued) > 1 and not any(a and b for a, b in pairwise(glued))
        if paired and place[-1:] and place[-1] not in _COUNTED_LISTS:
            message = f"{DECIMAL_COMMA} If they are separate values, space them all alike."
            self.faults.append(self._fault(place, message, start))
        return items

    def _mapping(self, place: Place) -> dict[str, Any]:
        flow = self._advance().flow_style
        items: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        key, previous = "", None
        while not isinstance(self._event, yaml.MappingEndEvent):
            event = self._advance()
            if not isinstance(event, yaml.ScalarEvent):
                raise InputError(self._fault(place, "has a key that is not plain text.", event))
            if previous and _joined_by_bare_comma(previous, event):
                self.faults.append(self._fault((*place, key), DECIMAL_COMMA, event))
                self._value((*place, event.value), flow=flow)
                continue
            key, previous = self._whole_key(place, event, flow=flow), self._event
            if slip := slip_in_entry(event, self._event, flow=flow):
                self._refuse_slip(slip)
            self._characters += len(key)
            self.lines[(*place, key)] = _line(event)
            value = self._value((*place, key), flow=flow)
            sources = value if isinstance(value, list) else [value]
            if key == "<<" and all(isinstance(source, dict) for source in sources):
                merged = {k: v for source in reversed(sources) for k, v in source.items()}
            elif key in items:
                self.faults.append(self._fault((*place, key), repeated_key(key), event))
            else:
                items[key] = value
        self._advance()
        return merged | items

    def _whole_key(self, place: Place, first: Any, *, flow: bool) -> str:
        """In braces YAML splits the key `f(a, b)` at the comma, and gives `f(a` no value."""
        if "(" not in first.value:
            return str(first.value).strip()
        parts = [first.value]
        depth = first.value.count("(") - first.value.count(")") if flow and not first.style else 0
        while depth > 0 and getattr(self._event, "value", None) == "" and not self._event.style:
            self._advance()
            if not isinstance(self._event, yaml.ScalarEvent):
                raise InputError(self._fault(place, f"{shown(first.value)} lacks a ')'.", first))
            parts.append(self._advance().value)
            depth += parts[-1].count("(") - parts[-1].count(")")
        return ", ".join(parts).strip()

    def _refuse_syntax(self, error: yaml.YAMLError) -> NoReturn:
        # libyaml has a higher limit of its own, and no error type or code for it.
        if "nesting depth" in str(getattr(error, "problem", "")):
            self._limits.check("nesting", math.inf, self._root)
        self._refuse_slip(find_slip(self._text, error))

    def _refuse_slip(self, slip: Slip) -> NoReturn:
        """It is the only fault, since the rest of the text may mean something else without it."""
        source = "".join(self._text.split("\n")[slip.line : slip.line + 1])
        message = slip.message + caret(source, min(slip.column, len(source)))
        raise InputError(Fault(self._root, message, slip.line + 1)) from None


def _line(event: Any) -> int:
    return int(event.start_mark.line) + 1


def _joined_by_bare_comma(left: Any, right: Any) -> bool:
    """Whether two scalars stand as in `0,5`."""
    return (
        right.start_mark.index == left.end_mark.index + 1
        and all(isinstance(event, yaml.ScalarEvent) and not event.style for event in (left, right))
        and re.search(r"(?<![\w.])[0-9]+$", left.value[-40:]) is not None
        and re.match(r"[0-9]+(?![0-9.])", right.value) is not None
    )


def caret(text: str, position: int) -> str:
    """Two more lines for a message: the text, and a mark under the position."""
    start = max(0, position - 60)
    excerpt = re.sub(r"\s", " ", text[start : position + 30])
    return f"\n    {excerpt}\n    {' ' * (position - start)}^"
