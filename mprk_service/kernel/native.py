"""A long routine as machine code that a tape can call.

LLVM's time grows faster than the code's length, so the routine is cut into pieces. Each is a
function(slots, places): `places` holds the first slot of the result, and then of each argument.
Values that a later piece needs wait in the routine's own slots.
"""

from collections.abc import Iterator, Sequence
from functools import cache, partial

from mprk_service.arithmetic.routine import UNUSED, Op, Routine
from mprk_service.arithmetic.stored import Stored
from mprk_service.kernel.instructions import EMIT
from mprk_service.kernel.ir import Function, Lanes
from mprk_service.kernel.lookup import shared_address
from mprk_service.kernel.machine import Code, compile_once

MOST_COMPILED = 60_000
"""Operations in all the routines of a tape. Compiling more would take too long."""
_PIECE = 150  # operations


def native_pieces(routine: Routine, sizes: Sequence[int], base: int, width: int) -> Iterator[Code]:
    """The functions to call, in order, on vectors of `width` lanes.

    `sizes` are those of the routine's arguments, and `base` is the first of its own slots.
    """
    code = routine.code.tolist()
    last_read = {slot: i for i, row in enumerate(code) for slot in row[2:]}
    last_written = {row[1]: i for i, row in enumerate(code)}
    places = [(1 + k, at) for k, size in enumerate(sizes) for at in range(size)]
    inputs = dict(enumerate(places))
    for start in range(0, max(1, len(code)), _PIECE):
        piece = _Piece(routine, inputs, base, 1 + len(sizes), width)
        for op, target, *operands in code[start : start + _PIECE]:
            piece.values[target] = EMIT[Op(op)](*(piece.read(x) for x in operands if x != UNUSED))
        for position, slot in enumerate(routine.outputs):
            if start <= last_written.get(slot, 0) < start + _PIECE:
                piece.function.store(piece.read(slot), piece.address(0, position))
        for slot, value in piece.values.items():
            inputs.pop(slot, None)  # a routine may overwrite its inputs, but not the caller's
            if last_read.get(slot, 0) >= start + _PIECE:
                piece.function.store(value, piece.function.slot(base + slot))
        piece.function.do("ret void")
        yield compile_once(str(piece.function), "piece")


class _Piece:
    """One of those functions. `inputs` gives each input slot's argument, and its index there."""

    def __init__(
        self,
        routine: Routine,
        inputs: dict[int, tuple[int, int]],
        base: int,
        places: int,
        width: int,
    ) -> None:
        self.function = f = Function("piece", "ptr noalias %slots, ptr noalias %places", width)
        self.values: dict[int, Lanes] = {}
        self._shared_address = cache(partial(shared_address, f))
        self._routine, self._inputs, self._base = routine, inputs, base
        words = (f.value(f"load i32, ptr {f.offset('i32', '%places', k)}") for k in range(places))
        self._places = [f.slot(f.value(f"zext i32 {word} to i64")) for word in words]

    def address(self, place: int, at: int) -> str:
        return self.function.offset(f"[{self.function.width} x double]", self._places[place], at)

    def read(self, slot: int) -> Lanes:
        f = self.function
        if slot in self.values:
            return self.values[slot]
        if (constant := self._routine.constants.get(slot)) is not None:
            if isinstance(constant, Stored):
                return self._shared_address(self._base + slot)
            return f.lanes(constant)
        if slot in self._inputs:
            return f.load(self.address(*self._inputs[slot]))
        return f.load(f.slot(self._base + slot))
