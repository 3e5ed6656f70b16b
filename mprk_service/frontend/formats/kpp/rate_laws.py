"""KPP's stock rate laws and `SUN`, as text in our language of expressions.

A law takes the texts of the temperature, the density of air and its own arguments. Each can stand
as an operand without further brackets.
"""

import math
from collections.abc import Callable

_HOUR = "mod(t / 3600, 24)"
SUN = f"where(4.5 <= {_HOUR} <= 19.5, (1 + cos({math.pi} * ((2 * {_HOUR} - 24) / 15)^2)) / 2, 0)"


def _arrhenius(temp: str, a: str, b: str, c: str) -> str:
    """Factors that are 1 are left out."""
    factors = [a]
    if b.strip("(-)") != "0":
        factors.append(f"exp(-{b} / {temp})")
    if c.strip("(-)") != "0":
        factors.append(f"({temp} / 300)^{c}")
    return " * ".join(factors)


def _falloff(low: str, high: str, broadening: str, width: str | None = None) -> str:
    """Troe's form, between the limits at low and at high pressure."""
    ratio = f"{low} / ({high})"
    distance = f"(log10({ratio}) / ({width}))" if width else f"log10({ratio})"
    return f"{low} / (1 + {ratio}) * {broadening}^(1 / (1 + {distance}^2))"


def _ep2(temp: str, air: str, a0: str, c0: str, a2: str, c2: str, a3: str, c3: str) -> str:
    k0, k2, k3 = (_arrhenius(temp, a, c, "0") for a, c in ((a0, c0), (a2, c2), (a3, c3)))
    return f"{k0} + {air} * {k3} / (1 + {air} * {k3} / ({k2}))"


def _ep3(temp: str, air: str, a1: str, c1: str, a2: str, c2: str) -> str:
    return f"{_arrhenius(temp, a1, c1, '0')} + {air} * {_arrhenius(temp, a2, c2, '0')}"


def _fall(temp: str, air: str, *arguments: str) -> str:
    low, high = _arrhenius(temp, *arguments[:3]), _arrhenius(temp, *arguments[3:6])
    return _falloff(f"{air} * {low}", high, arguments[6])


def _jpl(temp: str, air: str, a: str, n: str, b: str, m: str, f: str, width: str = "") -> str:
    return _falloff(f"{air} * {a} * (300 / {temp})^{n}", f"{b} * (300 / {temp})^{m}", f, width)


def _iupac(temp: str, air: str, a: str, n: str, b: str, m: str, f: str) -> str:
    return _jpl(temp, air, a, n, b, m, f, f"0.75 - 1.27 * log10({f})")


LAWS: dict[tuple[str, int], Callable[..., str]] = {
    ("ARR", 3): lambda temp, air, a, b, c: _arrhenius(temp, a, b, c),
    ("ARR_ABC", 3): lambda temp, air, a, b, c: _arrhenius(temp, a, b, c),
    ("ARR_AB", 2): lambda temp, air, a, b: _arrhenius(temp, a, b, "0"),
    ("ARR_AC", 2): lambda temp, air, a, c: _arrhenius(temp, a, "0", c),
    ("EP2", 6): _ep2,
    ("EP3", 4): _ep3,
    ("FALL", 7): _fall,
    ("K3RD_JPL", 6): lambda temp, air, *own: _jpl(temp, *own),
    ("K3RD_IUPAC", 6): lambda temp, air, *own: _iupac(temp, *own),
    # Those of KPP 2, which are given the temperature.
    ("K_3RD", 7): lambda temp, air, *own: _jpl(*own),
    ("K_3RD_IUPAC", 7): lambda temp, air, *own: _iupac(*own),
    ("K_ARR", 3): lambda temp, air, k, b, own: f"{k} * exp({b} * (1 / {own} - 3.354e-3))",
}
"""By name and number of arguments."""
