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


def keep_name(plain_name: str) -> str:
    """It takes the place of the ending of a Rosenbrock method."""
    return plain_name.removesuffix("mp").removesuffix("clip") + "keep"


def keeping(plain: Family) -> Family:
    return replace(
        plain,
        name=keep_name(plain.name),
        source=f"{plain.name} with the invariants restored after each Patankar stage (our variant)",
        step=partial(step, plain.step),
        restores=True,
    )


_RODAS_MP = [family for family in rosenbrock.FAMILIES if family.name.endswith("mp")]
FAMILIES = tuple(
    map(keeping, (mpe.MPE, mprk22.MPRK22, mprk43.MPRK43I, mprk43.MPRK43II, mpdec.MPDEC, *_RODAS_MP))
)
