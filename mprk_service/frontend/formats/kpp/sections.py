"""Splits KPP text into its commands, in passages that know their file and line."""

import re
from bisect import bisect_right
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple, NoReturn

from mprk_service.errors import Fault, InputError, shown

_LANDMARK = re.compile(
    r"(?P<comment>\{[^}]*\}|//[^\n]*)|(?P<unclosed>\{)"
    r"|#[ \t]*INLINE\b(?P<code>.*?)#ENDINLINE\b|#[ \t]*(?P<command>\w*)",
    re.IGNORECASE | re.DOTALL,
)
_LINE_MARK = re.compile(r"//# line (\d{1,9}) of (.+)")


def line_mark(file: str, line: int) -> str:
    """A comment that says where the next line stood, before the includes were put in place."""
    return f"//# line {line} of {' '.join(file.split())}\n"


class Origin:
    """A whole text. `fault` files a message under the field or the file that holds it."""

    def __init__(self, text: str, fault: Callable[[str], Fault]) -> None:
        self.text, self.fault = text, fault

    @cached_property
    def _line_starts(self) -> list[int]:
        return [0, *(found.end() for found in re.finditer("\n", self.text))]

    @cached_property
    def _marks(self) -> list[re.Match[str]]:
        return list(_LINE_MARK.finditer(self.text))

    @property
    def first_file(self) -> str | None:
        return self._marks[0][2] if self._marks else None

    def locate(self, offset: int) -> tuple[str, int]:
        """The file and the line in which the character at `offset` was written."""
        line = bisect_right(self._line_starts, offset)
        if not (before := bisect_right(self._marks, offset, key=re.Match.end)):
            return "KPP text", line
        mark = self._marks[before - 1]
        return mark[2], int(mark[1]) + line - bisect_right(self._line_starts, mark.start()) - 1


class Passage(NamedTuple):
    """A part of the text, with blanks in place of comments."""

    text: str
    start: int
    origin: Origin

    @property
    def place(self) -> str:
        file, line = self.origin.locate(self.start)
        return f"{file}, line {line}"

    @property
    def quoted(self) -> str:
        return shown(" ".join(self.text.split()))

    def refuse(self, message: str) -> NoReturn:
        raise InputError(self.origin.fault(f"{self.place}: {message}")) from None

    def part(self, start: int, stop: int | None = None) -> "Passage":
        """A slice of it, without the blanks around it."""
        text = self.text[start:stop]
        return Passage(
            text.strip(), self.start + start + len(text) - len(text.lstrip()), self.origin
        )

    def pieces(self, pattern: str) -> Iterator["Passage"]:
        """The matches of `pattern` that are not blank."""
        matches = re.finditer(pattern, self.text)
        return (piece for found in matches if (piece := self.part(*found.span())).text)

    def statements(self) -> Iterator["Passage"]:
        """What stands before each semicolon."""
        if (rest := self.part(self.text.rfind(";") + 1)).text:
            rest.refuse(f"{rest.quoted} does not end with ;.")
        return self.pieces("[^;]+")


class Section(NamedTuple):
    command: str
    """In capitals, without the #. It is empty for text that belongs to no command."""
    head: Passage
    body: Passage
    """All up to the next command. For INLINE it is the code as written, after its kind."""


def sections(origin: Origin) -> Iterator[Section]:
    text = origin.text
    command, head = "", Passage("", 0, origin)
    body: list[str] = []
    start = position = 0
    for found in _LANDMARK.finditer(text):
        here = Passage(found[0], found.start(), origin)
        body.append(text[position : found.start()])
        position = found.end()
        if found["unclosed"]:
            here.refuse("this comment has no closing }.")
        if found["comment"]:
            body.append(" " * len(found[0]))
            continue
        yield Section(command, head, Passage("".join(body), start, origin))
        command, head, body, start = (found["command"] or "").upper(), here, [], position
        if found["code"] is not None:
            yield Section("INLINE", head, Passage(found["code"], found.start("code"), origin))
        elif command == "INLINE":
            here.refuse("this #INLINE has no #ENDINLINE.")
        elif not command:
            here.refuse("a command must follow #. Comments are { ... } or start with //.")
    yield Section(command, head, Passage("".join(body) + text[position:], start, origin))
