"""Find a CSV file's separator and header when no names are given. The rows of numbers decide."""

import re
from collections import Counter
from itertools import islice
from typing import NamedTuple

from mprk_service.reading.csv_rows import (
    HEADER_ROWS,
    SEPARATORS,
    Row,
    decoded,
    is_comment,
    is_number,
    refuse,
    rows_of,
)

_NEVER_IN_A_NUMBER = (";", "\t", "|")
_NAME = re.compile(r"(?!(na|n/a|nan|null|none|inf)$)[^\W\d]\D*", re.IGNORECASE)
"""A word without digits that does not stand for a missing value."""


class Layout(NamedTuple):
    separator: str
    header: Row | None
    first_rows: list[Row]
    """Of numbers."""
    numeric: tuple[bool, ...]
    """For each cell of a typical row, whether it is a number."""

    @property
    def width(self) -> int:
        return max(len(self.numeric), len(self.header.cells) if self.header else 0)

    def numbered_columns(self) -> list[str]:
        return [f"column {i + 1}" for i in range(self.width)]

    def names(self) -> dict[int, str]:
        """By place. A column without a name is left out: R and pandas number the rows in one."""
        cells = self.header.cells if self.header else self.numbered_columns()
        names = (cell.lstrip("# ") for cell in cells)
        return {i: name for i, name in enumerate(names) if name not in ("", "Unnamed: 0")}

    def numeric_columns(self) -> dict[int, str]:
        """By place, as a table can name them. All are counted if names do not tell two apart."""
        places, names = [i for i, number in enumerate(self.numeric) if number], self.names()
        named = {i: names[i] for i in places if i in names}
        if len(set(named.values())) == len(named) > 1:
            return named
        return {i: self.numbered_columns()[i] for i in places}


def column_names(data: bytes, what: str) -> list[str]:
    """The names in a file's header."""
    found = [each for each in layouts(decoded(data, what), what) if each.header and each.names()]
    if not found:
        refuse(what, "needs a header that names each column, and rows of numbers under it.")
    return list(found[0].names().values())


def table_layout(text: str, what: str) -> Layout:
    """The likeliest layout with two columns of numbers."""
    found = [layout for layout in layouts(text, what) if sum(layout.numeric) > 1]
    if not found:
        refuse(what, "needs two columns of numbers. Dates and times of day are not read.")
    return found[0]


def layouts(text: str, what: str) -> list[Layout]:
    """One for each separator under which the file has numbers, the likeliest first."""

    def likelihood(layout: Layout) -> tuple[bool, int, int]:
        numbers = sum(layout.numeric)
        return numbers > 1 and layout.separator in _NEVER_IN_A_NUMBER, numbers, -len(layout.numeric)

    found = (_layout(text, separator, what) for separator in SEPARATORS)
    return sorted(filter(None, found), key=likelihood, reverse=True)


def _layout(text: str, separator: str, what: str) -> Layout | None:
    def numeric(row: Row) -> tuple[bool, ...]:
        # Between commas, "5 100" is rather the middle of "0,5 100,5" than a number.
        return tuple(is_number(c) and not (separator == "," and " " in c) for c in row.cells)

    rows = list(islice(rows_of(text, separator, what), HEADER_ROWS))
    shapes = {row.line: numeric(row) for row in rows if not is_comment(row.cells)}
    counts = Counter(shape for shape in reversed(shapes.values()) if any(shape))
    if not counts:
        return None
    typical = counts.most_common(1)[0][0]
    first = typical.index(True)
    data = [row for row in rows if any(shapes.get(row.line, ())[first : first + 1])]
    start = next(row.line for row in data if len(row.cells) > 1 or len(typical) == 1)
    above = [
        Row(line, cells[1:] if cells[0] == "#" and separator == " " else cells)
        for line, cells in rows
        if line < start
    ]
    below = [row for row in data if row.line >= start]
    return Layout(separator, _header(above, len(typical), first), below, typical)


def _header(above: list[Row], width: int, first_numeric: int) -> Row | None:
    """The row above the numbers that names them best. Of equals the first, since units follow."""

    def numbers(row: Row) -> bool:
        return any(map(is_number, row.cells))

    def lacks_a_value(row: Row) -> bool:
        """Whether it is data with a gap, unlike a header such as `depth, 2020, 2021`."""
        return numbers(row) and not _NAME.fullmatch(row.cells[first_numeric])

    return min(
        (row for row in above if len(row.cells) >= width and not lacks_a_value(row)),
        key=lambda row: (numbers(row), len(row.cells), is_comment(row.cells)),
        default=None,
    )
