"""The second-order schemes MPRK22(alpha)."""

from dataclasses import replace
from functools import partial

from mprk_service.arithmetic.doubles import Array
from mprk_service.arithmetic.vector import Operand, Vector
from mprk_service.schemes.family import Family, Step
from mprk_service.schemes.linear.stage import System


def coefficients(alpha: Array) -> dict[str, Array]:
    return {"a21": alpha, "b1": 1 - 1 / (2 * alpha), "b2": 1 / (2 * alpha), "e": 1 / alpha}


def step(system: System, y: Vector, *, ncs: bool = False, **c: Operand) -> Step:
    r1 = system.rates(y)
    y2 = system.stage(y, [(c["a21"], r1)], y, ncs=ncs)
    r2 = system.rates(y2, c["a21"])
    den = system.blend(y, y2, c["e"])
    return Step(system.stage(y, [(c["b1"], r1), (c["b2"], r2)], den), system.guard(den))


MPRK22 = Family(
    name="MPRK22",
    order=2,
    source="Kopecz and Meister (2018, second order)",
    step=step,
    parameters=("alpha",),
    coefficients=coefficients,
    region="alpha >= 1/2",
    adaptive=True,
    exponents=("e",),
)
MPRK22NCS = replace(MPRK22, name="MPRK22ncs", step=partial(step, ncs=True))
