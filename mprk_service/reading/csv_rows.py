"""The rows of a CSV file under one separator, and the numbers in their cells."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple, NoReturn

from mprk_service.errors import Fault, InputError
from mprk_service.reading.encoding import decode

SEPARATORS = (",", ";", "\t", "|", " ")
HEADER_ROWS = 200
"""The header is looked for in this many rows."""
NUMBER = re.compile(r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?")
_SPREADSHEET_ERROR = re.compile(r"#[^\sa-z0-9][^\sa-z]*")
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9][0-9]{{0,2}}(?:[{other} '’][0-9]{{3}})+(?:[{mark}][0-9]*)?")
    for mark, other in (".,", ",.")
}
"""Numbers whose thousands are set apart, by decimal mark."""


class Row(NamedTuple):
    line: int
    cells: list[str]


def refuse(what: str, message: str, line: int | None = None) -> NoReturn:
    raise InputError(Fault(what, message, line)) from None


def decoded(data: bytes, what: str) -> str:
    """The decoded file. Words in an unknown code page do no harm, since only numbers count."""
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        refuse(what, "is a workbook. Save the sheet as CSV.")
    try:
        return decode(data, what)
    except InputError:
        return decode(re.sub(rb"[\x80-\xff]", b"?", data), what)


def is_comment(cells: Sequence[str]) -> bool:
    """Whether a row starts with a #, other than a spreadsheet's #N/A, #DIV/0! or ####."""
    return cells[0].startswith("#") and (
        len(cells) == 1 or not _SPREADSHEET_ERROR.fullmatch(cells[0])
    )


def rows_of(text: str, separator: str, what: str) -> Iterator[Row]:
    """The rows that are not empty, without empty cells at their ends."""
    source = io.StringIO(text.replace("\t", " ") if separator == " " else text)
    reader = csv.reader(source, delimiter=separator, skipinitialspace=True)
    try:
        for written in reader:
            cells = [cell.strip() for cell in written]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield Row(reader.line_num, cells)
    except csv.Error as error:
        refuse(what, f"is not CSV: {error}.", reader.line_num)


def bare_number(cell: str) -> str:
    """A cell without what spreadsheets put round a number to keep it text."""
    return re.sub(r"^'|^=\"(.*)\"$", r"\1", cell).replace("−", "-").lower().replace("d", "e")


def number_in(text: str, mark: str) -> float | None:
    if _GROUPED[mark].fullmatch(text):
        text = re.sub(rf"[^-0-9{mark}]", "", text)
    if mark == ",":
        text = "" if "." in text else text.replace(",", ".")
    return float(text) if NUMBER.fullmatch(text) else None


def is_number(cell: str) -> bool:
    """Whether it is one with either decimal mark."""
    return any(number_in(bare_number(cell), mark) is not None for mark in ".,")
