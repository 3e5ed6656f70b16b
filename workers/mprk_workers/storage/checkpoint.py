"""The finished batches of one study, in one file that only grows.

It starts with a line of JSON that names the study and gives its provenance; records follow. A
record that fails its checksum counts as not done, so a crash costs only the unsaved batches.
"""

import hashlib
import json
import os
import threading
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from mprk_service.diagnostics.notes import Note, message
from mprk_service.diagnostics.wording import counted
from mprk_service.errors import Fault, InputError, ServiceError
from mprk_service.results.provenance import NUMERICS, RELEASE, Provenance, own_versions
from mprk_service.running.batch import BatchResult
from mprk_service.running.plan import Batch, Work
from mprk_service.study.study import Study
from mprk_workers.storage import records

FORMAT_VERSION = 3
"""Format 1 held notes as texts by a key. Format 2 had no subsets, no findings and no version of
the numerics. All are read."""
_PROVENANCE = Batch(0, 0, 0, 0, "provenance", 0, -2)
"""A record of this batch holds a later provenance than that of the first line."""
_MOST_IDENTITY_BYTES = 1000  # so that a file of another kind is not read whole


class DamagedError(ServiceError):
    """A saved batch fails its checksum. A network disk may report a write as done, and lose it."""


class Checkpoint:
    def __init__(self, path: Path, study: Study, *, to_continue: bool = True) -> None:
        """Without `to_continue` the file is only read, whichever release wrote it."""
        self._path, self._lock, self._half_written = path, threading.Lock(), False
        self._places: dict[Batch, tuple[int, int]] = {}
        self._notes: dict[tuple[str, str], tuple[Batch, Note]] = {}
        self.runs_done = self.runs_reused = self._end = 0
        self.provenance = Provenance(own_versions())
        study_hash = hashlib.sha256(study.text.encode()).hexdigest()
        self._file = path.open("a+b" if to_continue else "rb", buffering=0)
        try:
            if found := self._read_identity():
                if found.get("study") != study_hash:
                    cause = f"{path} belongs to another study. Delete it, or choose another output."
                    raise InputError(Fault("checkpoint", cause))
                self.provenance = Provenance(
                    *found.get("provenance") or [{RELEASE: found["version"]}]
                )
                self._end = self._scan()
            if to_continue and found and _can_continue(found["format_version"], self.provenance):
                self._continue()
            elif to_continue:
                self._start_anew(study_hash)
        except BaseException:
            self._file.close()
            raise

    def append(self, record: bytes) -> None:
        """Add a batch, as `records.encode` gives it. After an OSError it may be called again."""
        with self._lock:
            if self._half_written and not self._file.closed:
                self._cut_off_half_written()
            start, self._half_written = self._end, True
            self._write(record)
            self._half_written = False
            self._index(record, start)

    def update(self, provenance: Provenance) -> None:
        """Store a later provenance."""
        text = np.frombuffer(json.dumps(provenance).encode(), np.uint8)
        self.append(records.encode(Work(_PROVENANCE, 0, 0), BatchResult({"json": text}, [])))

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

    def _continue(self) -> None:
        self._file.truncate(self._end)
        (versions, told, _), own = self.provenance, own_versions()
        if versions[RELEASE] != own[RELEASE] and self.runs_done:
            told += (
                f" Release {versions[RELEASE]} had saved {counted(self.runs_done, 'run')}, "
                "with the same numerics."
            )
        if versions != own:
            self.update(self.provenance._replace(versions=own, of_checkpoint=told.strip()))

    def _start_anew(self, study_hash: str) -> None:
        """One result never mixes the numbers of two versions of the numerics."""
        told = ""
        if self.runs_done:
            same = self.provenance.versions.get(NUMERICS) == own_versions()[NUMERICS]
            told = (
                f"The checkpoint is dropped, with {counted(self.runs_done, 'run')}: release "
                f"{self.provenance.versions[RELEASE]} has written it, "
                f"{'in another format' if same else 'with other numerics'}."
            )
        elif not self._end and os.fstat(self._file.fileno()).st_size > _MOST_IDENTITY_BYTES:
            told = "The checkpoint is dropped, since its first line is damaged."
        self._places, self._notes, self.provenance = {}, {}, Provenance(own_versions(), told)
        self.runs_done = self.runs_reused = self._end = 0
        identity = {"format_version": FORMAT_VERSION, "study": study_hash}
        self._file.truncate(0)
        self._write(json.dumps(identity | {"provenance": self.provenance}).encode() + b"\n")

    def _cut_off_half_written(self) -> None:
        """It opens the file anew, since the old handle may be stale after an error."""
        stale, self._file = self._file, self._path.open("r+b", buffering=0)
        with suppress(OSError):
            stale.close()
        self._file.truncate(self._end)

    def _read_identity(self) -> dict[str, Any] | None:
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
        if head.batch == _PROVENANCE:
            text = records.decode(record).arrays["json"].tobytes()
            self.provenance = Provenance(*json.loads(text))
            return
        if head.batch not in self._places:
            self.runs_done += head.runs
            self.runs_reused += head.runs if head.batch.is_reused else 0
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


def _can_continue(format_version: int, provenance: Provenance) -> bool:
    same_numerics = provenance.versions.get(NUMERICS) == own_versions()[NUMERICS]
    return same_numerics and format_version == FORMAT_VERSION
