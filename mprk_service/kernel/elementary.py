"""Elementary functions as inline vector code; LLVM's own would call libm lane by lane.

Each reduces its argument and applies a Chebyshev fit (mpmath's `chebyfit`) on the stated range.
"""

import math
from collections.abc import Callable

from mprk_service.arithmetic.operations import LARGEST_EXP2
from mprk_service.kernel.ir import Lanes

# (exp(r) - 1 - r) / r^2 for |r| <= log(2) / 2
_EXP = (
    *(0.5000000000000001, 0.16666666666666669, 0.04166666666662413, 0.008333333333330062),
    *(0.0013888888917213717, 0.00019841269863053618, 2.4801521295954376e-05),
    *(2.7557268459997064e-06, 2.7620088445409746e-07, 2.510038549551032e-08),
)
# (2 atanh(s) / s - 2) / s^2 in powers of s^2, for |s| <= 0.2
_ATANH = (
    *(0.6666666666666666, 0.4000000000000794, 0.28571428567275936, 0.2222222304835159),
    *(0.18181737626302938, 0.15388867805613718, 0.13209708242059462, 0.13609030262858499),
)
# 2^r for |r| <= 1/2
_EXP2 = (
    *(1.0, 0.6931471805599453, 0.24022650695910097, 0.0555041086648216, 0.009618129107606888),
    *(0.0013333558146416936, 0.0001540353044173605, 1.525273382983612e-05, 1.321544258792169e-06),
    *(1.0178062445845774e-07, 7.072585949269223e-09, 4.4549605981865186e-10),
)
# 2 atanh(s) / (s log(2)) in powers of s^2, for |s| <= 0.2
_ATANH2 = (
    *(2.8853900817779268, 0.9617966939261012, 0.5770780162897531, 0.4121985962411068),
    *(0.32059761439629403, 0.2623761241235996, 0.2199728043635776, 0.22198752919751308),
)
# (sin(r) / r - 1) / r^2 and (cos(r) - 1) / r^2 in powers of r^2, for |r| <= pi / 4
_SIN = (
    *(-0.16666666666666666, 0.008333333333333331, -0.00019841269841265017, 2.755731921930192e-06),
    *(-2.5052106219521895e-08, 1.6058529572267877e-10, -7.586576588171073e-13),
)
_COS = (
    *(-0.5, 0.04166666666666664, -0.0013888888888880693, 2.4801587293630193e-05),
    *(-2.7557315544387844e-07, 2.087588326175103e-09, -1.1367793938832811e-11),
)
# Each as a sum of doubles, for more digits than one holds
LN2 = (0.6931471805599453, 2.3190468138462996e-17)
_LOG10_OF_2 = (0.3010299956639812, -2.8037281277851704e-18)
_HALF_PI = (1.5707963267948966, 6.123233995736766e-17, -1.4973849048591698e-33)
ROUNDER = 1.5 * 2**52  # adding it rounds to a whole number, which lands in the lowest bits
_MANTISSA = 52  # bits
_NEARLY_SUBNORMAL = 1e-300  # a logarithm scales smaller numbers up, to read their exponent
_LARGEST_ANGLE = 1e15  # beyond it the reduction is wrong, and doubles are much of a turn apart
EXP_RANGE = -750, 710  # beyond it, exp is 0 or infinite
EXP2_REACH, LOG2_REACH = 0.49, 0.11
"""Within these, of x and of s, the reductions of `exp2` and `log2_ratio` change nothing."""


def _reduce(x: Lanes, period: tuple[float, ...]) -> tuple[Lanes, Lanes]:
    """x = k * period + r. Gives k + ROUNDER, and r."""
    rounded = x.fma(1 / period[0], ROUNDER)
    k = rounded - ROUNDER
    for part in period:
        x = k.fma(-part, x)
    return rounded, x


def _times_power_of_two(x: Lanes, rounded: Lanes) -> Lanes:
    return x.bitwise("add", rounded.bitwise("shl", _MANTISSA))


def exp2(x: Lanes) -> Lanes:
    """For blends. In base 2 the reduction is one exact subtraction."""
    x = x.clamp(-LARGEST_EXP2, LARGEST_EXP2)
    rounded = x + ROUNDER
    return _times_power_of_two((x - (rounded - ROUNDER)).polynomial(_EXP2), rounded)


def exp2_near(x: Lanes) -> Lanes:
    """`exp2` for |x| below EXP2_REACH."""
    return x.polynomial(_EXP2)


def times_wide_power_of_two(x: Lanes, rounded: Lanes) -> Lanes:
    """In two factors, so that each is a normal number even where the result is not."""
    k, one = rounded - ROUNDER, x.function.lanes(1.0)
    half = k.fma(0.5, ROUNDER)
    first, second = (_times_power_of_two(one, n) for n in (half, rounded - (half - ROUNDER)))
    return x * first * second


def exp(x: Lanes) -> Lanes:
    rounded, r = _reduce(x.clamp(*EXP_RANGE), LN2)
    return times_wide_power_of_two(r.polynomial((1.0, 1.0, *_EXP)), rounded)


def _exponent_gap(a: Lanes, b: Lanes) -> tuple[Lanes, Lanes]:
    """A whole k with a / (b 2^k) in [2/3, 3/2], from the bit patterns; and b 2^k."""
    gap = a.bitwise("sub", b).bitwise("add", 1 << _MANTISSA - 1).bitwise("and", -1 << _MANTISSA)
    k = gap.bitwise("ashr", _MANTISSA).bitwise("add", a.function.lanes(ROUNDER)) - ROUNDER
    return k, b.bitwise("add", gap)


def log2_ratio(a: Lanes, b: Lanes) -> Lanes:
    """log2(a / b) = k + 2 atanh(s) / log(2), with one division in all."""
    k, scaled = _exponent_gap(a, b)
    s = (a - scaled) / (a + scaled)
    return s.fma((s * s).polynomial(_ATANH2), k)


def log2_ratio_near(a: Lanes, b: Lanes) -> tuple[Lanes, Lanes]:
    """`log2_ratio`, and its s = (a - b) / (a + b). It is right for |s| below LOG2_REACH."""
    s = (a - b) / (a + b)
    return s * (s * s).polynomial(_ATANH2), s


def split_exponent(x: Lanes) -> tuple[Lanes, Lanes]:
    """A whole k and a small f with x = 2^k (1 + f), for a positive and finite x."""
    one, tiny = x.function.lanes(1.0), x.compare("olt", _NEARLY_SUBNORMAL)
    normal = tiny.choose(x * 2.0**64, x)
    k, power = _exponent_gap(normal, one)
    return tiny.choose(k - 64, k), normal.bitwise("sub", power).bitwise("add", one) - 1


def with_log_poles(x: Lanes, logarithm: Lanes) -> Lanes:
    """The logarithm of x, put right where x is not positive and finite."""
    result = x.compare("olt", math.inf).choose(logarithm, x)
    return x.compare("ogt", 0).choose(result, x.compare("oeq", 0).choose(-math.inf, math.nan))


def _logarithm(x: Lanes, combine: Callable[[Lanes, Lanes], Lanes]) -> Lanes:
    """With x = 2^k m and m near 1, `combine` gets k and log(m)."""
    k, f = split_exponent(x)
    s = f / (f + 2)
    z = s * s
    # 2 s = f - s f, which leaves the rounding of s to the small term.
    return with_log_poles(x, combine(k, s.fma(z.fma(z.polynomial(_ATANH), -f), f)))


def log(x: Lanes) -> Lanes:
    return _logarithm(x, lambda k, rest: k.fma(LN2[0], k.fma(LN2[1], rest)))


def log2(x: Lanes) -> Lanes:
    return _logarithm(x, lambda k, rest: rest.fma(1 / LN2[0], k))


def log10(x: Lanes) -> Lanes:
    """Whole at the powers of ten, as floor(log10(x)) needs."""
    high, low = _LOG10_OF_2
    return _logarithm(x, lambda k, rest: k.fma(high, k.fma(low, rest * math.log10(math.e))))


def sin(x: Lanes, quarter_turns: int = 0) -> Lanes:
    rounded, r = _reduce(x, _HALF_PI)
    quadrant, z = rounded + quarter_turns, r * r
    sine, cosine = (r * z).fma(z.polynomial(_SIN), r), z.polynomial((1.0, *_COS))
    odd = quadrant.bitwise("shl", 63).bitwise("lshr", 1).compare("one", 0)
    sign = quadrant.bitwise("lshr", 1).bitwise("shl", 63)
    result = odd.choose(cosine, sine).bitwise("xor", sign)
    return x.intrinsic("fabs").compare("olt", _LARGEST_ANGLE).choose(result, math.nan)


def cos(x: Lanes) -> Lanes:
    return sin(x, quarter_turns=1)


def tanh(x: Lanes) -> Lanes:
    rounded, r = _reduce((x.intrinsic("fabs") * 2).clamp(0, 40), LN2)
    power = _times_power_of_two(x.function.lanes(1.0), rounded)
    expm1 = (r * r).fma(r.polynomial(_EXP), r).fma(power, power - 1)
    return (expm1 / (expm1 + 2)).intrinsic("copysign", x)


def mod(x: Lanes, y: Lanes) -> Lanes:
    """The remainder of x / y, with the sign of y."""
    rest = (-(x / y).intrinsic("floor")).fma(y, x)
    return (rest * y).compare("olt", 0).choose(rest + y, rest)
