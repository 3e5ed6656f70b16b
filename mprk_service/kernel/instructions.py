"""Each operation as vector code. Both kinds of kernel use this table, so they round alike."""

from collections.abc import Callable

from mprk_service.arithmetic.routine import Op
from mprk_service.arithmetic.snapping import (
    on_scalars,
    snapped_gamma,
    snapped_logarithm,
    snapped_power,
)
from mprk_service.kernel import elementary, lookup, special
from mprk_service.kernel.ir import Function, Lanes
from mprk_service.kernel.power import power


class _Code:
    """Vector code as a kind of number, for the formulas that all back ends share."""

    def __init__(self, function: Function) -> None:
        self._function = function

    def constant(self, value: float) -> Lanes:
        return self._function.lanes(value)

    def apply(self, op: Op, *args: Lanes) -> Lanes:
        return EMIT[op](*args)


EMIT: dict[Op, Callable[..., Lanes]] = {
    Op.COPY: lambda a: a,
    Op.NEG: Lanes.__neg__,
    Op.ABS: lambda a: a.intrinsic("fabs"),
    Op.SQRT: lambda a: a.intrinsic("sqrt"),
    Op.EXP: elementary.exp,
    Op.EXP2: elementary.exp2,
    Op.LOG: elementary.log,
    Op.SIN: elementary.sin,
    Op.COS: elementary.cos,
    Op.TANH: elementary.tanh,
    Op.LOG2: elementary.log2,
    Op.LOG10: elementary.log10,
    Op.ATAN: special.atan,
    Op.ERF: special.erf,
    Op.GAMMA: lambda a: on_scalars(_Code(a.function), snapped_gamma, a, special.gamma(a)),
    Op.LGAMMA: special.lgamma,
    Op.DIGAMMA: special.digamma,
    Op.FLOOR: lambda a: a.intrinsic("floor"),
    Op.POSITIVE_PART: lambda a: a.compare("olt", 0).choose(0.0, a),
    Op.ADD: Lanes.__add__,
    Op.SUB: Lanes.__sub__,
    Op.MUL: Lanes.__mul__,
    Op.DIV: Lanes.__truediv__,
    Op.POW: lambda a, b: on_scalars(_Code(a.function), snapped_power, *power(a, b), b),
    Op.SNAP: lambda a: on_scalars(_Code(a.function), snapped_logarithm, a),
    Op.MOD: elementary.mod,
    Op.MIN: lambda a, b: a.compare("olt", b).choose(a, b),
    Op.MAX: lambda a, b: a.compare("ogt", b).choose(a, b),
    Op.LESS: lambda a, b: a.compare("olt", b).choose(1.0, 0.0),
    Op.LESS_EQUAL: lambda a, b: a.compare("ole", b).choose(1.0, 0.0),
    Op.LOG2_RATIO: elementary.log2_ratio,
    Op.LOOKUP: lookup.lookup,
    Op.LOCATE: lookup.locate,
    Op.FMA: Lanes.fma,
    Op.SELECT: lambda a, b, c: a.compare("une", 0).choose(b, c),
}
