"""A `Program` says what one pass of a loop computes. A `Body` is that pass as machine code."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from itertools import accumulate
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from mprk_service.arithmetic.doubles import Array
from mprk_service.arithmetic.vector import Vector
from mprk_service.kernel.machine import Code

Values: TypeAlias = Mapping[str, Vector]
"""A program's vectors, by name."""
ARGUMENTS = "ptr noalias %slots, ptr noalias %tape"


@dataclass(frozen=True)
class Program:
    """A loop's body, and the names and sizes of its vectors."""

    update: Callable[[Values], Values]
    """From all the vectors to the next state."""
    state: Mapping[str, int]
    """Carried from pass to pass. If it has `active`, the loop ends when that is 0 in all lanes."""
    inputs: Mapping[str, int]
    """The same in every pass."""
    row: Mapping[str, int] = field(default_factory=dict)
    """Read from a table, a row for each pass."""

    @property
    def slots(self) -> dict[str, slice]:
        """Where each vector lies in the workspace: the state, then the inputs, then the row."""
        sizes = {**self.state, **self.inputs, **self.row}
        ends = accumulate(sizes.values())
        return {name: slice(end - sizes[name], end) for name, end in zip(sizes, ends, strict=True)}

    @property
    def n_slots(self) -> int:
        return sum(sum(part.values()) for part in (self.state, self.inputs, self.row))


@dataclass(frozen=True, eq=False)
class Body:
    """The function body(slots, tape). A slot holds one value for each of `width` lanes."""

    code: Code
    width: int
    n_slots: int
    cost: int
    """Of one pass, in weighted operations."""
    constants: Mapping[int, float] = field(default_factory=dict)
    """By slot. Those that are `Stored` are addresses, valid for as long as this mapping lives."""
    tape: NDArray[np.int32] = field(default_factory=lambda: np.zeros(0, dtype=np.int32))
    """The instructions, if `code` is the interpreter."""
    called: tuple[list[Code], ...] = ()
    """The code that the tape calls, which must live as long as it does."""

    def workspace(self) -> Array:
        """New slots of the shape (n_slots, width), which are 0 but for the constants."""
        slots = aligned_slots(self.n_slots, self.width)
        slots[list(self.constants)] = np.array(list(self.constants.values()))[:, None]
        return slots


def aligned_slots(count: int, width: int) -> Array:
    """Zeros of that shape, placed so that no vector straddles two cache lines."""
    raw = np.zeros(count * width + 8)
    start = -raw.ctypes.data % 64 // 8
    return raw[start : start + count * width].reshape(count, width)
