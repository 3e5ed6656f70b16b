"""The kernel's own power for an array, where NumPy's would have other bits on another system."""

from functools import cache

import numpy as np

from mprk_service.arithmetic.doubles import Array
from mprk_service.arithmetic.routine import Op
from mprk_service.arithmetic.vector import apply
from mprk_service.kernel.body import Program
from mprk_service.kernel.kernel import Kernel, Runs
from mprk_service.kernel.machine import host


def power(base: float, exponents: Array) -> Array:
    """Of the shape of `exponents`."""
    if not np.size(exponents):
        return exponents
    runs = Runs(_kernel(), np.size(exponents), {"base": base, "exponent": np.ravel(exponents)})
    runs.advance(1)
    return runs["power"].reshape(np.shape(exponents))


@cache
def _kernel() -> Kernel:
    program = Program(
        lambda v: {"power": apply(Op.POW, v["base"], v["exponent"])},
        state={"power": 1},
        inputs={"base": 1, "exponent": 1},
    )
    return Kernel(program, host().doubles_per_vector)
