"""Compare two solutions whose events come at slightly different times.

Between those times they differ by the whole jump, however accurate both are. There a state is held
against the other side of the reference's jump, and the shift in time counts as an error in its
place: as that share of the jump which it is of the time to the species' next or last one.
"""

from collections.abc import Sequence

import numpy as np

from mprk_service.arithmetic.doubles import Array, Indices
from mprk_service.arithmetic.lists import from_array
from mprk_service.arithmetic.loops import iterate
from mprk_service.arithmetic.routine import Op
from mprk_service.arithmetic.stored import Stored
from mprk_service.arithmetic.vector import Vector, apply, minimum
from mprk_service.kernel.body import Values
from mprk_service.kernel.kernel import Runs
from mprk_service.model.problem import Problem

_ONE_JUMP = 1e-9  # of the time that has passed; jumps that are closer add up
_FOREVER = 1e300
_COLUMNS = 4  # until when a jump is the nearest; its time; its size; that over the time to the next


class Jumps:
    """Those of the references of some variants. Each gives rows (time, change of each species)."""

    def __init__(self, problem: Problem, variants: Sequence[Array | None]) -> None:
        self._species, self._variants = len(problem.species), len(variants)
        known = [np.zeros((0, 1 + self._species)) if own is None else own for own in variants]
        rows = np.concatenate(known)
        variant = np.repeat(np.arange(len(known)), [len(own) for own in known])
        species, at = np.nonzero(rows[:, 1:].T)
        series, time = self._series(species, variant[at]), rows[at, 0]
        is_apart = np.diff(time, prepend=-np.inf) > _ONE_JUMP * (time - problem.t_span[0])
        is_new = is_apart | (np.diff(series, prepend=-1) != 0)
        size = np.abs(np.bincount(np.cumsum(is_new) - 1, rows[at, 1 + species]))
        series, time = series[is_new], time[is_new]

        is_last = np.diff(series, append=-1) != 0
        to_next = np.where(is_last, problem.duration, np.roll(time, -1) - time)
        until = np.where(is_last, _FOREVER, time + to_next / 2)
        per_time = size / np.minimum(to_next, np.roll(to_next, 1))
        without = np.setdiff1d(np.arange(self._species * self._variants), series)
        places, found = np.searchsorted(series, without), np.c_[until, time, size, per_time]
        self._rows = np.insert(found, places, (_FOREVER, 0, 0, 0), axis=0)
        self._keys = np.insert(series, places, without) + 1j * self._rows[:, 0]
        """Complex numbers sort by series, and then by time."""
        self._table = Stored(self._rows)

    def mended(
        self, y: Array, expected: Array, times: Array, variant: Indices | None = None
    ) -> Array:
        """y, less the jumps that only their timing parts from `expected`.

        Both are (species, runs, times). Without `variant`, there is one run for each.
        """
        if not self._rows[:, 2].any():
            return y
        rows = self._rows[np.searchsorted(self._keys, self._of(variant)[..., None] + 1j * times)]
        gap = y - expected
        arrays = np.abs(gap), times, *np.moveaxis(rows, -1, 0)[1:]
        smaller = _smaller_gap(*map(from_array, arrays)).data[0]
        return np.where(smaller < np.abs(gap), expected + np.copysign(smaller, gap), y)

    def feed(self, runs: Runs, variant: Indices) -> None:
        """Set the vectors that `gap_across_jumps` reads. They are valid for as long as it lives."""
        runs["jump_table"][...] = self._table
        runs["jump_row"][...] = _COLUMNS * np.searchsorted(self._keys.real, self._of(variant))

    def _of(self, variant: Indices | None) -> Indices:
        variant = np.arange(self._variants) if variant is None else variant
        return self._series(np.arange(self._species)[:, None], variant)

    def _series(self, species: Indices, variant: Indices) -> Indices:
        return species * self._variants + variant


def gap_across_jumps(v: Values, t: Vector, gap: Vector) -> tuple[Vector, Vector]:
    """In a loop: from each species' absolute gap at t to what counts, and the next `jump_row`."""

    def is_past(row: Vector, t: Vector, table: Vector) -> Vector:
        return apply(Op.LOOKUP, table, row) < minimum(_FOREVER, t)

    def move_on(row: Vector, t: Vector, table: Vector) -> tuple[list[Vector], Vector]:
        row += _COLUMNS * is_past(row, t, table)
        return [row], is_past(row, t, table).any()

    given = t, v["jump_table"]
    needed = is_past(v["jump_row"], *given).any()
    (row,), _ = iterate(move_on, [v["jump_row"]], given, needed=needed, most=2**30)
    jump = (apply(Op.LOOKUP, v["jump_table"], row + column) for column in range(1, _COLUMNS))
    return _smaller_gap(gap, t, *jump), row


def _smaller_gap(gap: Vector, t: Vector, time: Vector, size: Vector, per_time: Vector) -> Vector:
    return minimum(abs(gap - size) + per_time * abs(t - time), gap)
