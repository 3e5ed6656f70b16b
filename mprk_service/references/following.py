"""References for adaptive runs, which meet them at times of their own.

After each pass, a watcher writes the reference at each lane's time into its slots. It keeps a copy
of each lane's piece, laid out as the slots are, so that it works on whole vectors for as long as
the lanes stay within their pieces.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from mprk_service.arithmetic.doubles import Array, Flags, Indices
from mprk_service.kernel.body import aligned_slots
from mprk_service.kernel.ir import Function
from mprk_service.kernel.kernel import Runs
from mprk_service.kernel.machine import Code, compile_function
from mprk_service.kernel.watchers import ARGUMENTS, Lane, Watcher, each_lane
from mprk_service.references.curves import NODES, Pieces, last_pieces, piece_size

_ADDRESS, _UNTIL, _PIECE = range(3)
"""The rows of the copy: where the piece lies, when the next one starts, and the piece itself."""


@dataclass(frozen=True)
class FollowedReferences:
    """A `ReferencePath`. It must live for as long as the runs that it feeds."""

    ends: Array
    exact: Flags
    curves: Mapping[int, Pieces]

    @cached_property
    def _rows(self) -> list[Array]:
        unknown = last_pieces(0.0, np.full((len(self.ends), 1), np.nan))
        return [
            np.ascontiguousarray(self.curves[variant].rows) if variant in self.curves else unknown
            for variant in range(len(self.exact))
        ]

    def feed(self, runs: Runs, variant: Indices) -> None:
        if not self.curves:
            return
        runs["piece"][...] = np.array([rows.ctypes.data for rows in self._rows])[variant]
        runs["pieces_left"][...] = np.array([len(rows) for rows in self._rows])[variant]
        species, slots = len(self.ends), _Slots(*map(runs.slot, _Slots._fields))
        copies = aligned_slots(_PIECE + piece_size(species), runs.width)
        runs.watchers.append(Watcher(_follower(runs.width, species, slots), copies))


class _Slots(NamedTuple):
    t: int
    piece: int
    pieces_left: int
    reference: int


@lru_cache(maxsize=64)
def _follower(width: int, species: int, slots: _Slots) -> Code:
    f = Function("follow", ARGUMENTS, width)
    scratch = f.value("alloca i64")

    def copied(row: str | int) -> str:
        return f.offset(f"[{width} x double]", "%data", row)

    t = f.load(f.slot(slots.t))
    is_other_run = f.load(f.slot(slots.piece)).compare("one", f.load(copied(_ADDRESS)))
    has_left = t.compare("oge", f.load(copied(_UNTIL)))
    with each_lane(f, is_other_run, has_left) as index:
        lane = Lane(f, "%slots", index)
        _find_piece(f, lane, slots, piece_size(species), scratch)
        _copy_piece(f, lane, Lane(f, "%data", index), slots, piece_size(species))

    # The same operations as in `piece_values`.
    share = (t - f.load(copied(_PIECE))) * f.load(copied(_PIECE + 1))
    x = share.fma(2, -1)
    with f.loop(str(species)) as i:
        rows = (f.index(i, 1, _PIECE + 2 + k * species) for k in range(NODES))
        y, *terms, value = (f.load(copied(row)) for row in rows)
        for term in reversed(terms):
            value = value.fma(x, term)
        f.store(value.fma(share, y), f.slot(f.index(i, 1, slots.reference)))
    f.do("ret void")
    return compile_function(str(f), "follow")


def _find_piece(f: Function, lane: Lane, slots: _Slots, size: int, found: str) -> None:
    """Move the lane on to the last piece that has begun, by bisection."""
    row, count = lane.read_address(slots.piece), lane.read_whole(slots.pieces_left)

    def within(ahead: str | int, last: str) -> str:
        return f.call("i64", "llvm.smin.i64", ("i64", str(ahead)), ("i64", last))

    def has_begun(ahead: str) -> str:
        start = _entry(f, row, f.index(ahead, size))
        return f.value(f"fcmp ole double {start}, {lane.read(slots.t)}")

    # Mostly it is the very next one.
    last = f.index(count, 1, -1)
    last = f.value(f"select i1 {has_begun(within(2, last))}, i64 {last}, i64 {within(1, last)}")
    f.do(f"store i64 0, ptr {found}")
    with f.loop("64", start=f.call("i64", "llvm.ctlz.i64", ("i64", last), ("i1", "false"))) as bit:
        ahead = f.value(f"load i64, ptr {found}")
        further = within(f.index(f.value(f"lshr i64 {-(2**63)}, {bit}"), 1, ahead), last)
        ahead = f.value(f"select i1 {has_begun(further)}, i64 {further}, i64 {ahead}")
        f.do(f"store i64 {ahead}, ptr {found}")
    ahead = f.value(f"load i64, ptr {found}")
    lane.write_whole(slots.piece, f.index(ahead, 8 * size, lane.read_whole(slots.piece)))
    lane.write_whole(slots.pieces_left, f.index(ahead, -1, count))


def _copy_piece(f: Function, lane: Lane, copy: Lane, slots: _Slots, size: int) -> None:
    row = lane.read_address(slots.piece)
    copy.write(_ADDRESS, lane.read(slots.piece))
    copy.write(_UNTIL, "0x7FF0000000000000")  # infinity
    with f.when(f.value(f"icmp sgt i64 {lane.read_whole(slots.pieces_left)}, 1")):
        copy.write(_UNTIL, _entry(f, row, size))
    for i in range(2):
        copy.write(_PIECE + i, _entry(f, row, i))
    with f.loop(str((size - 2) // NODES)) as group:
        for k in range(2, 2 + NODES):
            copy.write(f.index(group, NODES, _PIECE + k), _entry(f, row, f.index(group, NODES, k)))


def _entry(f: Function, row: str, index: str | int) -> str:
    return f.value(f"load double, ptr {f.offset('double', row, index)}")
