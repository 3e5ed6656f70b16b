"""Straight-line programs as tables, and their replay on any kind of number."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum, auto
from typing import Any, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

T = TypeVar("T")
UNUSED = -1
GUARD = 1e-150, 1e150
"""The range within which denominators are held."""


class Op(IntEnum):
    COPY = auto()
    NEG = auto()
    ABS = auto()
    SQRT = auto()
    EXP = auto()
    EXP2 = auto()
    """2^a, with a clamped to [-1010, 1010]."""
    LOG = auto()
    SIN = auto()
    COS = auto()
    TANH = auto()
    LOG2 = auto()
    LOG10 = auto()
    ATAN = auto()
    ERF = auto()
    GAMMA = auto()
    LGAMMA = auto()
    """log |gamma(a)|"""
    DIGAMMA = auto()
    """The slope of LGAMMA. Only derivatives hold it, and it has none itself."""
    FLOOR = auto()
    POSITIVE_PART = auto()
    """max(a, 0) of a net rate, whose other part is this minus a. It is no switch."""
    ADD = auto()
    SUB = auto()
    MUL = auto()
    DIV = auto()
    POW = auto()
    MOD = auto()
    MIN = auto()
    """a if a < b, else b: NaN passes through b only. MAX likewise."""
    MAX = auto()
    LESS = auto()
    """1 or 0."""
    LESS_EQUAL = auto()
    LOG2_RATIO = auto()
    """log2(a / b) for a and b in [1e-150, 1e150]."""
    LOOKUP = auto()
    """Entry b of the `Stored` array a. The ends hold outside."""
    LOCATE = auto()
    """How many of the `Knots` a are at most b."""
    FMA = auto()
    SELECT = auto()
    """b where a is not 0, else c."""

    @property
    def arity(self) -> int:
        return 1 if self < Op.ADD else 2 if self < Op.FMA else 3


class Scalars(Protocol[T]):
    """A kind of number: doubles, a recording, derivatives, machine code."""

    def constant(self, value: float) -> T: ...

    def apply(self, op: Op, *args: T) -> T: ...


@dataclass(frozen=True, eq=False)
class Routine:
    """Instructions over numbered slots, of which the first `n_inputs` hold the inputs."""

    code: NDArray[np.int32]
    """One row (op, target, a, b, c) for each instruction."""
    n_slots: int
    n_inputs: int
    constants: Mapping[int, float]
    outputs: tuple[int, ...]

    def reads(self, start: int, stop: int) -> bool:
        """Whether any of the inputs from `start` to `stop` is used."""
        used = np.append(self.code[:, 2:], self.outputs)
        return bool(((start <= used) & (used < stop)).any())

    def replay(self, scalars: Scalars[T], inputs: Sequence[T]) -> list[T]:
        assert len(inputs) == self.n_inputs
        slots: list[Any] = [*inputs, *[None] * (self.n_slots - self.n_inputs)]
        for slot, value in self.constants.items():
            slots[slot] = scalars.constant(value)
        ops = {op.value: op for op in Op}
        for op, target, *operands in self.code.tolist():
            args = [slots[slot] for slot in operands if slot != UNUSED]
            slots[target] = args[0] if op == Op.COPY else scalars.apply(ops[op], *args)
        return [slots[slot] for slot in self.outputs]
