"""A trouble as data: its kind, how grave it is, what it is about, and its figures."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum


class Severity(IntEnum):
    """The gravest first. Results and checkpoints store these numbers."""

    FAILED = 0
    """Work was lost."""
    NO_ANSWER = 1
    """Nothing can be concluded from some of the runs."""
    INACCURATE = 2
    """A number is further off than it seems."""
    ENDED_EARLY = 3
    """A run has no values, which its status shows too."""
    UNCONFIRMED = 4
    REMARK = 5


@dataclass(frozen=True)
class Kind:
    """One sort of trouble. Call it with its figures to get a `Diagnostic`."""

    name: str
    """Results and checkpoints store it, so it must not change."""
    severity: Severity
    wording: str
    """A format string over the figures. A figure may be another diagnostic, such as a cause."""

    def __call__(self, **figures: object) -> "Diagnostic":
        return Diagnostic(self, figures)


@dataclass(frozen=True)
class Diagnostic:
    """`str` gives it in words."""

    kind: Kind
    figures: Mapping[str, object] = field(default_factory=dict)
    within: str = ""
    """Its subject: the run or the variant in which it was found, unless a figure names that."""

    def __str__(self) -> str:
        words = self.kind.wording.format_map(self.figures)
        return f"In {self.within}, {words}" if self.within else words
