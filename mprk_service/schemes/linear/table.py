"""Write the routine of a sparse elimination, instruction by instruction."""

from array import array
from collections.abc import Mapping, Sequence

import numpy as np

from mprk_service.arithmetic.routine import UNUSED, Op, Routine


class Table:
    """The code of a routine. Entries are updated in place, so memory follows the fill-in.

    Values are slots, and a column maps each row that has an entry to the slot of that.
    """

    def __init__(self, n_inputs: int) -> None:
        self.code = array("i")
        self.n_slots = self._n_inputs = n_inputs

    def new(self) -> int:
        """An unused slot."""
        self.n_slots += 1
        return self.n_slots - 1

    def write(self, op: Op, target: int, a: int, b: int = UNUSED, c: int = UNUSED) -> int:
        """Append an instruction, and give its target."""
        self.code.extend((op, target, a, b, c))
        return target

    def add(self, column: dict[int, int], row: int, value: int) -> None:
        """column[row] += value"""
        if row in column:
            self.write(Op.ADD, column[row], column[row], value)
        else:
            column[row] = self.write(Op.COPY, self.new(), value)

    def add_product(self, column: dict[int, int], row: int, a: int, b: int) -> None:
        """column[row] += a * b"""
        if row in column:
            self.write(Op.FMA, column[row], a, b, column[row])
        else:
            column[row] = self.write(Op.MUL, self.new(), a, b)

    def finish(self, constants: Mapping[int, float], outputs: Sequence[int]) -> Routine:
        code = np.frombuffer(self.code, dtype=np.int32).reshape(-1, 5)
        return Routine(code, self.n_slots, self._n_inputs, constants, tuple(outputs))
