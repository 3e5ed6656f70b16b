"""Gives a YAML or JSON text other values, and leaves all else in it as it was written.

The parser's positions tell which characters hold a value. Comments among them stay. The new text
is read again, so that a layout that nobody foresaw is refused, and never garbled.
"""

import json
import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import yaml

from mprk_service.errors import Fault, InputError
from mprk_service.limits import UNLIMITED
from mprk_service.reading.field import Place
from mprk_service.reading.yaml_spans import Located, Node
from mprk_service.reading.yaml_writing import Passage, as_block, on_one_line

_COMMENT = re.compile(r"(\s*)(#.*)")
_MERGE = "<<"


class _Edit(NamedTuple):
    start: int
    end: int
    text: str


def rewritten(
    text: str, old: Located, wanted: Any, *, only: Place = (), passages: Sequence[Passage] = ()
) -> str:
    """The text, which `old` has read, with `wanted` as its value.

    With `only`, just that place counts, so the aliases of what holds it follow the change.
    """
    line_end = found[0] if (found := re.search(r"\r*\n|\r", text)) else "\n"
    # A block may take in the comments below it, and a passage may clash with our anchors.
    for blocks, spelt in ((True, passages), (True, ()), (False, ())):
        editor = _Editor(old, only, spelt, blocks=blocks)
        if not editor.change(old.tree, wanted, ()):
            break
        parts, position = [], 0
        for start, end, new in sorted(editor.edits, key=lambda edit: edit[:2]):
            parts += [text[position : old.offset(start)], new.replace("\n", line_end)]
            position = max(position, old.offset(end))
        result = "".join([*parts, text[position:]])
        with suppress(InputError, LookupError, TypeError):
            if _at(Located(result, UNLIMITED, "").top.value, only) == _at(wanted, only):
                return result
    message = "is laid out in a way that cannot be changed safely here. Paste the content in."
    raise InputError(Fault(old.top.root, message))


def _at(value: Any, place: Place) -> Any:
    for part in place:
        value = value[part]
    return value


def _is_json(text: str) -> bool:
    with suppress(ValueError):
        return json.loads(text) is not None
    return False


class _Editor:
    """Walks the old values beside the wanted ones, and gathers the edits."""

    def __init__(
        self, old: Located, only: Place, passages: Sequence[Passage], *, blocks: bool
    ) -> None:
        self._seen, self._syntax, self._as_json = old.seen, old.syntax, _is_json(old.seen)
        self._only, self._passages, self._blocks = only, passages, blocks
        self._anchors: dict[str, Any] = {}
        """The value that each will have. One whose node goes is not here."""
        self.edits: list[_Edit] = []

    def change(self, node: Node, wanted: Any, place: Place) -> bool:
        """Edit within the node. If it must be replaced as a whole, do nothing and say no."""
        event = node.event
        if isinstance(event, yaml.AliasEvent):
            return event.anchor in self._anchors and self._anchors[event.anchor] == wanted
        if not isinstance(event, yaml.CollectionStartEvent):
            possible = bool(node.value == wanted)
        else:
            edits, anchors = len(self.edits), dict(self._anchors)
            change = self._mapping if isinstance(node.value, dict) else self._list
            possible = type(node.value) is type(wanted) and change(node, wanted, place)
            if not possible:
                del self.edits[edits:]
                self._anchors = anchors
        if possible and event.anchor:
            self._anchors[event.anchor] = wanted
        return possible

    def _is_left_alone(self, node: Node, place: Place) -> bool:
        if all(a == b for a, b in zip(place, self._only, strict=False)):
            return False
        self._keep_anchors(node)
        return True

    def _keep_anchors(self, node: Node) -> None:
        for child in node.children:
            self._keep_anchors(child)
        if node.event.anchor and not isinstance(node.event, yaml.AliasEvent):
            self._anchors[node.event.anchor] = node.value

    def _list(self, node: Node, wanted: list[Any], place: Place) -> bool:
        if len(node.children) != len(wanted):
            return False
        for i, (child, item) in enumerate(zip(node.children, wanted, strict=True)):
            if self._is_left_alone(child, (*place, i)) or self.change(child, item, (*place, i)):
                continue
            if not isinstance(child.event, yaml.AliasEvent):
                return False
            self.edits.append(_Edit(child.start, child.end, self._line(item)))
        return True

    def _mapping(self, node: Node, wanted: dict[str, Any], place: Place) -> bool:
        given, gone = dict[str, Any](), list[Node]()
        for entry in node.children:
            here = (*place, entry.key)
            if entry.key == _MERGE:
                merged = self._merged(entry)
                if merged is not None and merged.keys() <= wanted.keys():
                    given = merged | given
                    self._keep_anchors(entry)
                else:
                    gone.append(entry)
            elif entry.key not in wanted:
                gone.append(entry)
            else:
                given[entry.key] = value = wanted[entry.key]
                if not (self._is_left_alone(entry, here) or self.change(entry, value, here)):
                    self._replace(entry, value, in_brackets=node.in_brackets)
        added = {k: v for k, v in wanted.items() if k not in given or given[k] != v}
        if node.in_brackets:
            return self._in_braces(node, gone, added)
        for entry in gone:
            self._remove(entry.key_start, self._end_of(entry))
        if added:
            column = self._column(node.children[0].key_start)
            lines = as_block(added, self._passages)[1] if self._blocks else self._pairs(added)
            self._below(self._end_of(node.children[-1]), lines, column)
        return bool(wanted)

    def _merged(self, node: Node) -> dict[str, Any] | None:
        """What a merge will bring; None if an anchor that it needs goes."""
        if isinstance(node.event, yaml.SequenceStartEvent):
            parts = [self._merged(child) for child in reversed(node.children)]
            return None if None in parts else {k: v for p in parts for k, v in (p or {}).items()}
        is_alias = isinstance(node.event, yaml.AliasEvent)
        value = self._anchors.get(node.event.anchor) if is_alias else node.value
        return value if isinstance(value, dict) else None

    def _in_braces(self, node: Node, gone: list[Node], added: dict[str, Any]) -> bool:
        if not (gone or added):
            return True
        if node.children and node.children[-1].end == node.end:
            return False  # one pair in a list needs no braces
        kept = [entry for entry in node.children if not any(entry is other for other in gone)]
        for entry in gone:
            end = self._end_of(entry)
            comma = self._next_sign(end, ",")
            self._remove(entry.key_start, end if comma is None else comma + 1)
            if comma is None and kept and (comma := self._next_sign(self._end_of(kept[-1]), ",")):
                blank = self._seen[comma + 1 : comma + 3]
                self.edits.append(_Edit(comma, comma + 1 + bool(re.match(r" [^\s#]", blank)), ""))
        end, lead = node.end - 1, ", "
        if kept:
            end, first = self._end_of(kept[-1]), node.children[0].key_start
            indent = self._seen[first - self._column(first) : first]
            lead = f",\n{indent}" if indent.isspace() else lead
        text = "".join(lead + pair for pair in self._pairs(added))
        self.edits.append(_Edit(end, end, text if kept else text.removeprefix(lead)))
        return True

    def _replace(self, entry: Node, value: Any, *, in_brackets: bool) -> None:
        head, body = self._line(value), list[str]()
        if self._blocks and not in_brackets:
            head, body = as_block(value, self._passages)
        if entry.event.anchor and not isinstance(entry.event, yaml.AliasEvent):
            head = f"&{entry.event.anchor} {head}".rstrip()
            self._anchors[entry.event.anchor] = value
        colon, end = self._colon(entry), self._end_of(entry)
        start = entry.key_end if colon is None else colon + 1
        gap = self._seen[start : entry.start]
        lead = gap if gap and not gap.strip(" \t") else " "
        head = (":" if colon is None else "") + (head and lead + head)
        self.edits.append(_Edit(start, end, head + self._comments(start, end)))
        self._below(end, body, self._column(entry.key_start) + 2)

    def _remove(self, start: int, end: int) -> None:
        """The line goes too, if nothing else is on it."""
        comments, line_start = self._comments(start, end), start - self._column(start)
        rest = self._seen[end : self._line_end(end)]
        if not (comments or rest.strip() or self._seen[line_start:start].strip()):
            start, end = max(0, line_start - 1), end + len(rest)
        elif not comments:
            end += len(rest) - len(rest.lstrip())
        self.edits.append(_Edit(start, end, comments.lstrip()))

    def _comments(self, start: int, end: int) -> str:
        """Those between two positions, to stand in place of all that is there."""
        kept: list[str] = []
        for found in _COMMENT.finditer(self._syntax, start, end):
            column = self._column(found.start(2))
            lead = f"\n{' ' * column}" if kept else found[1] or " "
            kept.append(lead + found[2])
        if kept and self._seen[end : self._line_end(end)].strip():
            kept.append(f"\n{' ' * self._column(end)}")
        return "".join(kept)

    def _below(self, position: int, lines: list[str], indent: int) -> None:
        end = self._line_end(position)
        text = "".join(f"\n{line and ' ' * indent}{line}" for line in lines)
        self.edits.append(_Edit(end, end, text))

    def _line(self, value: Any) -> str:
        return on_one_line(value, as_json=self._as_json)

    def _pairs(self, entries: dict[str, Any]) -> list[str]:
        return [f"{self._line(key)}: {self._line(value)}" for key, value in entries.items()]

    def _next_sign(self, position: int, sign: str) -> int | None:
        """Where the sign stands, if it is the next thing that is no blank or comment."""
        found = re.compile(rf"(?:\s|#.*)*+{sign}").match(self._syntax, position)
        return found.end() - 1 if found else None

    def _colon(self, entry: Node) -> int | None:
        return self._next_sign(entry.key_end, ":")

    def _end_of(self, node: Node) -> int:
        """An entry without a value ends with its colon, which the parser does not tell of."""
        colon = self._next_sign(node.end, ":")
        return node.end if colon is None else colon + 1

    def _column(self, position: int) -> int:
        return position - self._seen.rfind("\n", 0, position) - 1

    def _line_end(self, position: int) -> int:
        end = self._seen.find("\n", position)
        return len(self._seen) if end < 0 else end
