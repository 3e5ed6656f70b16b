"""Some of the positions in a range, as a short text. Without earlier results all are wanted."""

from base64 import b64decode, b64encode
from collections.abc import Iterator

import numpy as np

from mprk_service.arithmetic.doubles import Flags, Indices

ALL = ""


def packed(positions: Indices) -> tuple[int, int, str]:
    """From rising positions to their range, and the text that picks them from it."""
    start, stop = int(positions[0]), int(positions[-1]) + 1
    if stop - start == len(positions):
        return start, stop, ALL
    flags = np.zeros(stop - start, dtype=bool)
    flags[positions - start] = True
    return start, stop, b64encode(np.packbits(flags).tobytes()).decode()


def unpacked(start: int, stop: int, subset: str) -> Indices:
    if subset == ALL:
        return np.arange(start, stop)
    return start + np.flatnonzero(np.unpackbits(np.frombuffer(b64decode(subset), np.uint8)))


def rectangles(flags: Flags) -> Iterator[tuple[Indices, Indices]]:
    """Rows that are alike, each group with its columns. Together they hold each set flag once."""
    if not flags.any():
        return
    if (flags == flags[0]).all():
        yield np.arange(len(flags)), np.flatnonzero(flags[0])
        return
    rows = np.ascontiguousarray(np.packbits(flags, axis=1))
    _, firsts, groups = np.unique(rows.view(f"V{rows.shape[1]}")[:, 0], True, True)
    for group in np.argsort(firsts):
        if len(columns := np.flatnonzero(flags[firsts[group]])):
            yield np.flatnonzero(groups == group), columns
