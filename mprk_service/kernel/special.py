"""The arctangent, the error function and the gamma functions, as inline vector code.

The polynomials are Chebyshev fits, as in `elementary.py`. The gamma functions reflect an argument
below 0, raise one below 8 by their recurrence, and then use Stirling's series.
"""

import math
from functools import reduce
from operator import add, mul

from mprk_service.kernel.elementary import cos, exp, log, sin
from mprk_service.kernel.ir import Lanes

# (atan(r) / r - 1) / r^2 in powers of r^2, for |r| <= tan(pi / 8)
_ATAN = (
    *(-0.3333333333333333, 0.19999999999999798, -0.14285714285658574),
    *(0.11111111105033467, -0.09090908747438506, 0.07692296199967973),
    *(-0.06666421745351814, 0.058788929347181634, -0.052301889934494805),
    *(0.04550384655278787, -0.034539518756678086, 0.01625139658592304),
)
# erf(x) / x in powers of x^2, for |x| <= 1
_ERF = (
    *(1.1283791670955126, -0.37612638903183543, 0.11283791670945006),
    *(-0.02686617064323777, 0.0052239776071164225, -0.0008548325975389692),
    *(0.00012055294904839707, -1.492473690741966e-05, 1.6447424703317362e-06),
    *(-1.6208483801871705e-07, 1.3720064546777686e-08, -7.795898827002142e-10),
)
# exp(x^2) erfc(x) in powers of (x - 2.5) / (x + 2.5), for x in [1, 6.25]
_ERFC = (
    *(0.2108063640611436, -0.37173673394897255, 0.2517131932174515),
    *(-0.12503305237899368, 0.039922539075134954, -0.003993701156260568),
    *(-0.002642365937796532, 0.0008759152043074431, 0.0002283796912927687),
    *(-0.00012887396713519053, -3.41730828022547e-05, 1.859247650445088e-05),
    *(7.487320253404239e-06, -2.224785547829457e-06, -1.5650108640023711e-06),
)
BERNOULLI = (1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730, 7 / 6, -3617 / 510)
"""The Bernoulli numbers B2, B4, ..., of Stirling's series."""
_STIRLING_FROM = 8


def atan(x: Lanes) -> Lanes:
    a, f = x.intrinsic("fabs"), x.function
    near, far = a.compare("olt", math.sqrt(2) - 1), a.compare("ogt", math.sqrt(2) + 1)
    r = near.choose(a, far.choose(-1.0, a - 1) / far.choose(a, a + 1))
    turned = near.choose(0.0, far.choose(f.lanes(math.pi / 2), math.pi / 4))
    return ((r * r * r).fma((r * r).polynomial(_ATAN), r) + turned).intrinsic("copysign", x)


def erf(x: Lanes) -> Lanes:
    a = x.intrinsic("fabs").clamp(0, 6.25)
    tail = (-exp(-a * a)).fma(((a - 2.5) / (a + 2.5)).polynomial(_ERFC), 1.0)
    return a.compare("olt", 1).choose(a * (a * a).polynomial(_ERF), tail).intrinsic("copysign", x)


def _stirling(a: Lanes) -> tuple[Lanes, Lanes]:
    """g and p with gamma(a) = exp(g) / p."""
    small, one = a.compare("olt", _STIRLING_FROM), a.function.lanes(1.0)
    z = small.choose(a + _STIRLING_FROM, a)
    weights = [b / (2 * n * (2 * n - 1)) for n, b in enumerate(BERNOULLI, 1)]
    series = (one / (z * z)).polynomial(weights) / z + (math.log(2 * math.pi) - 1) / 2
    product = reduce(mul, (a + i for i in range(_STIRLING_FROM)))
    return (z - 0.5).fma(log(z) - 1, series), small.choose(product, 1.0)


def _sin_pi(x: Lanes) -> Lanes:
    """sin(pi x), which is exactly 0 at whole numbers."""
    whole = (x + 0.5).intrinsic("floor")
    sine, half = sin((x - whole) * math.pi), whole * 0.5
    return half.intrinsic("floor").compare("oeq", half).choose(sine, -sine)


def gamma(x: Lanes) -> Lanes:
    a, f = x.intrinsic("fabs"), x.function
    logarithm, product = _stirling(a)
    size, sine = exp(logarithm) / product, _sin_pi(x)
    reflected = sine.compare("oeq", 0).choose(math.nan, f.lanes(math.pi) / (a * size * sine))
    return x.compare("olt", 0).choose(reflected, size)


def lgamma(x: Lanes) -> Lanes:
    a, negative = x.intrinsic("fabs"), x.compare("olt", 0)
    logarithm, product = _stirling(a)
    divisor = negative.choose((a / product) * _sin_pi(x).intrinsic("fabs") / math.pi, product)
    result = negative.choose(-logarithm, logarithm) - log(divisor)
    return ((x - 1) * (x - 2)).compare("oeq", 0).choose(0.0, result)


def digamma(x: Lanes) -> Lanes:
    a, one = x.intrinsic("fabs"), x.function.lanes(1.0)
    small = a.compare("olt", _STIRLING_FROM)
    z = small.choose(a + _STIRLING_FROM, a)
    w = one / (z * z)
    series = w * w.polynomial([b / (2 * n) for n, b in enumerate(BERNOULLI, 1)])
    steps = reduce(add, (one / (a + i) for i in range(_STIRLING_FROM)))
    result = log(z) - one / (z * 2) - series - small.choose(steps, 0.0)
    angle = (x - (x + 0.5).intrinsic("floor")) * math.pi
    return x.compare("olt", 0).choose(result + one / a - cos(angle) / sin(angle) * math.pi, result)
