"""Give roots, logarithms and factorials their true values, where those are short numbers.

The exponent in 1000^(1/3) is rounded, and so are both logarithms in log(81) / log(3). Even a
perfect `pow` or `log` then misses 10 and 4, and floor or a comparison goes wrong. So a result that
lies within that rounding of a short number becomes that number. The kernel, the doubles and
exported code all run the formulas of this file.
"""

from collections.abc import Callable
from functools import reduce
from operator import mul

from mprk_service.arithmetic.routine import Op, Scalars, T
from mprk_service.arithmetic.vector import Elementwise, Vector, apply, maximum, where

_ROUND_OFF = 2.0**-53
_ROOT_BITS, _LOGARITHM_BITS = 40, 20  # the most significant bits that a short number has
_DENOMINATORS = 2**4 * 3**2 * 5**2 * 7 * 11 * 13 * 17 * 19  # a multiple of 1 to 20, and of 100
_EXACT_DENOMINATOR = 32  # the highest root that a double with an odd factor can have
_LAST_FACTORIAL = 22  # that is a double


def _snapped(x: Vector, bits: int, tolerance: Vector | float) -> Vector:
    # Veltkamp's splitting, in a form that survives a compiler's fusing of products and sums
    shifted = x + x * 2.0 ** (53 - bits)
    short = shifted - (shifted - x)
    return where(abs(short - x) < abs(x) * tolerance, short, x)


def _is_rounded_fraction(exponent: Vector) -> Vector:
    """Whether it stands for a fraction that is no double, such as 1/3 or 0.2."""
    whole, dyadic = exponent * _DENOMINATORS, exponent * _EXACT_DENOMINATOR
    is_fraction = abs(apply(Op.FLOOR, whole + 0.5) - whole) < abs(whole) * (3 * _ROUND_OFF)
    return is_fraction & (apply(Op.FLOOR, dyadic) < dyadic)


def snapped_power(power: Vector, log_of_power: Vector, exponent: Vector) -> Vector:
    """The exponent's round-off reaches the power magnified by the power's logarithm."""
    root = _snapped(power, _ROOT_BITS, (abs(log_of_power) + 2) * _ROUND_OFF)
    return where(_is_rounded_fraction(exponent), root, power)


def snapped_logarithm(quotient: Vector) -> Vector:
    """This is Op.SNAP. Each of the two logarithms may be two units off in its last place."""
    return _snapped(quotient, _LOGARITHM_BITS, 9 * _ROUND_OFF)


def power_by_library(base: Vector, exponent: Vector, raw: Vector) -> Vector:
    """This is Op.POW, given what the C library's pow makes of the operands."""
    return snapped_power(raw, exponent * apply(Op.LOG, abs(base)), exponent)


def snapped_gamma(x: Vector, raw: Vector) -> Vector:
    """This is Op.GAMMA, given an approximation. Factorials are multiplied out."""
    factorial = reduce(mul, (maximum(x - k, 1.0) for k in range(1, _LAST_FACTORIAL)))
    whole = (x <= apply(Op.FLOOR, x)) & (x >= 1) & (x <= _LAST_FACTORIAL + 1)
    return where(whole, factorial, raw)


def on_scalars(scalars: Scalars[T], formula: Callable[..., Vector], *args: T) -> T:
    """One of these formulas, on single numbers of any kind."""
    vectors = Elementwise(scalars)
    result: T = formula(*(vectors.vector([x]) for x in args)).data[0]
    return result
