"""Columns of numbers from a CSV file, as people and spreadsheets save it.

The header is the first row that holds the wanted names, under whichever separator makes it so.
Titles above it, a row of units, empty rows and comments are passed over. Every other row must hold
numbers. Columns can also go by their place, as `column 1`, which needs no header.
"""

import math
import re
from collections.abc import Iterator, Sequence
from itertools import dropwhile, islice
from typing import NamedTuple, NoReturn

from mprk_service.errors import shown, suggest
from mprk_service.reading.csv_layout import layouts, table_layout
from mprk_service.reading.csv_rows import (
    HEADER_ROWS,
    NUMBER,
    SEPARATORS,
    Row,
    bare_number,
    decoded,
    is_comment,
    is_number,
    number_in,
    refuse,
    rows_of,
)

_NUMBERED = re.compile(r"column ([1-9][0-9]{0,5})")


class Columns(NamedTuple):
    values: list[list[float]]
    lines: list[int]
    """The line of the file that each row stands on."""


class _Table(NamedTuple):
    separator: str
    header: Row
    body: list[Row]


def read_columns(data: bytes, names: Sequence[str], what: str, column_advice: str = "") -> Columns:
    """The named columns of a file. Faults are filed under `what`, with lines of this file.

    `column_advice` ends the refusal of a column that is missing, or holds something unreadable.
    """
    text = decoded(data, what)
    separator, header, body = (
        _under_header(text, names, what)
        or _without_header(text, names, what)
        or _refuse_names(text, names, what, column_advice)
    )
    places = [_place(header, name, what) for name in names]
    for line, cells in body:
        if len(cells) > len(header.cells):
            advice = " Is there a decimal comma?" if separator == "," else ""
            count = f"{len(cells)} values, but the table has {len(header.cells)} columns"
            refuse(what, f"this row has {count}.{advice}", line)
    texts = [["".join(row.cells[i : i + 1]) for row in body] for i in places]
    marks = _decimal_marks(body, separator)
    columns = [
        [
            _number(text, marks, name, what, row.line, column_advice)
            for text, row in zip(column, body, strict=True)
        ]
        for name, column in zip(names, texts, strict=True)
    ]
    return Columns(columns, [row.line for row in body])


def _folded(name: str) -> str:
    return " ".join(name.lstrip("#").casefold().split())


def _possible_headers(text: str, what: str) -> Iterator[tuple[str, Row, Iterator[Row]]]:
    """Each of the first rows under each separator, with the rows below it."""
    for separator in SEPARATORS:
        rows = rows_of(text, separator, what)
        for line, cells in islice(rows, HEADER_ROWS):
            marked = separator == " " and cells[0] == "#"
            yield separator, Row(line, cells[1:] if marked else cells), rows


def _missing(names: Sequence[str], row: Row) -> list[str]:
    present = set(map(_folded, row.cells))
    return [name for name in names if _folded(name) not in present]


def _under_header(text: str, names: Sequence[str], what: str) -> _Table | None:
    for separator, header, rows in _possible_headers(text, what):
        if _missing(names, header):
            continue
        # A header may come again where files were joined.
        body = [row for row in rows if row.cells != header.cells and not is_comment(row.cells)]
        if body and not any(NUMBER.match(bare_number(cell)) for cell in body[0].cells):
            del body[0]  # units
        if not body:
            refuse(what, "has no rows under its header.", header.line)
        if not _may_be_data(header, body[0], names[0], what):
            return _Table(separator, header, body)
        break
    return None


def _may_be_data(header: Row, below: Row, first_name: str, what: str) -> bool:
    """Whether taking this row for the header might lose a point. pandas does name columns 0, 1."""
    if not all(map(is_number, header.cells)):
        return False
    if not all(cell.isdecimal() for cell in header.cells):
        return True
    place = _place(header, first_name, what)
    after = number_in(bare_number("".join(below.cells[place : place + 1])), ".")
    return after is None or after > int(header.cells[place])  # a table's x rises


def _without_header(text: str, names: Sequence[str], what: str) -> _Table | None:
    """All rows from the first that holds a number, if the names are `column 1` and the like."""
    if not all(_NUMBERED.fullmatch(_folded(name)) for name in names):
        return None
    layout = table_layout(text, what)
    header = Row(layout.first_rows[0].line, layout.numbered_columns())
    if missing := _missing(names, header):
        refuse(what, f"has no {shown(missing[0])}, but only {layout.width} columns.")
    start = layout.header.line if layout.header else 0
    rows = (row for row in rows_of(text, layout.separator, what) if row.line > start)
    below_titles = dropwhile(lambda row: not any(map(is_number, row.cells)), rows)
    body = [row for row in below_titles if not is_comment(row.cells)]
    return _Table(layout.separator, header, body)


def _refuse_names(text: str, names: Sequence[str], what: str, column_advice: str) -> NoReturn:
    counting = "A table can count its columns instead: x: column 1, y: column 2."
    if all(map(is_number, names)):
        refuse(what, f"{shown(names[0])} is a number, so it names no column. {counting}")
    if (found := layouts(text, what)) and not any(layout.header for layout in found):
        refuse(what, f"has no header, so it has no column {shown(names[0])}. {counting}")
    # The numbers tell the separator. Under another, `Zeit, d;Regen` would seem to have `Zeit`.
    separators = [found[0].separator] if found and sum(found[0].numeric) > 1 else SEPARATORS
    nearest = min(
        (row for separator, row, _ in _possible_headers(text, what) if separator in separators),
        key=lambda row: (len(_missing(names, row)), len(row.cells) < 2),
        default=Row(1, []),
    )
    missing = _missing(names, nearest)[0]
    hint = suggest(missing, nearest.cells)
    refuse(what, f"has no column {shown(missing)}. {hint}{column_advice}", nearest.line)


def _place(header: Row, name: str, what: str) -> int:
    places = [i for i, cell in enumerate(header.cells) if cell == name]
    places = places or [i for i, cell in enumerate(header.cells) if _folded(cell) == _folded(name)]
    if len(places) > 1:
        refuse(what, f"has two columns {shown(name)}. Rename one.", header.line)
    return places[0]


def _decimal_marks(rows: Sequence[Row], separator: str) -> str:
    """The decimal mark that the file's numbers show. Both, if they leave it open."""
    for cell in (
        bare_number(cell) for row in rows for cell in row.cells if "." in cell or "," in cell
    ):
        point, comma = (number_in(cell, mark) is not None for mark in ".,")
        if point != comma:
            return "." if point else ","
    # Only numbers such as 1.234 are left. Where commas or blanks separate, that is a point.
    commas = any("," in cell for row in rows for cell in row.cells)
    return ".," if commas or separator == ";" else "."


def _number(text: str, marks: str, name: str, what: str, line: int, column_advice: str) -> float:
    values = {number_in(bare_number(text), mark) for mark in marks}
    column = _folded(name) if _NUMBERED.fullmatch(_folded(name)) else f"column {shown(name)}"
    if len(values) > 1:
        advice = "Save it without thousands separators, and with 1.2340 for 1.234." + column_advice
        refuse(what, f"{shown(text)} in {column} can be read in two ways. {advice}", line)
    (value,) = values
    if not text:
        refuse(what, f"{column} is empty in this row. Fill it in, or delete the row.", line)
    if value is None or not math.isfinite(value):
        kind = f"finite number with a decimal {'comma' if marks == ',' else 'point'}"
        refuse(what, f"{shown(text)} in {column} is not a {kind}.{column_advice}", line)
    return value
