"""The explicit methods under MPRK43, as baselines: they keep mass, but not the sign."""

from dataclasses import replace

from mprk_service.arithmetic.vector import Vector
from mprk_service.schemes.families.tableaus import case_one, case_two
from mprk_service.schemes.family import Family, Step
from mprk_service.schemes.linear.stage import System


def step(system: System, y: Vector, **c: Vector) -> Step:
    r1 = system.rates(y)
    r2 = system.rates(system.explicit_stage(y, [(c["a21"], r1)]), c["a21"])
    r3 = system.rates(system.explicit_stage(y, [(c["a31"], r1), (c["a32"], r2)]), c["c3"])
    return Step(system.explicit_stage(y, [(c["b1"], r1), (c["b2"], r2), (c["b3"], r3)]))


RK3I = Family(
    name="RK3I",
    order=3,
    source="The tableaus in Kopecz and Meister (2018, third order)",
    step=step,
    parameters=("alpha", "beta"),
    coefficients=case_one,
    region="alpha != 0, beta != 0, alpha != 2/3 and beta != alpha",
    positive=False,
)
RK3II = replace(
    RK3I, name="RK3II", parameters=("gamma",), coefficients=case_two, region="gamma != 0"
)
