"""What the rest of the program needs to know of another program's format for models."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from mprk_service.reading.field import Field


class NamedFile(NamedTuple):
    """A file that a study or a command names: read on the user's side, or uploaded."""

    path: Path
    data: bytes
    title: str
    """What a fault inside it is filed under."""
    include: Callable[[str], "NamedFile"]
    """Reads a file that this one names, from the same folder and within the same limits."""
    is_at_hand: Callable[[str], bool] | None = None
    """For an uploaded file, whether one of that name came with it. No disk is then looked at."""


@dataclass(frozen=True)
class Format:
    key: str
    """The key under which a problem names such a file or holds its text, such as `sbml`."""
    name: str
    article: str
    """The word before the name in a message: a or an."""
    endings: tuple[str, ...]
    """An argument with such an ending is taken for a file, even if there is none."""
    has_time_span: Callable[[Field], bool]
    """Of the field that holds the text. If not, the user must give one."""
    recognises: Callable[[NamedFile], bool]
    """Whether a file is in this format, where no key says so."""
    read_text: Callable[[NamedFile], str]
    """A file as one text that needs no other file. A study carries that text."""
    is_text: Callable[[str], bool]
    """Whether the value under `key` is such a text, and not the name of a file."""
    translate: Callable[[Field, Field], dict[str, Any]]
    """From the field that holds the text, and the problem's entry, to our own written form."""
    finds_signed: bool = False
    """Whether any of its variables may be negative, so that we must find out which are signed."""
    stand_ins: Callable[[Field], dict[str, float]] = lambda model: {}
    """For each parameter to which the text gives no value, one with which it can be built."""
