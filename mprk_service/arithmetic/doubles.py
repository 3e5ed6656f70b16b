"""Run routines on NumPy doubles, for work outside the compiled kernel."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mprk_service.arithmetic.operations import OPERATIONS, Op
from mprk_service.arithmetic.routine import Routine
from mprk_service.arithmetic.snapping import on_scalars, power_by_library, snapped_logarithm

Array: TypeAlias = NDArray[np.float64]
Flags: TypeAlias = NDArray[np.bool_]
Indices: TypeAlias = NDArray[np.int64]


class Doubles:
    """Floats and arrays that broadcast. Overflow gives infinity and NaN, without a warning."""

    def constant(self, value: float) -> Any:
        return value

    def apply(self, op: Op, *args: Any) -> Any:
        with np.errstate(all="ignore"):
            value = OPERATIONS[op].value(*args)
        if op is Op.POW:
            return on_scalars(self, power_by_library, *args, value)[()]
        return on_scalars(self, snapped_logarithm, value)[()] if op is Op.SNAP else value


def evaluate(
    routine: Routine,
    inputs: Sequence[Array | float],
    shape: tuple[int, ...],
    kind: type[Doubles] = Doubles,
) -> Array:
    """The routine's outputs, with the shape (outputs, *shape)."""
    result = np.empty((len(routine.outputs), *shape))
    for row, value in enumerate(routine.replay(kind(), inputs)):
        result[row] = value
    return result
