"""The third-order schemes MPRK43I(alpha, beta) and MPRK43II(gamma).

The last denominator, sigma, must be of second order but need not keep mass. MPRK33 takes it from a
non-conservative stage, which saves a linear solve.
"""

from dataclasses import replace
from functools import partial

from mprk_service.arithmetic.doubles import Array
from mprk_service.arithmetic.vector import Operand, Vector
from mprk_service.schemes.families.tableaus import NEAR_POLE, case_one, case_two
from mprk_service.schemes.family import Family, Step
from mprk_service.schemes.linear.stage import System, blend


def with_patankar_weights(tableau: dict[str, Array]) -> dict[str, Array]:
    a21, p = tableau["a21"], 3 * tableau["a21"] * tableau["c3"] * tableau["b3"]
    return tableau | {"s1": 1 - 1 / (2 * a21), "s2": 1 / (2 * a21), "1/p": 1 / p, "1/q": 1 / a21}


def step(
    system: System, y: Vector, *, ncs: bool = False, ncs_sigma: bool = False, **c: Operand
) -> Step:
    r1 = system.rates(y)
    y2 = system.stage(y, [(c["a21"], r1)], y, ncs=ncs)
    r2 = system.rates(y2, c["a21"])
    y3 = system.stage(y, [(c["a31"], r1), (c["a32"], r2)], blend(y, y2, c["1/p"]), ncs=ncs)
    sigma = system.stage(y, [(c["s1"], r1), (c["s2"], r2)], blend(y, y2, c["1/q"]), ncs=ncs_sigma)
    r3 = system.rates(y3, c["c3"])
    return Step(system.stage(y, [(c["b1"], r1), (c["b2"], r2), (c["b3"], r3)], sigma), sigma)


def beta_range(alpha: float) -> tuple[float, float]:
    """The feasible values of beta in case I, for alpha >= 1/2."""
    parabola = 3 * alpha * (1 - alpha)
    if alpha < 2 / 3:
        return 2 / 3, parabola
    return max(parabola, (3 * alpha - 2) / (6 * alpha - 3)), 2 / 3


def _advice(alpha: float, beta: float) -> str:
    if alpha < 1 / 2:
        return "alpha must be at least 1/2"
    if abs(alpha - 2 / 3) <= NEAR_POLE:
        return "case I does not exist at alpha = 2/3; MPRK43II covers alpha = beta = 2/3"
    low, high = ("2/3" if end == 2 / 3 else f"{end:.6g}" for end in beta_range(alpha))
    return f"at alpha = {alpha:.6g} the feasible range is {low} <= beta <= {high}"


MPRK43I = Family(
    name="MPRK43I",
    order=3,
    source="Kopecz and Meister (2018, third order)",
    step=step,
    parameters=("alpha", "beta"),
    coefficients=lambda alpha, beta: with_patankar_weights(case_one(alpha, beta)),
    region="2/3 <= beta <= 3 alpha (1 - alpha) for 1/2 <= alpha < 2/3; "
    "max(3 alpha (1 - alpha), (3 alpha - 2) / (6 alpha - 3)) <= beta <= 2/3 for alpha > 2/3",
    advice=_advice,
    adaptive=True,
    exponents=("1/p", "1/q"),
)
MPRK43II = replace(
    MPRK43I,
    name="MPRK43II",
    parameters=("gamma",),
    coefficients=lambda gamma: with_patankar_weights(case_two(gamma)),
    region="3/8 <= gamma <= 3/4",
    advice=None,
)
MPRK43INCS = replace(MPRK43I, name="MPRK43Incs", step=partial(step, ncs=True))
MPRK43IINCS = replace(MPRK43II, name="MPRK43IIncs", step=partial(step, ncs=True))
MPRK33 = tuple(
    replace(
        family,
        name=family.name.replace("43", "33"),
        source="MPRK43 with a non-conservative last denominator (our variant)",
        step=partial(family.step, ncs_sigma=True),
    )
    for family in (MPRK43I, MPRK43INCS, MPRK43II, MPRK43IINCS)
)
