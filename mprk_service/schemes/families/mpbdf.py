"""MPBDF3: a step of MPRK22(1) predicts, and BDF3 in Patankar form corrects.

It follows how Kopecz and Meister describe the scheme of Formaggia and Scotti (2011), whose own
formulas we have not seen. The coefficients are those of the actual times.
"""

from collections.abc import Sequence

from mprk_service.arithmetic.vector import Vector, where
from mprk_service.model.signed import least_unsigned
from mprk_service.schemes.family import Family, Multistep, Past, Step
from mprk_service.schemes.linear.stage import System, weighted_sum


def predict(system: System, y: Vector) -> Step:
    r1 = system.rates(y)
    y2 = system.stage(y, [(1.0, r1)], y)
    return Step(system.stage(y, [(0.5, r1), (0.5, system.rates(y2, 1.0))], y2))


def step(system: System, y: Vector, *, past: Sequence[Past]) -> Step:
    u = predict(system, y).state
    # In units of this step: the last two steps, and how far back their starts lie from its end.
    h1, h2 = (earlier.dt / system.dt for earlier in past)
    d1, d2 = 1 + h1, 1 + h1 + h2
    w = d1 * d2 / (d1 * d2 + d1 + d2)
    weights = w * d2 / (d1 * h1 * h2), w * d1 / (d2 * (h1 + h2) * h2)
    base = y + weighted_sum([(weights[0], y - past[0].y), (weights[1], past[1].y - y)])
    # On steps that grow fast, BDF3 amplifies the round-off in the earlier states' masses.
    kept = system.with_mass_of(y, base)
    corrected = system.stage(kept, [(w, system.rates(u, 1.0))], u)
    return Step(where(least_unsigned(system.problem, base) < 0, u, corrected))


MPBDF3 = Family(
    name="MPBDF3",
    order=2,
    source="After Formaggia and Scotti (2011), as Kopecz and Meister describe it",
    step=step,
    multistep=Multistep(start=predict, depth=lambda order: 2, uniform=False),
)
