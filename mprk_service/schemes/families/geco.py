"""GeCo1 and GeCo2: an explicit step, shortened by a factor phi so that no species runs out.

They are our reconstruction. We have not seen the paper.
"""

from mprk_service.arithmetic.routine import GUARD, Op
from mprk_service.arithmetic.vector import Vector, apply, fma, maximum
from mprk_service.model.flow_sums import flow_sums
from mprk_service.model.signed import clipped, if_signed
from mprk_service.schemes.family import Family, Step
from mprk_service.schemes.linear.stage import System, guard


def phi(system: System, loss: Vector, y: Vector) -> Vector:
    """(1 - exp(-x)) / x at x = dt sum(loss / y), written with tanh so that nothing cancels."""
    x = maximum(GUARD[0], system.dt * if_signed(system.problem, 0.0, loss / guard(y)).sum())
    tanh = apply(Op.TANH, 0.5 * x)
    return 2 * tanh / ((1 + tanh) * x)


def _shortening(system: System, y: Vector) -> Vector:
    outflows = y.arithmetic.call(flow_sums(system.problem, leaving=True), system.rates(y))
    return phi(system, outflows, y)


def first_order(system: System, y: Vector) -> Step:
    new = fma(system.dt * _shortening(system, y), system.net_change(system.rates(y)), y)
    return Step(clipped(system.problem, new))  # only round-off can be negative


def second_order(system: System, y: Vector) -> Step:
    u, f = first_order(system, y).state, system.net_change(system.rates(y))
    g = f + system.net_change(system.rates(u, 1.0))
    w = 2 * _shortening(system, y) * f - g
    new = fma(0.5 * system.dt * phi(system, maximum(0.0, w), y), g, y)
    return Step(clipped(system.problem, new), u)


_SOURCE = "Our reconstruction of Martiradonna, Colonna and Diele (2020)"
FAMILIES = (
    Family("GeCo1", 1, _SOURCE, first_order),
    Family("GeCo2", 2, _SOURCE, second_order, adaptive=True),
)
