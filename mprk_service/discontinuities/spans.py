"""Spans of time, for many variants at once, which a search cuts ever finer."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mprk_service.arithmetic.doubles import Array, Flags, Indices

PARTS = 8
"""Into which a span is cut at once."""


class Spans(NamedTuple):
    variant: Indices
    start: Array
    end: Array

    @classmethod
    def joined(cls, parts: list["Spans"]) -> "Spans":
        """Sorted by variant, then by time."""
        variant, start, end = (np.concatenate(column) for column in zip(*parts, strict=True))
        return cls(variant, start, end).take(np.lexsort((start, variant)))

    @property
    def size(self) -> int:
        return len(self.variant)

    def take(self, which: Flags | Indices | slice) -> "Spans":
        return Spans(self.variant[which], self.start[which], self.end[which])

    def cut(self) -> "Spans":
        """Each into equal parts, less those that round-off leaves empty."""
        start, end = self.start[:, None], self.end[:, None]
        marks = np.append(start + (end - start) * (np.arange(PARTS) / PARTS), end, axis=1)
        parts = Spans(np.repeat(self.variant, PARTS), marks[:, :-1].ravel(), marks[:, 1:].ravel())
        return parts.take(parts.start < parts.end)

    def pieces(self, values_each: int) -> Iterator["Spans"]:
        """Few enough at once that a routine's values for all of them fit in memory."""
        size = max(256, 2**22 // values_each)
        return (self.take(slice(at, at + size)) for at in range(0, max(1, self.size), size))

    def counts(self) -> Indices:
        """For each span, how many its variant has."""
        return np.bincount(self.variant)[self.variant]
