"""Diagnostics as a checkpoint or a result stores them, and the message that they add up to."""

import json
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from mprk_service.diagnostics.diagnostic import Diagnostic, Severity

_MOST_IN_A_MESSAGE = 5
_MOST_STORED = 200


class Note(NamedTuple):
    """It holds its words, so that a release which no longer knows its kind can still show it.

    Notes sort with the gravest first.
    """

    severity: int
    kind: str
    subject: str
    """The problem or the family that it is about."""
    text: str

    @classmethod
    def of(cls, diagnostic: Diagnostic, subject: str = "") -> "Note":
        kind = diagnostic.kind
        return cls(kind.severity, kind.name, subject, str(diagnostic))

    @property
    def topic(self) -> tuple[str, str]:
        """Of a study's notes on one topic, only the first is kept."""
        return self.kind, self.subject


def message(notes: Iterable[Note], more: int = 0) -> str:
    """The gravest few notes, and how many others there are, counting `more` that are not given."""
    texts = [note.text for note in sorted(notes)]
    left_out = more + len(texts[_MOST_IN_A_MESSAGE:])
    ending = [f"There are {left_out} more such notes."] if left_out else []
    return " ".join(texts[:_MOST_IN_A_MESSAGE] + ending)


def as_attributes(notes: Iterable[Note]) -> dict[str, str]:
    """What a result stores of its notes: `message` for people, and `diagnostics` for programs."""
    gravest_first = sorted(notes)
    if not gravest_first:
        return {}
    stored = [note._asdict() for note in gravest_first[:_MOST_STORED]]
    listing = {"notes": stored, "more": len(gravest_first) - len(stored)}
    return {"message": message(gravest_first), "diagnostics": json.dumps(listing)}


def from_attributes(attributes: Mapping[Any, Any]) -> tuple[list[Note], int]:
    """A result's notes, and how many more there were than it stores.

    Before 0.3.0 a result had only the message, which then counts as one note.
    """
    if "diagnostics" in attributes:
        listing = json.loads(attributes["diagnostics"])
        return [Note(**note) for note in listing["notes"]], listing["more"]
    text = attributes.get("message", "")
    return [Note(Severity.REMARK, "message", "", text)] if text else [], 0
