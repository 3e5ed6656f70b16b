"""A routine: straight-line scalar code as a table, which can be replayed on any kind of number."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mprk_service.arithmetic.operations import Op, Scalars, T

__all__ = ["GUARD", "LOOP_COUNTERS", "UNUSED", "Loop", "Op", "Routine", "Scalars", "T"]

UNUSED = -1
"""Stands in a row of code for an operand that the operation does not have."""
GUARD = 1e-150, 1e150
"""The range within which denominators are held: a product or ratio of two is a normal double."""
LOOP_COUNTERS = 3
"""A loop's state starts with: whether it goes on, whether it is unfinished, and its rounds."""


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
        slots = self.start(scalars, inputs)
        self.run(scalars, slots, slice(None))
        return [slots[slot] for slot in self.outputs]

    def start(self, scalars: Scalars[T], inputs: Sequence[T]) -> list[Any]:
        """The slots before the first instruction."""
        assert len(inputs) == self.n_inputs
        slots: list[Any] = [*inputs, *[None] * (self.n_slots - self.n_inputs)]
        for slot, value in self.constants.items():
            slots[slot] = scalars.constant(value)
        return slots

    def run(self, scalars: Scalars[T], slots: list[T], rows: slice) -> None:
        """Carry out some of the instructions."""
        ops = {op.value: op for op in Op}
        for op, target, *operands in self.code[rows].tolist():
            args = [slots[slot] for slot in operands if slot != UNUSED]
            slots[target] = args[0] if op == Op.COPY else scalars.apply(ops[op], *args)


class Loop(NamedTuple):
    """A routine to repeat while the first value of its state is 1 in any lane. See `loops.py`."""

    round: Routine
    """From the state, and then what is given, to the next state."""
    most: int
    """No lane takes more rounds."""
    polishing: int
    """Further rounds for numbers that carry derivatives."""
