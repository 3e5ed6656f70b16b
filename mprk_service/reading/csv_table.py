"""A whole CSV file as arrays. A plain one, as programs write it, is read without a Python loop."""

import io
import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from mprk_service.errors import shown
from mprk_service.reading.csv_layout import column_names
from mprk_service.reading.csv_rows import refuse
from mprk_service.reading.csv_text import read_columns

_LONG = 20_000
"""In bytes. A shorter file gains nothing from the fast reader."""
_PLAIN = re.compile(rb"([\w,]+)\r?\n[-+.,0-9eE\r\n]{%d,}" % _LONG)


def read_table(
    data: bytes, names: Sequence[str] | None, what: str
) -> dict[str, NDArray[np.float64]]:
    """The named columns, or all of them. Faults are filed under `what`."""
    if plain := _PLAIN.fullmatch(data):
        header = plain[1].decode().split(",")
        wanted = names or column_names(data[:_LONG], what)
        with suppress(ValueError):  # the careful reader says what is wrong
            table = np.loadtxt(io.BytesIO(data), delimiter=",", skiprows=1, ndmin=2)
            columns = dict(zip(header, table.T, strict=True))
            sound = len(columns) == len(header) and np.isfinite(table).all()
            if sound and columns.keys() >= {*wanted}:
                return {name: columns[name] for name in wanted}
    wanted = names or column_names(data, what)
    advice = "" if names else " To leave a column out, list the others under columns."
    values = read_columns(data, wanted, what, column_advice=advice).values
    return dict(zip(wanted, np.array(values), strict=True))


def read_points(data: bytes, x_name: str, y_name: str, what: str) -> dict[str, list[float]]:
    """Two columns as the `x` and `y` of a problem's table, with x rising."""
    (x, y), lines = read_columns(data, [x_name, y_name], what)
    if all(a > b for a, b in pairwise(x)):  # a log may have its newest row first
        return {"x": x[::-1], "y": y[::-1]}
    for (a, b), line in zip(pairwise(x), lines[1:], strict=True):
        if a >= b:
            refuse(what, f"column {shown(x_name)} must rise, but {b:g} follows {a:g}.", line)
    return {"x": x, "y": y}
