"""The `keep` families: each Patankar stage is followed by `restore`, so every invariant holds."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from mprk_service.arithmetic.vector import Vector
from mprk_service.schemes.families import mpdec, mpe, mprk22, mprk43, rosenbrock
from mprk_service.schemes.family import Family, Step
from mprk_service.schemes.linear.stage import System


def step(plain_step: Callable[..., Step], system: System, y: Vector, **c: object) -> Step:
    system.restores_stages = True
    return plain_step(system, y, **c)


def keeping(plain: Family) -> Family:
    return replace(
        plain,
        name=plain.name.removesuffix("mp") + "keep",
        source=f"{plain.name} with the invariants restored after each Patankar stage (our variant)",
        step=partial(step, plain.step),
        restores=True,
    )


_RODAS_MP = [family for family in rosenbrock.FAMILIES if family.name.endswith("mp")]
FAMILIES = tuple(
    map(keeping, (mpe.MPE, mprk22.MPRK22, mprk43.MPRK43I, mprk43.MPRK43II, mpdec.MPDEC, *_RODAS_MP))
)
