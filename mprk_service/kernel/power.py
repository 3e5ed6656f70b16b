"""x^y as inline vector code. Where the true power is a double, it is the result.

For that, the logarithm and the exponential are carried as pairs of doubles, high + low, which are
good to about 60 bits. Only the last sum rounds. The polynomials are Chebyshev fits.
"""

import math
from typing import TypeAlias

from mprk_service.kernel.elementary import (
    EXP_RANGE,
    LN2,
    ROUNDER,
    split_exponent,
    times_wide_power_of_two,
    with_log_poles,
)
from mprk_service.kernel.ir import Lanes

Pair: TypeAlias = tuple[Lanes, Lanes]
# (2 atanh(s) - 2 s - 2 s^3 / 3) / s^5 in powers of s^2, for |s| <= 0.2
_ATANH_TAIL = (
    *(0.39999999999999997, 0.28571428571435764, 0.22222222218460067, 0.1818181893024613),
    *(0.15384542408802115, 0.13337185364142481, 0.11652734508658597, 0.12196357569827641),
)
# (exp(r) - 1 - r - r^2 / 2) / r^3 for |r| <= log(2) / 2
_EXP_TAIL = (
    *(0.16666666666666669, 0.041666666666666664, 0.008333333333330055, 0.0013888888888886548),
    *(0.00019841269863088255, 2.4801587317169235e-05, 2.7557268406190795e-06),
    *(2.7557282931125736e-07, 2.51004110820149e-08, 2.091125490208877e-09),
)
_TWO_THIRDS = (2 / 3, 3.700743415417188e-17)
_SHORT_LN2 = (0.6931471805598903, 5.497923018708371e-14)  # times an exponent, the first is exact


def _sum(larger: Lanes, smaller: Lanes) -> Pair:
    high = larger + smaller
    return high, (larger - high) + smaller


def _product(a: Lanes, b: Lanes | float) -> Pair:
    high = a * b
    return high, a.fma(b, -high)


def _log(x: Lanes) -> Pair:
    """With x = 2^k (1 + f) and s = f / (2 + f), it is k log(2) + 2 atanh(s)."""
    k, f = split_exponent(x)
    divisor, divisor_low = _sum(x.function.lanes(2.0), f)
    inverse = x.function.lanes(1.0) / divisor
    s = f * inverse
    s_low = (-s).fma(divisor_low, (-s).fma(divisor, f)) * inverse
    square, square_low = _product(s, s)
    cube, cube_low = _product(square, s)
    term, low = _product(cube, _TWO_THIRDS[0])
    low = square_low.fma(s, cube_low).fma(_TWO_THIRDS[0], cube.fma(_TWO_THIRDS[1], low))
    low = s_low.fma(square.polynomial((2.0, 2.0, 2.0)), low)
    high, first_rest = _sum(s + s, term)
    high, second_rest = _sum(k * _SHORT_LN2[0], high)
    low = k.fma(_SHORT_LN2[1], low + first_rest + second_rest)
    return _sum(high, (cube * square).fma(square.polynomial(_ATANH_TAIL), low))


def _exp(high: Lanes, low: Lanes) -> Lanes:
    held = high.clamp(*EXP_RANGE)
    rounded = held.fma(1 / LN2[0], ROUNDER)
    k = rounded - ROUNDER
    r = k.fma(-LN2[0], held)
    r_low = held.compare("oeq", high).choose(k.fma(-LN2[1], low), 0.0)
    half_square, rest = _product(r * 0.5, r)
    total, first_rest = _sum(r.function.lanes(1.0), r)
    total, second_rest = _sum(total, half_square)
    rest = (r * r * r).fma(r.polynomial(_EXP_TAIL), rest + first_rest + second_rest)
    return times_wide_power_of_two(total + r_low.fma(total + rest, rest), rounded)


def power(x: Lanes, y: Lanes) -> Pair:
    """x^y, and the logarithm of its size."""
    base = x.intrinsic("fabs")
    log, log_low = _log(base)
    exponent, exponent_low = _product(with_log_poles(base, log), y)
    size = _exp(exponent, log_low.fma(y, exponent_low))
    whole, even = (v.intrinsic("floor").compare("oeq", v) for v in (y, y * 0.5))
    signed = x.compare("olt", 0).choose(whole.choose(even.choose(size, -size), math.nan), size)
    return y.compare("oeq", 0).choose(1.0, x.compare("oeq", 1).choose(1.0, signed)), exponent
