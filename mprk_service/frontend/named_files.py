"""Put the content of the files that a study names in place of their names.

This happens where the study is: in the command line, `Client`, `run_study` and `solve`. The reader
of studies opens nothing, so a request cannot reach a server's files, and a stored study is whole.
"""

import json
import os
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from mprk_service.errors import Fault, InputError, shown
from mprk_service.frontend.library.catalogue import library
from mprk_service.frontend.sources import is_xml
from mprk_service.frontend.variants import from_csv
from mprk_service.limits import UNLIMITED, Limits
from mprk_service.reading.csv_text import read_columns
from mprk_service.reading.document import Document, Source, from_bytes, from_value, load, read_file
from mprk_service.reading.encoding import characters
from mprk_service.reading.field import Field, Place, dotted, each

T = TypeVar("T")
_DEEPEST = 8
_ENDINGS = (".yaml", ".yml", ".json", ".xml", ".sbml")
_DECLARED = re.compile(rb"\s*<\?xml[^>]*encoding\s*=\s*[\"']([-\w]+)")


def load_whole(source: Source, limits: Limits, root: str) -> Document:
    """A study, or with the root "problem" also a single problem or an SBML file.

    Files are looked for beside the file that names them; for a mapping, in the working folder.
    """
    if not isinstance(source, str | os.PathLike):
        return _Inliner(limits).whole(load(source, limits, root), Path())
    path = Path(source)
    data = read_file(path, limits, root)
    if root == "problem" and _holds_xml(data):
        limits.check("body_bytes", len(data), root)
        return from_value({"sbml": _xml_text(data, root)}, limits, root)
    return _Inliner(limits).whole(from_bytes(data, limits, root), path.parent)


def load_problem(problem: Source, limits: Limits) -> Document:
    """As `load_whole`, but text that names a library problem, or no file, stays a name."""
    if isinstance(problem, str):
        named = problem.split("(")[0].strip().casefold() in library()
        looks_like_file = os.sep in problem or problem.lower().endswith(_ENDINGS)
        if named or not (looks_like_file or (len(problem) < 200 and Path(problem).is_file())):
            return from_value(problem, limits, "problem")
    return load_whole(problem, limits, "problem")


class Request(NamedTuple):
    """A study for a server."""

    body: bytes
    content_type: str
    inlined: Field | None = None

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
    """A file that names no other goes as it is, and the server judges it by its own limits."""
    folder, plain = Path(), None
    if isinstance(source, str | os.PathLike):
        folder = Path(source).parent
        plain = Request(read_file(Path(source), UNLIMITED, "study"), "application/yaml")
        limits = replace(Limits.from_environment(), body_bytes=2**28, nodes=2**23)
        try:
            written = from_bytes(plain.body, limits, "study")
        except InputError:
            return plain
    else:
        written = from_value(source, UNLIMITED, "study")
    whole = _Inliner(replace(written.top.limits, body_bytes=2**28)).whole(written, folder)
    if plain and whole is written:
        return plain
    whole.check()
    return Request(json.dumps(whole.top.value).encode(), "application/json", whole.top)


class _Inliner:
    def __init__(self, limits: Limits) -> None:
        self._limits, self._bytes, self._files = limits, 0, 0
        self._documents: list[tuple[Place, Field]] = []

    def whole(self, document: Document, folder: Path) -> Document:
        top = document.top
        if "problems" not in top:
            value = self._problem(top, folder, 0) if top.root == "problem" else top.value
        else:
            keys = (key for key in ("problems", "holdout") if key in top)
            value = top.value | {key: self._problems(top[key], folder) for key in keys}
        if not self._files:
            return document
        lines: dict[Place, int] = {}

        def all_lines() -> Mapping[Place, int]:
            for at, part in [((), top), *self._documents] if not lines else ():
                n = len(part.place)
                found = part.lines().items()
                lines.update({(*at, *p[n:]): line for p, line in found if p[:n] == part.place})
            return lines

        whole = from_value(value, self._limits, top.root).top
        return Document(replace(whole, lines=all_lines), document.faults)

    def _problems(self, field: Field, folder: Path) -> Any:
        if field.value and isinstance(field.value, list):
            return each(lambda entry: self._problem(entry, folder, 0), field.entries())
        return self._problem(field, folder, 0)

    def _problem(self, field: Field, folder: Path, depth: int, at: Place | None = None) -> Any:
        """`at` is its place in the study, if it comes from another file."""
        if not isinstance(field.value, dict):
            return field.value
        value = dict(field.value)
        if isinstance(value.get("sbml"), str) and not is_xml(value["sbml"]):
            value["sbml"] = self._read(field["sbml"], folder, _xml_text)
        if isinstance(value.get("file"), str):
            place = (*(field.place if at is None else at), "file")
            value["file"] = self._problem_file(field["file"], folder, depth + 1, place)
        if isinstance(value.get("tables"), dict):
            tables = field["tables"].mapping()
            inlined = each(lambda table: self._table(table, folder), tables.values())
            value["tables"] = dict(zip(tables, inlined, strict=True))
        if "file" in field["variants"]:
            value["variants"] = self._variants(field["variants"], folder)
        return value

    def _variants(self, variants: Field, folder: Path) -> Any:
        variants.allow_keys(("file", "columns"))
        names = each(Field.text, variants["columns"].entries()) if "columns" in variants else None

        return self._read(variants["file"], folder, lambda data, what: from_csv(data, names, what))

    def _problem_file(self, name: Field, folder: Path, depth: int, at: Place) -> Any:
        if depth > _DEEPEST:
            name.refuse(f"files name each other in a circle, or more than {_DEEPEST} deep.")
        path = _path(name, folder)

        def read(data: bytes, what: str) -> Any:
            if _holds_xml(data):
                return {"sbml": _xml_text(data, what)}
            document = from_bytes(data, self._limits, what)
            document.check()
            problem = only_problem(document.top)
            self._documents.append((at, problem))
            value = self._problem(problem, path.parent, depth, at)
            if not isinstance(value, dict) or not value:
                problem.refuse("must hold a problem: its species, reactions and t_span.")
            return value if {"sbml", "file"} & set(value) else {"name": path.stem} | value

        return self._read(name, folder, read)

    def _table(self, table: Field, folder: Path) -> Any:
        if "file" not in table:
            return table.value
        names = [table.required(key, "the name of a column").text() for key in "xy"]

        def read(data: bytes, what: str) -> dict[str, list[float]]:
            (x, y), lines = read_columns(data, names, what)
            if all(a > b for a, b in pairwise(x)):
                x, y = x[::-1], y[::-1]  # newest first
            for (a, b), line in zip(pairwise(x), lines[1:], strict=True):
                if a >= b:
                    message = f"column {shown(names[0])} must rise, but {b:g} follows {a:g}."
                    raise InputError(Fault(what, message, line))
            return {"x": x, "y": y}

        rest = {key: value for key, value in table.value.items() if key != "file"}
        return rest | self._read(table["file"], folder, read)

    def _read(self, name: Field, folder: Path, read: Callable[[bytes, str], T]) -> T:
        """A fault inside the file is told as one of the field that names it."""
        path = _path(name, folder)
        self._files, self._bytes = self._files + 1, self._bytes + path.stat().st_size
        name.limit("body_bytes", self._bytes)
        try:
            return read(read_file(path, self._limits, path.name), path.name)
        except InputError as error:
            faults = []
            for fault in error.faults:
                place = f", line {fault.line}" * bool(fault.line)
                place += f", {fault.field}" * (fault.field != path.name)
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
    """Only a plain file will do: a pipe or a device might never end."""
    with suppress(OSError, RuntimeError, ValueError):
        for spelling in (name.text(), name.text().replace("\\", "/")):  # from Windows
            if (path := folder / Path(spelling).expanduser()).is_file():
                return path
    raise InputError(name.fault(f"there is no file {shown(name.text())} in {folder.absolute()}."))


def _holds_xml(data: bytes) -> bool:
    start = data[:1000].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    return start.startswith(b"<") and not start.startswith(b"<<")  # YAML merges with <<


def _xml_text(data: bytes, what: str) -> str:
    """UTF-8 where the bytes are that, whatever the file declares: editors change one alone."""
    with suppress(UnicodeDecodeError):
        if b"\0" not in data[:4]:
            return _checked(data.decode("utf-8-sig"), what)
    with suppress(LookupError, UnicodeError):
        if declared := _DECLARED.match(data):
            return _checked(data.decode(declared[1].decode()), what)
    return _checked(characters(data, what), what)


def _checked(text: str, what: str) -> str:
    if not is_xml(text):
        raise InputError(Fault(what, "is not XML, so it is no SBML file."))
    return text.lstrip("\ufeff")
