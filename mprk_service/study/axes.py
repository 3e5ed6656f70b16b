"""An axis: a number, a list, a linspace or a geomspace."""

import decimal
from collections import Counter
from itertools import accumulate, repeat
from operator import mul

import numpy as np

from mprk_service.arithmetic.doubles import Array
from mprk_service.frontend.expressions.parser import constant
from mprk_service.reading.field import Field, each

_SPACINGS = ("linspace", "geomspace")
RANGES = ("uniform", "loguniform")
_SMALLEST_TIDIED, _LARGEST_TIDIED = 1e-10, 1e10
"""A linspace is rounded only between these sizes, where NumPy's power of ten for that is exact."""
_LINSPACE_ROUND_OFF = 4e-16
"""Of the larger end. A value this near a short decimal is that decimal."""


class AxisReader:
    """Reads the axes of one study, and holds them all together to the limit."""

    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()

    def __call__(self, field: Field, *, whole: bool = False) -> Array:
        """The values in their order, each once. With `whole`, a spacing is rounded."""
        parts = each(lambda entry: self._entry(entry, whole), field.entries())
        values = np.concatenate(parts)
        return values if len(values) == 1 else values[np.sort(np.unique(values, True)[1])]

    def count(self, field: Field, values: int, limit: str = "axis_length") -> None:
        """Add to the study's count against a limit. Call it before that many values are made."""
        self._counts[limit] += values
        field.limit(limit, self._counts[limit])

    def _entry(self, field: Field, whole: bool) -> Array:
        if not isinstance(field.value, dict):
            return np.array([whole_number(field) if whole else constant(field)], dtype=float)
        if field.value.keys() & set(RANGES):
            field.refuse(
                "is a range to sample, which cannot stand here. Use linspace or geomspace."
            )
        is_misspelt_range = any("unif" in key for key in field.value)
        field.allow_keys(_SPACINGS + RANGES if is_misspelt_range else _SPACINGS)
        if len(field.value) != 1:
            field.refuse("must hold one of linspace and geomspace, as [from, to, count].")
        ((kind, spec),) = field.mapping().items()
        if not isinstance(spec.value, list) or len(spec.value) != 3:
            spec.refuse("must be [from, to, count], such as [0.5, 2, 100], with no decimal comma.")
        start, stop = each(constant, spec.entries()[:2])
        count = whole_number(spec.entries()[2])
        if count < 1:
            spec.refuse("is empty: its count must be at least 1.")
        self.count(spec, count)
        if kind == "geomspace" and np.sign(start) * np.sign(stop) <= 0:
            spec.refuse("needs two ends of the same sign, neither of them 0.")
        if not np.isfinite(stop - start):
            spec.refuse("spans more than a double can hold.")
        values = (_linspace if kind == "linspace" else geomspace)(start, stop, count)
        return np.round(values) if whole else values


def whole_number(field: Field) -> int:
    value = constant(field)
    if value % 1:
        field.refuse(f"must be a whole number, but is {value:g}.")
    return int(value)


def _linspace(start: float, stop: float, count: int) -> Array:
    """NumPy's values, except that 0.6000000000000001 becomes the 0.6 that was meant."""
    values = np.linspace(start, stop, count)
    size = max(abs(start), abs(stop))
    if _SMALLEST_TIDIED < size < _LARGEST_TIDIED:
        short = np.round(values, 10 - int(np.log10(size)))
        inner = np.abs(short - values) <= _LINSPACE_ROUND_OFF * size
        inner[[0, -1]] = False
        values[inner] = short[inner] + 0.0
    return values


def geomspace(start: float, stop: float, count: int) -> Array:
    """Values with equal ratios, found in decimals: decades are exact, and all machines agree."""
    with decimal.localcontext(decimal.Context(prec=40)):
        first, last = decimal.Decimal(repr(start)), decimal.Decimal(repr(stop))
        ratio = (last / first) ** (decimal.Decimal(1) / max(count - 1, 1))
        values = accumulate(repeat(ratio, count - 1), mul, initial=first)
        return np.fromiter(map(float, values), dtype=float, count=count)
