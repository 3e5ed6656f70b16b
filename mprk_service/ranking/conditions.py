"""What a ranking may require of a scheme, as in `oscillation <= 0.01`."""

import operator
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import xarray as xr

from mprk_service.arithmetic.doubles import Flags
from mprk_service.errors import InputError, shown
from mprk_service.frontend.expressions.parser import constant
from mprk_service.ranking.columns import Columns, column_names
from mprk_service.reading.field import Field, each
from mprk_service.results.selection import selector
from mprk_service.results.variables import STABILITY

_COMPARISONS = {
    **dict.fromkeys(("<=", "≤"), operator.le),
    **dict.fromkeys((">=", "≥"), operator.ge),
    **dict.fromkeys(("==", "="), operator.eq),
    **{"!=": operator.ne, "<": operator.lt, ">": operator.gt},
}
_FORM = re.compile(rf"([\w -]+)({'|'.join(_COMPARISONS)})([^<>=≤≥]+)")


@dataclass(frozen=True)
class Condition:
    column: str
    comparison: str
    bound: float

    def __str__(self) -> str:
        return f"{self.column} {self.comparison} {self.bound:g}"

    def met(self, columns: Columns) -> Flags:
        """Which schemes meet it. A value that is not known meets no condition."""
        column = columns[self.column]
        met: Flags = _COMPARISONS[self.comparison](column, self.bound) & ~np.isnan(column)
        return met


def read_conditions(result: xr.Dataset, texts: str | Iterable[str] | None) -> list[Condition]:
    """The conditions on this result's columns. One text may hold several, joined by `and`."""
    given = [texts] if isinstance(texts, str) else texts or ()
    parts = (part for text in given for part in re.split(r"\band\b", str(text)))
    return each(lambda field: _read(result, field), (selector("require", part) for part in parts))


def read_error(text: str | None) -> float | None:
    """The error that the cheapest run must reach."""
    if text is None:
        return None
    field = selector("error", text)
    error = 0.0
    with suppress(InputError):
        error = _amount(field)
    if not error > 0:
        field.refuse(f"must be a number above 0, such as 1e-6 or 1%, but is {shown(text)}.")
    return error


def _amount(field: Field) -> float:
    """A number, a percentage or infinity."""
    text = field.text()
    if text.casefold() in ("inf", "infinity", "∞"):
        return np.inf
    return constant(field.holding(text.removesuffix("%"))) / (100 if text.endswith("%") else 1)


def _read(result: xr.Dataset, field: Field) -> Condition:
    form = _FORM.fullmatch(field.text())
    if not form:
        field.refuse(f"{shown(field.text())} must have the form 'oscillation <= 0.01'.")
    name = re.sub("[ -]+", "_", form[1].strip().lower())
    if name in STABILITY and name not in result:
        field.refuse(f"{name} needs analyses: [stability] in the study.")
    name = {"least_value": "min_value"}.get(name, name)  # as the tables head it
    column = field.holding(name).choice([*column_names(result), "cost_ratio"], "column")
    return Condition(column, form[2], _amount(field.holding(form[3])))
