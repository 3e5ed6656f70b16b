"""The kernel's own functions for arrays, where NumPy's would have other bits on another system."""

from functools import cache
from typing import Any

import numpy as np

from mprk_service.arithmetic.doubles import Array, Doubles
from mprk_service.arithmetic.routine import Op
from mprk_service.arithmetic.vector import apply
from mprk_service.kernel.body import Program
from mprk_service.kernel.kernel import Kernel, Runs
from mprk_service.kernel.machine import host

# IEEE 754 fixes the bits of the other operations that users can write.
_LEFT_TO_THE_SYSTEM = {
    *(Op.POW, Op.EXP, Op.LOG, Op.LOG2, Op.LOG10, Op.SIN, Op.COS, Op.TANH, Op.ATAN),
    *(Op.ERF, Op.GAMMA, Op.LGAMMA),
}


class PortableDoubles(Doubles):
    """Runs a routine on arrays, to the same bits on every system."""

    def apply(self, op: Op, *args: Any) -> Any:
        return _in_kernel(op, *args) if op in _LEFT_TO_THE_SYSTEM else super().apply(op, *args)


def power(base: float, exponents: Array) -> Array:
    return _in_kernel(Op.POW, base, exponents)


def log(values: Array) -> Array:
    return _in_kernel(Op.LOG, values)


def _in_kernel(op: Op, *operands: Array | float) -> Array:
    """The operands broadcast."""
    arrays = np.broadcast_arrays(*operands)
    shape, size = arrays[0].shape, arrays[0].size
    if not size:
        return np.zeros(shape)
    runs = Runs(_kernel(op), size, dict(zip(_names(op), map(np.ravel, arrays), strict=True)))
    runs.advance(1)
    return runs["result"].reshape(shape)


@cache
def _kernel(op: Op) -> Kernel:
    program = Program(
        lambda v: {"result": apply(op, *(v[name] for name in _names(op)))},
        state={"result": 1},
        inputs=dict.fromkeys(_names(op), 1),
    )
    return Kernel(program, host().doubles_per_vector)


def _names(op: Op) -> tuple[str, ...]:
    return ("a", "b")[: op.arity]
