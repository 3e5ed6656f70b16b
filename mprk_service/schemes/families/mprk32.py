"""A second-order scheme with three stages and no powers in its denominators."""

from mprk_service.arithmetic.vector import Vector
from mprk_service.schemes.family import Family, Step
from mprk_service.schemes.linear.stage import System


def step(system: System, y: Vector) -> Step:
    r1 = system.rates(y)
    u = system.stage(y, [(1.0, r1)], y)
    r2 = system.rates(u, 1.0)
    r3 = system.rates(system.stage(y, [(1 / 4, r1), (1 / 4, r2)], u), 0.5)
    return Step(system.stage(y, [(1 / 6, r1), (1 / 6, r2), (2 / 3, r3)], u), u)


MPRK32 = Family("MPRK32", 2, "Torlo, Öffner and Ranocha (2022)", step, adaptive=True)
