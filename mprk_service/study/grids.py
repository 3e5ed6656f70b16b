"""Products of axes, laid end to end. No point is stored: each is computed from its index."""

import math
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate
from typing import Any, Generic, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from mprk_service.arithmetic.doubles import Array, Indices

_NONE = np.zeros(0, dtype=np.int64)
_COMPARED_AT_ONCE = 2**20
_EXACTLY_WHOLE = 1e15
"""Below it, a whole number has the same digits as a double and as an integer."""
_WRITTEN_WITH_EXPONENT = 1e16
"""From here on, Python writes a double with an exponent."""
_WIDEST_DOUBLE = len("-2.2250738585072014e-308")


def number_texts(values: Array) -> list[str]:
    """The shortest texts that read back as the same numbers."""
    if len(values) > 100 and np.abs(values).max() < _EXACTLY_WHOLE and not (values % 1).any():
        return list(map(str, values.astype(np.int64).tolist()))  # three times as fast
    return [text.removesuffix(".0") for text in map(repr, values.tolist())]


def _text_width(axis: Array) -> int:
    if len(axis) >= 10**4:
        if (axis % 1).any() or np.abs(axis).max() >= _WRITTEN_WITH_EXPONENT:
            return _WIDEST_DOUBLE
        axis = np.array([axis.min(), axis.max()])
    return max(map(len, number_texts(axis)))


def _rows(columns: Sequence[Array]) -> NDArray[Any]:
    """One sortable item for each row."""
    if len(columns) == 1:
        return columns[0]
    return np.column_stack(columns).view(f"V{8 * len(columns)}")[:, 0]


def has_repeated_rows(columns: Sequence[Array]) -> bool:
    return len(np.unique(_rows(columns))) < len(columns[0])


@dataclass(frozen=True)
class Grid:
    """The product of some axes, of which the last runs fastest. With no axes there is one point."""

    axes: Sequence[Array]
    dropped: Indices = field(default_factory=lambda: _NONE)
    """Sorted positions in the full product of the points that an earlier grid has."""
    joined: Sequence[tuple[int, ...]] = ()
    """Groups of equally long axes that run in step, as the columns of a table do. A group is one
    factor of the product, in the place of its first axis. Its rows are distinct.
    """

    @cached_property
    def factors(self) -> list[tuple[int, ...]]:
        """The factors of the product, each as the axes that run in step in it."""
        alone = set(range(len(self.axes))).difference(*self.joined)
        return sorted([*self.joined, *((i,) for i in alone)], key=min)

    @property
    def shape(self) -> list[int]:
        """The length of each factor, before any points are dropped."""
        return [len(self.axes[factor[0]]) for factor in self.factors]

    @property
    def size(self) -> int:
        lengths = self.shape if self.joined else map(len, self.axes)
        return math.prod(lengths) - len(self.dropped)

    @property
    def is_point(self) -> bool:
        return not len(self.dropped) and sum(map(len, self.axes)) == len(self.axes)

    @property
    def first_point(self) -> list[float]:
        """The first value of each axis, even if that point is dropped."""
        return [axis.item(0) for axis in self.axes]

    def positions(self, points: Array) -> Indices:
        """Where the (axes, points) lie in the full product; negative for those that it lacks."""
        found, inside = np.zeros(points.shape[1], np.int64), np.ones(points.shape[1], bool)
        for factor in self.factors:
            axis, values = (_rows([of[i] for i in factor]) for of in (self.axes, points))
            order = np.argsort(axis)
            at = order[np.searchsorted(axis, values, sorter=order) % len(axis)]
            found, inside = found * len(axis) + at, inside & (axis[at] == values)
        return np.where(inside, found, -1)

    def indices(self, start: int, stop: int) -> list[Indices]:
        """For each axis, where the points from `start` to `stop` lie on it."""
        positions = np.arange(start, stop)
        if len(self.dropped):
            positions += np.searchsorted(self._kept_before_dropped, positions, side="right")
        indices: dict[int, Indices] = {}
        for factor in reversed(self.factors):
            positions, index = np.divmod(positions, len(self.axes[factor[0]]))
            indices |= dict.fromkeys(factor, index)
        return [indices[i] for i in range(len(self.axes))]

    def points(self, start: int, stop: int) -> Array:
        """The points from `start` to `stop`, as (axes, points)."""
        values = [axis[i] for axis, i in zip(self.axes, self.indices(start, stop), strict=True)]
        return np.reshape(values, (len(self.axes), stop - start))

    def texts(self, start: int, stop: int) -> list[list[str]]:
        """For each axis, the points' values as text."""
        texts = []
        for axis, index in zip(self.axes, self.indices(start, stop), strict=True):
            used, position = np.unique(index, return_inverse=True)
            texts.append(np.array(number_texts(axis[used]), object)[position].tolist())
        return texts

    def of_axes(self, chosen: Sequence[int]) -> "Grid":
        """The same points, with only those axes. Each factor of several values must keep one."""
        groups = (tuple(chosen.index(i) for i in group if i in chosen) for group in self.joined)
        return Grid([self.axes[i] for i in chosen], self.dropped, list(filter(None, groups)))

    def text_widths(self) -> list[int]:
        """For each axis, at least the length of its longest text."""
        return list(map(_text_width, self.axes))

    def without(self, others: Sequence["Grid"]) -> "Grid":
        """This grid, less the points that one of the others has."""
        near = [other for other in others if self._may_overlap(other)]
        if not near:
            return self
        dropped, full = np.zeros(self.shape, dtype=bool), replace(self, dropped=_NONE)
        for other in near:
            if not (self.joined or other.joined):
                dropped[np.ix_(*map(np.isin, self.axes, other.axes))] = True
                continue
            for start in range(0, full.size, _COMPARED_AT_ONCE):
                stop = min(start + _COMPARED_AT_ONCE, full.size)
                dropped.reshape(-1)[start:stop] |= other.positions(full.points(start, stop)) >= 0
        return replace(self, dropped=np.flatnonzero(dropped))

    def _may_overlap(self, other: "Grid") -> bool:
        return all(
            a <= d and c <= b
            for (a, b), (c, d) in zip(self._bounding_box, other._bounding_box, strict=True)
        )

    @cached_property
    def _bounding_box(self) -> list[tuple[float, float]]:
        return [(float(axis.min()), float(axis.max())) for axis in self.axes]

    @cached_property
    def _kept_before_dropped(self) -> Indices:
        return self.dropped - np.arange(len(self.dropped))


class _Entry(Protocol):
    @property
    def grid(self) -> Grid: ...

    def labels(self, start: int, stop: int) -> list[str]: ...

    @property
    def label_width(self) -> int: ...


E = TypeVar("E", bound=_Entry)


class Dimension(Generic[E]):
    """The problems or the schemes of a study: its entries' grids, one after the other."""

    def __init__(self, entries: Sequence[E]) -> None:
        self.entries = [entry for entry in entries if entry.grid.size]
        self.starts = list(accumulate((entry.grid.size for entry in self.entries), initial=0))
        self.size = self.starts[-1]

    def parts(self, start: int, stop: int) -> Iterator[tuple[E, int, int]]:
        """The entries from `start` to `stop`, each with the start and stop within its own grid."""
        for i in range(bisect_right(self.starts, start) - 1, len(self.entries)):
            if self.starts[i] >= stop:
                return
            first, last = max(start, self.starts[i]), min(stop, self.starts[i + 1])
            yield self.entries[i], first - self.starts[i], last - self.starts[i]

    def labels(self, start: int, stop: int) -> list[str]:
        return [label for entry, a, b in self.parts(start, stop) for label in entry.labels(a, b)]

    @property
    def label_width(self) -> int:
        """At least the length of the longest label, in bytes of UTF-8."""
        return max(entry.label_width for entry in self.entries)
