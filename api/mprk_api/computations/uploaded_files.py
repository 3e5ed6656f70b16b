"""Files from a browser, in place of the names that a study gives them. No disk is looked at."""

import posixpath
import unicodedata
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from mprk_service.errors import InputError
from mprk_service.frontend.formats.format import NamedFile
from mprk_service.frontend.named_files import Inliner
from mprk_service.limits import Limits
from mprk_service.reading.document import Document
from mprk_service.reading.encoding import characters
from mprk_service.reading.field import Field, Place
from mprk_service.reading.yaml_editing import rewritten
from mprk_service.reading.yaml_spans import Located
from mprk_service.reading.yaml_writing import Passage


def folded(text: str) -> str:
    return unicodedata.normalize("NFC", text).casefold()


def file_key(path: str) -> str:
    """What tells uploaded files apart. A browser gives no folder, and most laptops ignore case."""
    return folded(path.replace("\\", "/").rpartition("/")[2])


def as_text(data: bytes, name: str) -> str:
    return characters(data, name).removeprefix("\ufeff").rstrip("\x00\x1a")


class Uploaded(Inliner):
    """Reads files as the command line does, and leaves the names of those that it lacks."""

    def __init__(self, files: Mapping[str, bytes], limits: Limits) -> None:
        super().__init__(limits)
        self._names = {file_key(name): name for name in files}
        self._data, self._passages = files, list[Passage]()
        self._paths: dict[str, str] = {}
        """By key, the one path that each file stands for."""
        self.mentions: list[tuple[str, Field]] = []
        """Each path that is named, with the field that does it."""
        self.used: set[str] = set()

    def stands_for(self, path: str) -> None:
        self._paths[file_key(path)] = path

    def fill(self, text: str, study: Located) -> str:
        """The text, which `study` has read, with the files in it."""
        wanted = self.whole(Document(study.top), Path()).top.value
        return rewritten(text, study, wanted, passages=self._passages) if self.used else text

    def open(self, path: Path, title: str, named_by: Field) -> NamedFile:
        def include(name: str) -> NamedFile:
            return self._read(named_by.holding(name), path.parent, lambda file: file)

        self.used.add(path.name)
        data = self._data[path.name]
        return NamedFile(path, data, title, include, lambda name: file_key(name) in self._names)

    def _locate(self, name: Field, folder: Path) -> tuple[Path, int]:
        if (known := self._names.get(file_key(name.text()))) is None:
            name.refuse("names no file.")
        return Path(_joined(folder, name)).parent / known, len(self._data[known])

    def _kept_name(self, name: Field, folder: Path) -> str | None:
        """A name from a file in another folder gets that folder, so it is not taken for ours."""
        path = _joined(folder, name)
        self.mentions.append((path, name))
        if file_key(path) in self._names and self._paths.setdefault(file_key(path), path) == path:
            return None
        return name.value if folder == Path() else path

    def _table(self, table: Field, folder: Path) -> Any:
        if "file" in table and not ("x" in table and "y" in table):  # the page asks for them
            self.mentions.append((_joined(folder, table["file"]), table["file"]))
            return table.value
        return super()._table(table, folder)

    def _problem_file(self, name: Field, folder: Path, depth: int, at: Place) -> Any:
        """Its text is noted too, so that its comments come along."""
        value = super()._problem_file(name, folder, depth, at)
        with suppress(InputError):
            text = as_text(self._data[self._locate(name, folder)[0].name], "file")
            text = "\n".join(text.splitlines()).removeprefix("---\n")
            written = Located(text, self._limits, "file")
            if isinstance(written.top.value, dict) and "problems" not in written.top:
                whole = rewritten(text, written, value, passages=self._passages)
                self._passages.append(Passage(value, whole))
        return value


def _joined(folder: Path, name: Field) -> str:
    return posixpath.normpath(posixpath.join(folder.as_posix(), name.text().replace("\\", "/")))
