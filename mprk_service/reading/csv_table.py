"""A whole CSV file as arrays. A plain one, as programs write it, is read without a Python loop."""

import io
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from mprk_service.errors import InputError
from mprk_service.reading.csv_text import column_names, read_columns

_PLAIN = re.compile(rb"([\w,]+)\r?\n[-+.,0-9eE\r\n]{20000,}")


def read_table(
    data: bytes, names: Sequence[str] | None, what: str
) -> dict[str, NDArray[np.float64]]:
    """The named columns, or all of them."""
    if plain := _PLAIN.fullmatch(data):
        header = plain[1].decode().split(",")
        wanted = names or column_names(data[:20000], what)
        with suppress(ValueError):  # the careful reader says what is wrong
            table = np.loadtxt(io.BytesIO(data), delimiter=",", skiprows=1, ndmin=2)
            columns = dict(zip(header, table.T, strict=True))
            sound = len(columns) == len(header) and np.isfinite(table).all()
            if sound and columns.keys() >= {*wanted}:
                return {name: columns[name] for name in wanted}
    wanted = names or column_names(data, what)
    try:
        return dict(zip(wanted, np.array(read_columns(data, wanted, what).values), strict=True))
    except InputError as error:
        advice = " To leave a column out, list the others under columns." * (not names)
        faults = (
            replace(f, message=f.message + advice * (" column " in f.message)) for f in error.faults
        )
        raise InputError(*faults) from None
