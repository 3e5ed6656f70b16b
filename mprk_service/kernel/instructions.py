"""Each operation as vector code. Both kinds of kernel use this table, so they round alike."""

from collections.abc import Callable

from mprk_service.arithmetic.routine import Op
from mprk_service.kernel import elementary, lookup, special
from mprk_service.kernel.ir import Lanes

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
    Op.GAMMA: special.gamma,
    Op.LGAMMA: special.lgamma,
    Op.DIGAMMA: special.digamma,
    Op.FLOOR: lambda a: a.intrinsic("floor"),
    Op.POSITIVE_PART: lambda a: a.compare("olt", 0).choose(0.0, a),
    Op.ADD: Lanes.__add__,
    Op.SUB: Lanes.__sub__,
    Op.MUL: Lanes.__mul__,
    Op.DIV: Lanes.__truediv__,
    Op.POW: elementary.power,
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
