"""Numbers and lists, as a person reads them."""

import math
import re
from collections.abc import Sequence


def number(value: float) -> str:
    size = abs(value)
    if not math.isfinite(value):
        return "-" if math.isnan(value) else f"{value}"
    if 1e3 <= size < 1e7:
        return f"{value:,.0f}"
    if 1e-3 <= size < 1e3 or not size:
        return f"{value + 0.0:.4g}" if size >= 1 else f"{value + 0.0:.2g}"
    return re.sub(r"(\.0)?e\+?(-?)0*", r"e\2", f"{value:.1e}")


def figure(value: float) -> str:
    """Of a model, where more digits matter than of an error."""
    if 1e3 <= abs(value) < 1e9:
        return f"{value:,.{2 * (abs(value) < 1e4)}f}".removesuffix(".00")
    return re.sub(r"e\+?(-?)0*", r"e\1", f"{value + 0.0:.5g}")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(names: Sequence[str], total: int | None = None) -> str:
    """`total` counts those that are not given too."""
    more = (total or len(names)) - len(names)
    items = [*names, *[f"{more:,} more"] * (more > 0)]
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))
