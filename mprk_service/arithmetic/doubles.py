"""Routines on NumPy doubles."""

from collections.abc import Callable, Sequence
from importlib import import_module
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mprk_service.arithmetic.routine import Op, Routine
from mprk_service.arithmetic.stored import Knots, Stored

Array: TypeAlias = NDArray[np.float64]
Flags: TypeAlias = NDArray[np.bool_]
Indices: TypeAlias = NDArray[np.int64]


def _special(name: str) -> Callable[[Any], Any]:
    """SciPy is slow to import, and few problems need it."""
    return lambda x: getattr(import_module("scipy.special"), name)(x)


_FUNCTIONS: dict[Op, Callable[..., Any]] = {
    Op.NEG: np.negative,
    Op.ABS: np.abs,
    Op.SQRT: np.sqrt,
    Op.EXP: np.exp,
    Op.EXP2: lambda x: np.exp2(np.clip(x, -1010, 1010)),
    Op.LOG: np.log,
    Op.SIN: np.sin,
    Op.COS: np.cos,
    Op.TANH: np.tanh,
    Op.LOG2: np.log2,
    Op.LOG10: np.log10,
    Op.ATAN: np.arctan,
    Op.ERF: _special("erf"),
    Op.GAMMA: _special("gamma"),
    Op.LGAMMA: _special("gammaln"),
    Op.DIGAMMA: _special("digamma"),
    Op.FLOOR: np.floor,
    Op.POSITIVE_PART: lambda a: np.where(a < 0, 0.0, a),
    Op.ADD: np.add,
    Op.SUB: np.subtract,
    Op.MUL: np.multiply,
    Op.DIV: np.divide,
    Op.POW: np.float_power,
    Op.MOD: np.mod,
    Op.MIN: lambda a, b: np.where(a < b, a, b),
    Op.MAX: lambda a, b: np.where(a > b, a, b),
    Op.LESS: lambda a, b: np.where(a < b, 1.0, 0.0),
    Op.LESS_EQUAL: lambda a, b: np.where(a <= b, 1.0, 0.0),
    Op.LOG2_RATIO: lambda a, b: np.log2(np.divide(a, b)),
    Op.LOOKUP: Stored.lookup,
    Op.LOCATE: Knots.locate,
    Op.FMA: lambda a, b, c: a * b + c,
    Op.SELECT: lambda a, b, c: np.where(a != 0, b, c),
}


class Doubles:
    """Floats and arrays that broadcast. Overflow gives infinity and NaN, without a warning."""

    def constant(self, value: float) -> Any:
        return value

    def apply(self, op: Op, *args: Any) -> Any:
        with np.errstate(all="ignore"):
            return _FUNCTIONS[op](*args)


def evaluate(routine: Routine, inputs: Sequence[Array | float], shape: tuple[int, ...]) -> Array:
    """The routine's outputs, with the shape (outputs, *shape)."""
    result = np.empty((len(routine.outputs), *shape))
    for row, value in enumerate(routine.replay(Doubles(), inputs)):
        result[row] = value
    return result
