"""A finished batch as bytes: the same on the wire and in a checkpoint, and never a pickle.

A record is its length and CRC-32 (two little-endian 32-bit integers), a line of JSON, and the
arrays that the line describes.
"""

import json
import math
import struct
import zlib
from typing import NamedTuple

import numpy as np

from mprk_service.running.batch import BatchResult
from mprk_service.running.plan import Batch, Work

PREFIX = struct.Struct("<II")


class Heading(NamedTuple):
    batch: Batch
    runs: int
    notes: dict[str, str]
    arrays: list[tuple[str, str, list[int]]]
    """Each one's name, type and shape."""


def encode(work: Work, result: BatchResult) -> bytes:
    arrays = [
        (name, values.dtype.str, list(values.shape)) for name, values in result.arrays.items()
    ]
    line = json.dumps(Heading(work.batch, work.runs, result.notes, arrays)).encode()
    content = b"".join([line, b"\n", *(values.tobytes() for values in result.arrays.values())])
    return PREFIX.pack(len(content), zlib.crc32(content)) + content


def is_whole(record: bytes) -> bool:
    content = memoryview(record)[PREFIX.size :]
    return len(content) > 0 and PREFIX.unpack_from(record) == (len(content), zlib.crc32(content))


def heading(record: bytes) -> Heading:
    batch, *rest = json.loads(record[PREFIX.size : record.index(b"\n", PREFIX.size)])
    return Heading(Batch(*batch), *rest)


def decode(record: bytes) -> BatchResult:
    head, arrays, at = heading(record), {}, record.index(b"\n", PREFIX.size) + 1
    for name, kind, shape in head.arrays:
        arrays[name] = np.frombuffer(record, kind, math.prod(shape), at).reshape(shape)
        at += arrays[name].nbytes
    return BatchResult(arrays, head.notes)
