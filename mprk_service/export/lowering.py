"""Write out the operations that exported code cannot leave to its language.

Powers, logarithms and factorials are snapped to their exact values, as in the kernel.

No language has digamma, and the C library's lgamma, which Fortran calls too, writes a global.
Both are reflected to a positive argument, and follow Stirling's series where that is large.
"""

import math
from collections.abc import Callable
from functools import partial, reduce

from mprk_service.arithmetic.recorder import Recorder
from mprk_service.arithmetic.routine import Op, Routine
from mprk_service.arithmetic.snapping import (
    on_scalars,
    power_by_library,
    snapped_gamma,
    snapped_logarithm,
)
from mprk_service.arithmetic.vector import Vector, apply, minimum, where
from mprk_service.kernel.special import BERNOULLI

_LARGE = 10  # from here on, seven terms of Stirling's series reach round-off
_BERNOULLI = BERNOULLI[:7]
_log = partial(apply, Op.LOG)


def _series(z: Vector, coefficients: list[float]) -> Vector:
    """The sum of c_k / z^(2k), from k = 1."""
    w = 1 / (z * z)
    return reduce(lambda rest, c: (rest + c) * w, coefficients[-2::-1], coefficients[-1] * w)


def _angle(x: Vector) -> Vector:
    return math.pi * (x - apply(Op.FLOOR, x + 0.5))


def _lgamma(x: Vector) -> Vector:
    z = where(x < 0, 1 - x, x)
    tail = z * _series(z, [b / (2 * k * (2 * k - 1)) for k, b in enumerate(_BERNOULLI, 1)])
    stirling = (z - 0.5) * (_log(z) - 1) + (math.log(2 * math.pi) - 1) / 2 + tail
    value = where(z < _LARGE, _log(abs(apply(Op.GAMMA, minimum(_LARGE, z)))), stirling)
    return where(x < 0, math.log(math.pi) - _log(abs(apply(Op.SIN, _angle(x)))) - value, value)


def _digamma(x: Vector) -> Vector:
    a = where(x < 0, 1 - x, x)
    z = a + _LARGE
    value = _log(z) - 0.5 / z - _series(z, [b / (2 * k) for k, b in enumerate(_BERNOULLI, 1)])
    for k in reversed(range(_LARGE)):
        value = value - 1 / (a + k)
    cotangent = apply(Op.COS, _angle(x)) / apply(Op.SIN, _angle(x))
    return where(x < 0, value - math.pi * cotangent, value)


_WRITTEN_OUT = {Op.LGAMMA: _lgamma, Op.DIGAMMA: _digamma, Op.SNAP: snapped_logarithm}
_SNAPPED: dict[Op, Callable[..., Vector]] = {Op.POW: power_by_library, Op.GAMMA: snapped_gamma}


class _Lowering(Recorder):
    def apply(self, op: Op, *args: int) -> int:
        if op in _WRITTEN_OUT:
            return on_scalars(self, _WRITTEN_OUT[op], *args)
        result = super().apply(op, *args)
        return on_scalars(self, _SNAPPED[op], *args, result) if op in _SNAPPED else result


def lowered(routine: Routine) -> Routine:
    """The same values without those operations. Each slot is written once, and all are used."""
    recorder = _Lowering(routine.n_inputs)
    return recorder.finish(routine.replay(recorder, recorder.inputs))
