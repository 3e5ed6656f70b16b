"""The data folder: one folder for each study.

    studies/ID/request.json   the study
    studies/ID/study.txt      its text as it was written, if that was not the JSON above
    studies/ID/status.json    its record, with the format version
    studies/ID/checkpoint     its finished batches, until there is a result
    studies/ID/reuse/         the files of the studies that it reuses, until it has read them
    studies/ID/result.nc

Every change is written beside its place and then renamed, so a crash leaves the old or the new.
"""

import json
import logging
import os
import re
import secrets
import shutil
from contextlib import suppress
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Literal

from filelock import FileLock, Timeout

from mprk_service.errors import ServiceError
from mprk_service.files import InUseError, move, replacing

log = logging.getLogger(__name__)
FORMAT_VERSION = 2
"""Format 1 had no `reuse`."""
State = Literal["queued", "running", "done", "failed", "cancelled"]
_BLOCK_BYTES = 4096  # a smaller trial write might need no new room on the disk
_ID = re.compile(r"[0-9a-f]{16}")


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="microseconds")


@dataclass(frozen=True)
class Record:
    """A study's status, as `status.json` holds it. `total` and `done` count runs."""

    id: str
    name: str
    total: int
    created: str
    state: State = "queued"
    done: int = 0
    started: str | None = None
    finished: str | None = None
    message: str = ""
    reuse: str = ""

    @property
    def ended(self) -> bool:
        return self.state not in ("queued", "running")


class Store:
    """A data folder, locked against other servers until it is closed."""

    def __init__(self, folder: Path) -> None:
        self._studies, self.scratch = folder / "studies", folder / "scratch"
        self._studies.mkdir(parents=True, exist_ok=True)
        self._lock = FileLock(folder / "lock", blocking=False, thread_local=False)
        try:
            self._lock.acquire()
        except Timeout:
            raise ServiceError(f"another server is using the data folder {folder}.") from None
        self._finish_deleting()
        shutil.rmtree(self.scratch, ignore_errors=True)
        self.scratch.mkdir(exist_ok=True)
        for unfinished in self._studies.glob("*/.*.tmp"):
            unfinished.unlink()

    def close(self) -> None:
        self._lock.release()

    def path(self, id: str, name: str) -> Path:
        """One of a study's files. Raises KeyError for an id that could lead out of the folder."""
        if not _ID.fullmatch(id):
            raise KeyError(id)
        return self._studies / id / name

    def records(self) -> list[Record]:
        """Oldest first. A damaged study is left as it is, and keeps no other from opening."""
        found = []
        for folder in self._studies.iterdir():
            try:
                fields = json.loads(self.path(folder.name, "status.json").read_bytes())
                if fields.pop("format_version") > FORMAT_VERSION:
                    raise ValueError("it was stored by a later release")
                found.append(Record(**fields | {"id": folder.name}))
            except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
                log.error("study %s cannot be read, and is skipped: %r", folder.name, error)
        return sorted(found, key=lambda record: (record.created, record.id))

    def create(
        self, name: str, total: int, request: str, written: str | None, reuse: Path | None = None
    ) -> Record:
        """Store a study of `total` runs. `request` is its JSON, and `written` the user's text.

        The folder `reuse` moves into it.
        """
        record = Record(secrets.token_hex(8), name, total, now())
        folder = self.scratch / record.id
        try:
            folder.mkdir()
            _write(folder / "request.json", request)
            if written is not None and written != request:
                _write(folder / "study.txt", written)
            (folder / "checkpoint").touch()  # a partial result may be asked for at once
            if reuse:
                move(reuse, folder / "reuse")
            _write(folder / "status.json", _text(record))
            move(folder, self._studies / record.id)
        finally:
            shutil.rmtree(folder, ignore_errors=True)
        _sync_folder(self._studies)
        return record

    def save(self, record: Record) -> None:
        _write(self.path(record.id, "status.json"), _text(record))

    def request(self, id: str) -> str:
        return self.path(id, "request.json").read_text(encoding="utf-8")

    def written(self, id: str) -> str | None:
        """The study's text as the user wrote it, or None if that was not stored."""
        with suppress(FileNotFoundError):
            return self.path(id, "study.txt").read_text(encoding="utf-8")
        return None

    def remove(self, id: str, *names: str) -> None:
        """Remove these files or folders of a study, where that is possible."""
        for name in names:
            shutil.rmtree(self.path(id, name), ignore_errors=True)
            with suppress(OSError):
                self.path(id, name).unlink()

    def temporary_folder(self) -> TemporaryDirectory[str]:
        """For what a side process writes: if that is ended, it cannot tidy up."""
        return TemporaryDirectory(dir=self.scratch, ignore_cleanup_errors=True)

    def try_writing(self) -> None:
        """Raises OSError for what the free space does not show, such as a quota."""
        _write(self.scratch / "probe", " " * _BLOCK_BYTES)

    def delete(self, id: str) -> None:
        try:
            move(self.path(id, ""), self.scratch / id)
        except InUseError:  # a download still reads it, so only its status can go now
            move(self.path(id, "status.json"), self.scratch / f"{id}.deleted")
        shutil.rmtree(self.scratch / id, ignore_errors=True)
        self._finish_deleting()

    def _finish_deleting(self) -> None:
        for status in self.scratch.glob("*.deleted"):
            with suppress(OSError):
                shutil.rmtree(self._studies / status.stem)
                status.unlink()


def _text(record: Record) -> str:
    return json.dumps({"format_version": FORMAT_VERSION, **asdict(record)})


def _write(path: Path, text: str) -> None:
    with replacing(path) as unfinished, unfinished.open("wb") as file:
        file.write(text.encode())  # as text, Windows would double the line ends of a CRLF file
        file.flush()
        os.fsync(file.fileno())
    _sync_folder(path.parent)


def _sync_folder(folder: Path) -> None:
    with suppress(OSError):  # Windows cannot open a folder, and has no need to
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
