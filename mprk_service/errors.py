"""The two kinds of error that users see: bad input, and everything else."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path


@dataclass(frozen=True)
class Fault:
    """One thing wrong with the input."""

    field: str
    message: str
    line: int | None = None
    limit: str | None = None
    """The setting that lifts it, if the fault is a limit."""

    def __str__(self) -> str:
        line = f"line {self.line}: " if self.line else ""
        return f"{line}{self.field}: {self.message}"


class InputError(ValueError):
    """The input cannot be used. `faults` lists every cause that was found."""

    def __init__(self, *faults: Fault) -> None:
        super().__init__(*faults)
        self.faults = faults

    def __str__(self) -> str:
        return "\n".join(map(str, self.faults))


class ServiceError(RuntimeError):
    """The input was fine, but the work failed or the server could not be reached."""


def shown(value: object) -> str:
    """Quote users' text for a message, cut to a readable length."""
    text = str(value)
    return repr(text if len(text) <= 60 else f"{text[:57]}...")


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest choice, or lists them if none is near."""
    names = list(choices)
    folded = {name.casefold(): name for name in reversed(names[:5000])}
    if near := get_close_matches(word[:100].casefold(), folded, n=1):
        return f"Did you mean {shown(folded[near[0]])}?"
    if not names:
        return "There are none here."
    return f"Choose from {', '.join(names[:15])}{', ...' if len(names) > 15 else '.'}"


def check_output(output: Path) -> None:
    """Refuse a place that cannot be written before the work, so that none of it is wasted."""
    if output.is_dir():
        raise InputError(Fault("output", f"{output} is a folder. Name a file."))
    if not (output.parent.is_dir() and os.access(output.parent, os.W_OK)):
        raise InputError(Fault("output", f"{output} is not in a folder that can be written to."))
