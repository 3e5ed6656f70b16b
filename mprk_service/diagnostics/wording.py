"""Numbers and lists, as a person reads them in a diagnostic or an answer."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass


def number(value: float) -> str:
    """An error, a ratio or a cost, to two or a few more digits: 0.012 or 3.4e-9."""
    size = abs(value)
    if not math.isfinite(value):
        return "-" if math.isnan(value) else f"{value}"
    if 1e3 <= size < 1e7:
        return f"{value:,.0f}"
    if 1e-3 <= size < 1e3 or not size:
        return f"{value + 0.0:.4g}" if size >= 1 else f"{value + 0.0:.2g}"
    return re.sub(r"(\.0)?e\+?(-?)0*", r"e\2", f"{value:.1e}")


def model_value(value: float) -> str:
    """An output or a parameter, to five digits or more, since those matter to a modeller."""
    if 1e3 <= abs(value) < 1e9:
        decimals = 2 if abs(value) < 1e4 else 0
        return f"{value:,.{decimals}f}".removesuffix(".00")
    return re.sub(r"e\+?(-?)0*", r"e\1", f"{value + 0.0:.5g}")


def counted(count: int, noun: str) -> str:
    """As in "1 run" and "1,200 runs"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(names: Sequence[str], total: int | None = None) -> str:
    """As in "a, b and c". With a `total` of 5, that is "a, b, c and 2 more"."""
    more = (total or len(names)) - len(names)
    items = [*names, f"{more:,} more"] if more > 0 else names
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


# A diagnostic holds these as figures. They stay numbers and names until it is put into words.


@dataclass(frozen=True)
class Rounded:
    value: float

    def __str__(self) -> str:
        return number(self.value)


@dataclass(frozen=True)
class Count:
    value: int
    noun: str

    def __str__(self) -> str:
        return counted(self.value, self.noun)


@dataclass(frozen=True)
class Names:
    first: Sequence[str]
    total: int

    def __str__(self) -> str:
        return listed(self.first, self.total)
