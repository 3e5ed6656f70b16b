"""Put the content of the files that a study names in place of their names.

This happens where the study is: in the command line, `Client`, `run_study` and `solve`. The reader
of studies opens nothing, so a request cannot reach a server's files, and a stored study is whole.
"""

import json
import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from mprk_service.errors import InputError, shown
from mprk_service.frontend.formats.catalogue import FORMATS, format_of_file
from mprk_service.frontend.formats.format import NamedFile
from mprk_service.frontend.library.catalogue import library
from mprk_service.frontend.variants import from_csv
from mprk_service.limits import UNLIMITED, Limits
from mprk_service.reading.csv_table import read_points
from mprk_service.reading.document import (
    LARGEST_FILE,
    Document,
    Source,
    from_bytes,
    from_value,
    load,
    read_file,
)
from mprk_service.reading.field import Field, Place, dotted, each

T = TypeVar("T")
_DEEPEST = 8
"""How many files may name each other in a chain."""
OWN_ENDINGS = (".yaml", ".yml", ".json")
_LONGEST_BARE_NAME = 200
"""Longer text is not looked up as a file, since the file system may refuse to."""
_MOST_SENT_VALUES = 2**23
"""In a study for a server, which applies its own limits. This only bounds our memory."""


def load_whole(source: Source, limits: Limits, root: str) -> Document:
    """A study with its files in place. With the root "problem" also one problem, in any format.

    Files are looked for beside the file that names them; for a mapping, in the working folder.
    """
    if not isinstance(source, str | os.PathLike):
        return Inliner(limits).whole(load(source, limits, root), Path())
    path, inliner = Path(source), Inliner(limits)
    file = inliner.open(path, root, Field(None, limits, root))
    if root == "problem" and (format := format_of_file(file)):
        limits.check("body_bytes", len(file.data), root)
        return from_value({format.key: format.read_text(file)}, limits, root)
    return inliner.whole(from_bytes(file.data, limits, root), path.parent)


def load_problem(problem: Source, limits: Limits) -> Document:
    """As `load_whole`, but text that names a library problem, or no file, stays a name."""
    if isinstance(problem, str):
        in_library = problem.split("(")[0].strip().casefold() in library()
        if in_library or not _names_a_file(problem):
            return from_value(problem, limits, "problem")
    return load_whole(problem, limits, "problem")


def _names_a_file(text: str) -> bool:
    endings = (*OWN_ENDINGS, *(ending for format in FORMATS for ending in format.endings))
    if "/" in text or os.sep in text or text.lower().endswith(endings):
        return True
    return len(text) < _LONGEST_BARE_NAME and Path(text).is_file()


class Request(NamedTuple):
    """A study for a server."""

    body: bytes
    content_type: str
    inlined: Field | None = None
    """The study with its files in place, if the body is that and not the user's own text."""

    def located(self, error: InputError) -> InputError:
        """A server's refusal, with the lines of the files in place of those of the body."""
        if not self.inlined:
            return error
        lines = {dotted(place, "study"): line for place, line in self.inlined.lines().items()}

        def line(name: str) -> int | None:
            while name and name not in lines:
                name = name[: max(name.rfind("."), name.rfind("["), 0)]
            return lines.get(name)

        return InputError(*(replace(fault, line=line(fault.field)) for fault in error.faults))


def request_for(source: Source) -> Request:
    """The request that sends a study to a server, with the files that it names in place.

    A file that names no other goes as it is, and the server judges it by its own limits.
    """
    folder, plain = Path(), None
    if isinstance(source, str | os.PathLike):
        folder = Path(source).parent
        plain = Request(read_file(Path(source), UNLIMITED, "study"), "application/yaml")
        limits = replace(
            Limits.from_environment(), body_bytes=LARGEST_FILE, nodes=_MOST_SENT_VALUES
        )
        try:
            written = from_bytes(plain.body, limits, "study")
        except InputError:
            return plain
    else:
        written = from_value(source, UNLIMITED, "study")
    whole = Inliner(replace(written.top.limits, body_bytes=LARGEST_FILE)).whole(written, folder)
    if plain and whole is written:
        return plain
    whole.check()
    return Request(json.dumps(whole.top.value).encode(), "application/json", whole.top)


class Inliner:
    """Reads the files that one document names, and holds them together to the limit on bytes."""

    def __init__(self, limits: Limits) -> None:
        self._limits, self._bytes, self._files = limits, 0, 0
        self._documents: list[tuple[Place, Field]] = []

    def whole(self, document: Document, folder: Path) -> Document:
        """The document with its files in place; the same object if it names none."""
        top = document.top
        if "problems" not in top:
            value = self._problem(top, folder, 0) if top.root == "problem" else top.value
        else:
            keys = (key for key in ("problems", "holdout") if key in top)
            value = top.value | {key: self._problems(top[key], folder) for key in keys}
        if not self._files:
            return document

        @cache
        def all_lines() -> Mapping[Place, int]:
            lines: dict[Place, int] = {}
            for at, part in [((), top), *self._documents]:
                lines |= part.lines_moved_to(at)
            return lines

        whole = from_value(value, self._limits, top.root).top
        return Document(replace(whole, lines=all_lines), document.faults)

    def open(self, path: Path, title: str, named_by: Field) -> NamedFile:
        def include(name: str) -> NamedFile:
            return self._read(named_by.holding(name), path.parent, lambda file: file)

        return NamedFile(path, read_file(path, self._limits, title), title, include)

    def _locate(self, name: Field, folder: Path) -> tuple[Path, int]:
        """The named file, and its size."""
        path = _path(name, folder)
        return path, path.stat().st_size

    def _kept_name(self, name: Field, folder: Path) -> str | None:
        """The name that is to stay, if the file is not to be read. From a disk, all are read."""
        return None

    def _problems(self, field: Field, folder: Path) -> Any:
        if field.value and isinstance(field.value, list):
            return each(lambda entry: self._problem(entry, folder, 0), field.entries())
        return self._problem(field, folder, 0)

    def _problem(self, field: Field, folder: Path, depth: int, at: Place | None = None) -> Any:
        """One problem with its files in place. `at` is its place, if another file holds it."""
        if not isinstance(field.value, dict):
            return field.value
        value = dict(field.value)
        for format in FORMATS:
            if isinstance(text := value.get(format.key), str) and not format.is_text(text):
                name = field[format.key]
                kept = self._kept_name(name, folder)
                value[format.key] = kept or self._read(name, folder, format.read_text)
        place = (*(field.place if at is None else at), "file")
        if isinstance(value.get("file"), dict):  # in place already, but it may name others
            value["file"] = self._problem(field["file"], folder, depth, place)
        elif isinstance(value.get("file"), str):
            kept = self._kept_name(field["file"], folder)
            value["file"] = kept or self._problem_file(field["file"], folder, depth + 1, place)
        if isinstance(value.get("tables"), dict):
            tables = field["tables"].mapping()
            inlined = each(lambda table: self._table(table, folder), tables.values())
            value["tables"] = dict(zip(tables, inlined, strict=True))
        if "file" in field["variants"]:
            value["variants"] = self._variants(field["variants"], folder)
        return value

    def _variants(self, variants: Field, folder: Path) -> Any:
        if kept := self._kept_name(variants["file"], folder):
            return variants.value | {"file": kept}
        variants.allow_keys(("file", "columns"))
        names = each(Field.text, variants["columns"].entries()) if "columns" in variants else None
        return self._read(variants["file"], folder, lambda f: from_csv(f.data, names, f.title))

    def _problem_file(self, name: Field, folder: Path, depth: int, at: Place) -> Any:
        if depth > _DEEPEST:
            name.refuse(f"files name each other in a circle, or more than {_DEEPEST} deep.")

        def read(file: NamedFile) -> Any:
            if format := format_of_file(file):
                return {format.key: format.read_text(file)}
            document = from_bytes(file.data, self._limits, file.title)
            document.check()
            problem = only_problem(document.top)
            self._documents.append((at, problem))
            value = self._problem(problem, file.path.parent, depth, at)
            if not isinstance(value, dict) or not value:
                problem.refuse("must hold a problem: its species, reactions and t_span.")
            refers_on = "file" in value or any(format.key in value for format in FORMATS)
            return value if refers_on else {"name": file.path.stem} | value

        return self._read(name, folder, read)

    def _table(self, table: Field, folder: Path) -> Any:
        if "file" not in table:
            return table.value
        if kept := self._kept_name(table["file"], folder):
            return table.value | {"file": kept}
        x, y = (table.required(key, "the name of a column, or column 1").text() for key in "xy")
        rest = {key: value for key, value in table.value.items() if key != "file"}
        return rest | self._read(
            table["file"], folder, lambda f: read_points(f.data, x, y, f.title)
        )

    def _read(self, name: Field, folder: Path, read: Callable[[NamedFile], T]) -> T:
        """Apply `read` to the named file. A fault inside becomes one of the field that names it."""
        path, size = self._locate(name, folder)
        self._files, self._bytes = self._files + 1, self._bytes + size
        name.limit("body_bytes", self._bytes)
        try:
            return read(self.open(path, path.name, name))
        except InputError as error:
            faults = []
            for fault in error.faults:
                place = f", line {fault.line}" if fault.line else ""
                if fault.field != path.name:
                    place += f", {fault.field}"
                told = name.fault(f"{path.name}{place}: {fault.message}")
                faults.append(replace(told, limit=fault.limit))
            raise InputError(*faults) from None


def only_problem(top: Field) -> Field:
    """The document itself, or the one problem of a study."""
    if "problems" not in top:
        return top
    first, *others = top["problems"].entries()
    if others:
        top["problems"].refuse(f"has {len(others) + 1} problems, but one is needed here.")
    return first


def _path(name: Field, folder: Path) -> Path:
    """The file that a field names. It must be a plain one: a pipe or a device might never end."""
    with suppress(OSError, RuntimeError, ValueError):
        for spelling in (name.text(), name.text().replace("\\", "/")):  # from Windows
            if (path := folder / Path(spelling).expanduser()).is_file():
                return path
    raise InputError(name.fault(f"there is no file {shown(name.text())} in {folder.absolute()}."))
