"""Where each value of a YAML or JSON text stands, as the reader of studies understands it."""

import re
import unicodedata
from bisect import bisect_left
from dataclasses import dataclass, field
from typing import Any

import yaml

from mprk_service.errors import InputError
from mprk_service.limits import Limits
from mprk_service.reading.encoding import FENCED, INVISIBLE, SPACES
from mprk_service.reading.field import Field, Place
from mprk_service.reading.yaml_text import YamlReader

_UNSEEN = re.compile(rf"{INVISIBLE.pattern}|\r(?=\r*\n)|[\x00\x1a](?=[\x00\x1a]*\Z)")
_SURROGATE = re.compile(r"\\u[dD][89a-fA-F]..")
"""JSON writes rare characters as two of these, which the YAML parser refuses."""


@dataclass
class Node:
    """A value. Its positions are in `Located.seen`, and include its anchor."""

    event: Any
    """The parser's first one."""
    start: int
    end: int = 0
    value: Any = None
    children: list["Node"] = field(default_factory=list)
    key: str = ""
    """Of an entry in a mapping, as are the next two."""
    key_start: int = 0
    key_end: int = 0

    @property
    def in_brackets(self) -> bool:
        return bool(getattr(self.event, "flow_style", False))


class Located(YamlReader):
    """A text that has been read. One with any fault of form is refused."""

    def __init__(self, text: str, limits: Limits, root: str) -> None:
        self._dropped = [found.start() - n for n, found in enumerate(_UNSEEN.finditer(text))]
        self.seen = _as_the_parser_needs_it(_UNSEEN.sub("", text))
        super().__init__(self.seen, limits, root)
        self._scalars: list[tuple[int, int]] = []
        self._open, self._end = [Node(None, 0)], 0
        self._key: tuple[str, int, int] = ("", 0, 0)
        value = self.read()
        if self.faults:
            raise InputError(*self.faults)
        self.top = Field(value, limits, root, lines=lambda: self.lines)
        documents = (node for node in self._open[0].children if node.value is not None)
        self.tree = next(documents, self._open[0])
        masked = list(self.seen)
        for start, end in self._scalars:
            masked[start:end] = "_" * (end - start)
        self.syntax = "".join(masked)
        """`seen` with its scalars blotted out, so that each #, comma and colon is YAML's own."""

    def offset(self, position: int) -> int:
        """The place in the text for one in `seen`: right after the character before it."""
        return position + bisect_left(self._dropped, position)

    def _advance(self) -> Any:
        event = super()._advance()
        if event and (start := event.start_mark.index) < (end := event.end_mark.index):
            written = self.seen[start:end].rstrip()
            self._end = start + len(written)
            if isinstance(event, yaml.ScalarEvent):
                # Comments may follow an anchor or the | of a block, which count as the scalar's.
                head = re.match(r"(?:[&!]\S*(?:\s+#.*)*\s*)*(?:[|>].*)?", written)
                self._scalars.append((start + (head.end() if head else 0), self._end))
        return event

    def _whole_key(self, place: Place, first: Any, *, flow: bool) -> str:
        key = unicodedata.normalize("NFC", super()._whole_key(place, first, flow=flow))
        self._key = key, first.start_mark.index, self._end
        return key

    def _value(self, place: Place, *, flow: bool) -> Any:
        node = Node(self._event, self._event.start_mark.index)
        node.key, node.key_start, node.key_end = self._key
        self._open[-1].children.append(node)
        self._open.append(node)
        value = super()._value(place, flow=flow)
        node.value = unicodedata.normalize("NFC", value) if isinstance(value, str) else value
        node.start, node.end = min(node.start, self._end), self._end
        return self._open.pop().value


def _as_the_parser_needs_it(text: str) -> str:
    """What `decode` does to a text, but with every character left in its place."""
    text = _SURROGATE.sub(r"\\ufffd", SPACES.sub(" ", text).replace("\r", "\n"))
    if fenced := FENCED.fullmatch(text):
        before, after = text[: fenced.start(1)], text[fenced.end(1) :]
        return before.replace("`", "#") + fenced[1] + after.replace("`", "#")
    return text
