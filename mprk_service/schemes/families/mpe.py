"""The first-order schemes."""

from functools import partial

from mprk_service.arithmetic.vector import Vector
from mprk_service.schemes.family import Family, Step
from mprk_service.schemes.linear.stage import System


def step(system: System, y: Vector, *, ncs: bool = False) -> Step:
    return Step(system.stage(y, [(1.0, system.rates(y))], y, ncs=ncs))


PE = Family("PE", 1, "Patankar (1980)", partial(step, ncs=True), conservative=False)
MPE = Family("MPE", 1, "Burchard, Deleersnijder and Meister (2003)", step)
