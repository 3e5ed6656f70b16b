"""Stretches of time, for many variants at once, which a search cuts ever finer."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mprk_service.arithmetic.doubles import Array, Flags, Indices

PARTS = 8


class Boxes(NamedTuple):
    variant: Indices
    start: Array
    end: Array

    @classmethod
    def joined(cls, parts: list["Boxes"]) -> "Boxes":
        """Sorted by variant, then by time."""
        variant, start, end = (np.concatenate(column) for column in zip(*parts, strict=True))
        return cls(variant, start, end).take(np.lexsort((start, variant)))

    @property
    def size(self) -> int:
        return len(self.variant)

    def take(self, which: Flags | Indices | slice) -> "Boxes":
        return Boxes(self.variant[which], self.start[which], self.end[which])

    def cut(self) -> "Boxes":
        start, end = self.start[:, None], self.end[:, None]
        marks = np.append(start + (end - start) * (np.arange(PARTS) / PARTS), end, axis=1)
        parts = Boxes(np.repeat(self.variant, PARTS), marks[:, :-1].ravel(), marks[:, 1:].ravel())
        return parts.take(parts.start < parts.end)

    def pieces(self, values_each: int) -> Iterator["Boxes"]:
        """Few enough at once that a routine's values for all of them fit in memory."""
        size = max(256, 2**22 // values_each)
        return (self.take(slice(at, at + size)) for at in range(0, max(1, self.size), size))

    def counts(self) -> Indices:
        """For each box, how many its variant has."""
        return np.bincount(self.variant)[self.variant]
