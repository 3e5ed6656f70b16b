"""Columns of numbers from a CSV file, as people and spreadsheets save it.

The header is the first row that holds the wanted names, under whichever separator makes it so.
Titles above it, a row of units, empty rows and comments are passed over. Every other row must hold
numbers.
"""

import csv
import io
import math
import re
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple, NoReturn

from mprk_service.errors import Fault, InputError, shown, suggest
from mprk_service.reading.encoding import decode

_SEPARATORS = (",", ";", "\t", "|", " ")
_HEADER_ROWS = 200
"""The header is looked for in this many rows."""
_NUMBER = re.compile(r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?")
_SPREADSHEET_ERROR = re.compile(r"#[^\sa-z0-9][^\sa-z]*")
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9][0-9]{{0,2}}(?:[{other} '’][0-9]{{3}})+(?:[{mark}][0-9]*)?")
    for mark, other in (".,", ",.")
}
"""Numbers whose thousands are set apart, by decimal mark."""


class Columns(NamedTuple):
    values: list[list[float]]
    lines: list[int]
    """The line of the file that each row stands on."""


class _Row(NamedTuple):
    line: int
    cells: list[str]


def read_columns(data: bytes, names: Sequence[str], what: str, column_advice: str = "") -> Columns:
    """The named columns of a file. Faults are filed under `what`, with lines of this file.

    `column_advice` ends the refusal of a column that is missing, or holds something unreadable.
    """
    separator, header, rows = _find_header(_text(data, what), names, what, column_advice)
    places = [_place(header, name, what) for name in names]
    # A header may come again where files were joined.
    body = [row for row in rows if row.cells != header.cells and not _is_comment(row.cells)]
    if body and not any(_NUMBER.match(_bare_number(cell)) for cell in body[0].cells):
        del body[0]  # units
    if not body:
        _refuse(what, "has no rows under its header.", header.line)
    for line, cells in body:
        if len(cells) > len(header.cells):
            advice = " Is there a decimal comma?" if separator == "," else ""
            count = f"{len(cells)} values, but the header has {len(header.cells)}"
            _refuse(what, f"this row has {count}.{advice}", line)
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


def column_names(data: bytes, what: str) -> list[str]:
    """The names in the first row of words that is as wide as the numbers under it.

    A column without a name is left out: R and pandas number the rows in one.
    """
    text, found = _text(data, what), list[str]()
    for separator in _SEPARATORS:
        headers: dict[int, list[str]] = {}
        for _, written in islice(_rows(text, separator, what), _HEADER_ROWS):
            cells = written[1:] if written[0] == "#" else written
            if not any(
                _value(_bare_number(cell), mark) is not None for cell in cells for mark in ".,"
            ):
                if len(cells) not in headers or headers[len(cells)][0].startswith("#"):
                    headers[len(cells)] = cells or ["#"]
            elif not _is_comment(written) and (wide := [n for n in headers if n >= len(cells)]):
                found = max(found, headers[min(wide)], key=len)
                break
    names = [name for cell in found if (name := cell.lstrip("# ")) and name != "Unnamed: 0"]
    if not names:
        _refuse(what, "needs a header that names each column, and rows of numbers under it.")
    return names


def _refuse(what: str, message: str, line: int | None = None) -> NoReturn:
    raise InputError(Fault(what, message, line)) from None


def _text(data: bytes, what: str) -> str:
    """The decoded file. Words in an unknown code page do no harm, since only numbers count."""
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        _refuse(what, "is a workbook. Save the sheet as CSV.")
    try:
        return decode(data, what)
    except InputError:
        return decode(re.sub(rb"[\x80-\xff]", b"?", data), what)


def _is_comment(cells: Sequence[str]) -> bool:
    """Whether a row starts with a #, other than a spreadsheet's #N/A, #DIV/0! or ####."""
    return cells[0].startswith("#") and (
        len(cells) == 1 or not _SPREADSHEET_ERROR.fullmatch(cells[0])
    )


def _rows(text: str, separator: str, what: str) -> Iterator[_Row]:
    """The rows that are not empty, without empty cells at their ends."""
    source = io.StringIO(text.replace("\t", " ") if separator == " " else text)
    reader = csv.reader(source, delimiter=separator, skipinitialspace=True)
    try:
        for written in reader:
            cells = [cell.strip() for cell in written]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield _Row(reader.line_num, cells)
    except csv.Error as error:
        _refuse(what, f"is not CSV: {error}.", reader.line_num)


def _folded(name: str) -> str:
    return " ".join(name.lstrip("#").casefold().split())


def _find_header(
    text: str, names: Sequence[str], what: str, column_advice: str
) -> tuple[str, _Row, Iterator[_Row]]:
    wanted, nearest = set(map(_folded, names)), (-1, 0, _Row(1, []))
    for separator in _SEPARATORS:
        rows = _rows(text, separator, what)
        for row in islice(rows, _HEADER_ROWS):
            cells = row.cells[1:] if separator == " " and row.cells[0] == "#" else row.cells
            found = len(wanted.intersection(map(_folded, cells)))
            if found == len(wanted):
                return separator, _Row(row.line, cells), rows
            if (found, len(cells) > 1) > nearest[:2]:
                nearest = found, len(cells) > 1, row
    line, cells = nearest[2]
    missing = next(name for name in names if _folded(name) not in map(_folded, cells))
    _refuse(what, f"has no column {shown(missing)}. {suggest(missing, cells)}{column_advice}", line)


def _place(header: _Row, name: str, what: str) -> int:
    places = [i for i, cell in enumerate(header.cells) if cell == name]
    places = places or [i for i, cell in enumerate(header.cells) if _folded(cell) == _folded(name)]
    if len(places) > 1:
        _refuse(what, f"has two columns {shown(name)}. Rename one.", header.line)
    return places[0]


def _bare_number(cell: str) -> str:
    """A cell without what spreadsheets put round a number to keep it text."""
    return re.sub(r"^'|^=\"(.*)\"$", r"\1", cell).replace("−", "-").lower().replace("d", "e")


def _value(text: str, mark: str) -> float | None:
    if _GROUPED[mark].fullmatch(text):
        text = re.sub(rf"[^-0-9{mark}]", "", text)
    if mark == ",":
        text = "" if "." in text else text.replace(",", ".")
    return float(text) if _NUMBER.fullmatch(text) else None


def _decimal_marks(rows: Sequence[_Row], separator: str) -> str:
    """The decimal mark that the file's numbers show. Both, if they leave it open."""
    for cell in (
        _bare_number(cell) for row in rows for cell in row.cells if "." in cell or "," in cell
    ):
        point, comma = (_value(cell, mark) is not None for mark in ".,")
        if point != comma:
            return "." if point else ","
    # Only numbers such as 1.234 are left. Where commas or blanks separate, that is a point.
    commas = any("," in cell for row in rows for cell in row.cells)
    return ".," if commas or separator == ";" else "."


def _number(text: str, marks: str, name: str, what: str, line: int, column_advice: str) -> float:
    values = {_value(_bare_number(text), mark) for mark in marks}
    column = f"column {shown(name)}"
    if len(values) > 1:
        advice = "Save it without thousands separators, and with 1.2340 for 1.234." + column_advice
        _refuse(what, f"{shown(text)} in {column} can be read in two ways. {advice}", line)
    (value,) = values
    if not text:
        _refuse(what, f"{column} is empty in this row. Fill it in, or delete the row.", line)
    if value is None or not math.isfinite(value):
        kind = f"finite number with a decimal {'comma' if marks == ',' else 'point'}"
        _refuse(what, f"{shown(text)} in {column} is not a {kind}.{column_advice}", line)
    return value
