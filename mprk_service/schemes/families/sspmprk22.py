"""The second-order schemes in strong-stability-preserving form, SSPMPRK22(alpha, beta)."""

from mprk_service.arithmetic.doubles import Array
from mprk_service.arithmetic.vector import Operand, Vector
from mprk_service.schemes.family import Family, Step
from mprk_service.schemes.linear.stage import System


def coefficients(alpha: Array, beta: Array) -> dict[str, Array]:
    b21 = 1 / (2 * beta)
    b20 = 1 - b21 - alpha * beta
    tau = 1 + alpha * beta**2 / (b20 + b21)
    weights = {"a20": 1 - alpha, "a21": alpha, "b10": beta, "b20": b20, "b21": b21}
    return weights | {"s": tau / beta, "tau": tau}


def step(system: System, y: Vector, **c: Operand) -> Step:
    r1 = system.rates(y)
    y2 = system.stage(y, [(c["b10"], r1)], y)
    r2 = system.rates(y2, c["b10"])
    den = system.blend(y, y2, c["s"])
    new = system.stage(c["a20"] * y + c["a21"] * y2, [(c["b20"], r1), (c["b21"], r2)], den)
    return Step(new, y + (system.guard(den) - y) / c["tau"])


SSPMPRK22 = Family(
    name="SSPMPRK22",
    order=2,
    source="Huang and Shu (2019)",
    step=step,
    parameters=("alpha", "beta"),
    coefficients=coefficients,
    region="0 <= alpha <= 1, beta > 0 and alpha beta + 1 / (2 beta) <= 1",
    adaptive=True,
    exponents=("s",),
)
