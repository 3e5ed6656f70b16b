"""A finished batch as bytes: the same on the wire and in a checkpoint, and never a pickle.

A record is its length and CRC-32 (two little-endian 32-bit integers), a line of JSON, and the
arrays that the line describes.
"""

import json
import math
import struct
import zlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mprk_service.diagnostics.diagnostic import Severity
from mprk_service.diagnostics.notes import Note
from mprk_service.running.batch import BatchResult
from mprk_service.running.findings import Finding
from mprk_service.running.plan import Batch, Work

PREFIX = struct.Struct("<II")


class Heading(NamedTuple):
    batch: Batch
    runs: int
    notes: list[Note]
    arrays: list[tuple[str, str, list[int]]]
    """Each one's name, type and shape."""
    findings: Sequence[Any] = ()
    """As JSON has them. Formats 1 and 2 have none."""


def encode(work: Work, result: BatchResult) -> bytes:
    arrays = [
        (name, values.dtype.str, list(values.shape)) for name, values in result.arrays.items()
    ]
    line = json.dumps(
        Heading(work.batch, work.runs, result.notes, arrays, result.findings)
    ).encode()
    content = b"".join([line, b"\n", *(values.tobytes() for values in result.arrays.values())])
    return PREFIX.pack(len(content), zlib.crc32(content)) + content


def is_whole(record: bytes) -> bool:
    """Whether its length and checksum are right."""
    content = memoryview(record)[PREFIX.size :]
    return len(content) > 0 and PREFIX.unpack_from(record) == (len(content), zlib.crc32(content))


def heading(record: bytes) -> Heading:
    """What a record says of itself, without reading its arrays."""
    line = record[PREFIX.size : record.index(b"\n", PREFIX.size)]
    batch, runs, notes, *others = json.loads(line)
    if isinstance(notes, dict):
        notes = [_note_of_format_1(key, text) for key, text in notes.items()]
    return Heading(Batch(*batch), runs, [Note(*note) for note in notes], *others)


def _note_of_format_1(key: str, text: str) -> Note:
    """Format 1 kept texts by a key, which might start with a digit for the severity."""
    if key == "failed":
        return Note(Severity.FAILED, key, "", text)
    return Note(int(key[0]) if key[0].isdigit() else Severity.REMARK, key, "", text)


def decode(record: bytes) -> BatchResult:
    head, arrays, at = heading(record), {}, record.index(b"\n", PREFIX.size) + 1
    for name, kind, shape in head.arrays:
        arrays[name] = np.frombuffer(record, kind, math.prod(shape), at).reshape(shape)
        at += arrays[name].nbytes
    return BatchResult(arrays, head.notes, list(map(Finding.from_json, head.findings)))
