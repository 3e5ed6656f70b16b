"""A routine: straight-line scalar code as a table, which can be replayed on any kind of number."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mprk_service.arithmetic.operations import Op, Scalars, T

__all__ = ["GUARD", "UNUSED", "Op", "Routine", "Scalars", "T"]

UNUSED = -1
"""Stands in a row of code for an operand that the operation does not have."""
GUARD = 1e-150, 1e150
"""The range within which denominators are held: a product or ratio of two is a normal double."""


@dataclass(frozen=True, eq=False)
class Routine:
    """Instructions over numbered slots, of which the first `n_inputs` hold the inputs."""

    code: NDArray[np.int32]
    """One row (op, target, a, b, c) for each instruction."""
    n_slots: int
    n_inputs: int
    constants: Mapping[int, float]
    """The value of each slot that holds a constant."""
    outputs: tuple[int, ...]
    """The slots that hold the results."""

    def reads(self, start: int, stop: int) -> bool:
        """Whether any of the inputs from `start` to `stop` is used."""
        used = np.append(self.code[:, 2:], self.outputs)
        return bool(((start <= used) & (used < stop)).any())

    def replay(self, scalars: Scalars[T], inputs: Sequence[T]) -> list[T]:
        """The outputs for these inputs, computed with `scalars`."""
        assert len(inputs) == self.n_inputs
        slots: list[Any] = [*inputs, *[None] * (self.n_slots - self.n_inputs)]
        for slot, value in self.constants.items():
            slots[slot] = scalars.constant(value)
        ops = {op.value: op for op in Op}
        for op, target, *operands in self.code.tolist():
            args = [slots[slot] for slot in operands if slot != UNUSED]
            slots[target] = args[0] if op == Op.COPY else scalars.apply(ops[op], *args)
        return [slots[slot] for slot in self.outputs]
