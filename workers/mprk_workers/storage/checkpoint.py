"""The finished batches of one study, in one file that only grows.

It starts with a line of JSON that names the study; records follow. A record that fails its
checksum counts as not done, so a crash at any moment costs only the unsaved batches.
"""

import hashlib
import json
import os
import threading
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import mprk_service
from mprk_service.diagnostics.notes import Note, message
from mprk_service.errors import Fault, InputError, ServiceError
from mprk_service.running.batch import BatchResult
from mprk_service.running.plan import Batch
from mprk_service.study.study import Study
from mprk_workers.storage import records

FORMAT_VERSION = 2
"""Format 1 held notes as texts by a key. `records.py` reads both."""
_MOST_IDENTITY_BYTES = 1000  # so that a file of another kind is not read whole


class DamagedError(ServiceError):
    """A saved batch fails its checksum. A network disk may report a write as done, and lose it."""


class Checkpoint:
    def __init__(self, path: Path, study: Study, *, to_continue: bool = True) -> None:
        """Without `to_continue` the file is only read, whichever release wrote it."""
        self._path, self._lock, self._half_written = path, threading.Lock(), False
        self._places: dict[Batch, tuple[int, int]] = {}
        self._notes: dict[tuple[str, str], tuple[Batch, Note]] = {}
        self.runs_done = 0
        identity = {
            "format_version": FORMAT_VERSION,
            "study": hashlib.sha256(study.text.encode()).hexdigest(),
            "version": mprk_service.__version__,
        }
        self._file = path.open("a+b" if to_continue else "rb", buffering=0)
        try:
            found = self._read_identity()
            if found and found.get("study") != identity["study"]:
                cause = f"{path} belongs to another study. Delete it, or choose another output."
                raise InputError(Fault("checkpoint", cause))
            # One result never mixes the numbers of two releases.
            self._end = self._scan() if found == identity or (found and not to_continue) else 0
            if to_continue:
                self._file.truncate(self._end)
                if not self._end:
                    self._write(json.dumps(identity).encode() + b"\n")
        except BaseException:
            self._file.close()
            raise

    def __contains__(self, batch: Batch) -> bool:
        return batch in self._places

    def append(self, record: bytes) -> None:
        """Add a batch, as `records.encode` gives it. After an OSError it may be called again."""
        with self._lock:
            if self._half_written and not self._file.closed:
                self._cut_off_half_written()
            start, self._half_written = self._end, True
            self._write(record)
            self._half_written = False
            self._index(record, start)

    def batches(self) -> Iterable[Batch]:
        with self._lock:
            return list(self._places)

    def read(self, batch: Batch) -> BatchResult:
        start, length = self._places[batch]
        with self._lock:
            self._file.seek(start)
            record = self._file.read(length)
        if not records.is_whole(record):
            raise DamagedError(f"the disk has damaged a batch in {self._path}. Run it again.")
        return records.decode(record)

    @property
    def size(self) -> int:
        return self._end

    @property
    def notes(self) -> list[Note]:
        """For each topic, the note of the plan's first batch, whichever batch ended first."""
        return [note for _, note in self._notes.copy().values()]

    @property
    def message(self) -> str:
        return message(self.notes)

    def close(self) -> None:
        with self._lock, suppress(OSError):  # what was lost fails its checksum
            self._file.close()

    def _cut_off_half_written(self) -> None:
        """It opens the file anew, since the old handle may be stale after an error."""
        stale, self._file = self._file, self._path.open("r+b", buffering=0)
        with suppress(OSError):
            stale.close()
        self._file.truncate(self._end)

    def _read_identity(self) -> dict[str, object] | None:
        self._file.seek(0)
        line = self._file.readline(_MOST_IDENTITY_BYTES)
        with suppress(ValueError, TypeError):
            return dict(json.loads(line)) if line.endswith(b"\n") else None
        return None

    def _scan(self) -> int:
        """Index the whole records, and return where the last one ends."""
        at = end = self._file.tell()
        size = os.fstat(self._file.fileno()).st_size
        while len(prefix := self._file.read(records.PREFIX.size)) == records.PREFIX.size:
            length = records.PREFIX.unpack(prefix)[0]
            if not 0 < length <= size - at:
                break
            record = prefix + self._file.read(length)
            if records.is_whole(record):
                self._index(record, at)
                end = at + len(record)
            at += len(record)
        return end

    def _index(self, record: bytes, start: int) -> None:
        head = records.heading(record)
        if head.batch not in self._places:
            self.runs_done += head.runs
        self._places[head.batch] = start, len(record)
        for note in head.notes:
            earlier = self._notes.get(note.topic)
            if earlier is None or head.batch < earlier[0]:
                self._notes[note.topic] = head.batch, note

    def _write(self, data: bytes) -> None:
        left = memoryview(data)
        self._file.seek(self._end)
        while left:
            left = left[self._file.write(left) :]
        self._end += len(data)
