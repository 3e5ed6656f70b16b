"""BBKS and mBBKS: an explicit step with all reactions slowed by one factor m.

The state is x = y + m change, and m is the product (in mBBKS the geometric mean) of x_j / den_j
over the species that fall. Write m as the share p of the factor that would empty the first of them,
and s = 1 - p. In logarithms, the equation is convex in log s, so Newton's method climbs to the root
from below and never passes it. Both p and s are carried, as either may be far below round-off.
"""

import math
from functools import partial

from mprk_service.arithmetic.routine import GUARD, Op
from mprk_service.arithmetic.vector import Vector, apply, fma, maximum, minimum, where
from mprk_service.schemes.family import Family, Step
from mprk_service.schemes.linear.stage import System, guard

_LN2 = math.log(2)
_LARGEST_FACTOR = 1e100  # stands in for infinity where no species falls
_START_MARGIN = 1e-9  # in log p, so that round-off cannot put the first guess past the root
_LARGEST_LOG2_RATIO = 490.0  # keeps the first guess of s above the lower guard
_SMALL_MOVE = 0.01  # below it exp(move) - 1 cancels, so two terms of its series are taken


def slowed_step(y: Vector, change: Vector, den: Vector, *, mean: bool) -> Vector:
    """y + m change. With `mean`, m is the geometric mean instead of the product."""
    falls = change < 0
    power = 1 / maximum(falls.sum(), 1.0) if mean else 1.0
    empties = where(falls, y / abs(change), math.inf)
    most = minimum(empties.min(), _LARGEST_FACTOR)
    share = where(empties <= most, 1.0, most / empties)  # of y_j, that the factor `most` would take
    log_start = power * apply(Op.LOG, where(falls, y / guard(den), 1.0)).sum()

    # The first guess, from prod(1 - share p) >= 1 - p sum(share).
    log_ratio = log_start - apply(Op.LOG, most) - _START_MARGIN
    ratio = apply(Op.EXP2, minimum(log_ratio * (1 / _LN2), _LARGEST_LOG2_RATIO))
    slope = maximum(power * share.sum(), 1.0)
    p, s = (part / fma(ratio, slope, 1.0) for part in (ratio, fma(ratio, slope - 1, 1.0)))
    # Enough for round-off in the hardest of 300,000 random cases, with up to 500 species.
    for _ in range((4 if mean else 5) + y.size.bit_length()):
        left = fma(share, s, 1 - share)
        log_left = apply(Op.LOG2_RATIO, left, 1.0).sum()
        excess = fma(power * _LN2, log_left, log_start) - apply(Op.LOG, p * most)
        move = maximum(excess * p / (s * fma(power * p, (share / left).sum(), 1.0)), 0.0)
        grown = apply(Op.EXP2, move * (1 / _LN2)) - 1
        grown = where(move < _SMALL_MOVE, fma(0.5 * move, move, move), grown)
        shrink = 1 / (1 + grown)
        p, s = fma(s, grown * shrink, p), maximum(s * shrink, GUARD[0])
    return where(share * p < 0.5, fma(p * most, change, y), y * fma(share, s, 1 - share))


def first_order(system: System, y: Vector, *, mean: bool) -> Step:
    return Step(slowed_step(y, system.dt * system.net_change(system.rates(y)), y, mean=mean))


def second_order(system: System, y: Vector, *, mean: bool) -> Step:
    u = first_order(system, y, mean=mean).state
    both = system.net_change(system.rates(y)) + system.net_change(system.rates(u, 1.0))
    return Step(slowed_step(y, 0.5 * system.dt * both, u, mean=mean), u)


FAMILIES = tuple(
    Family(f"{name}{order}", order, source, partial(step, mean=mean), adaptive=order == 2)
    for name, mean, source in (
        ("BBKS", False, "Bruggeman, Burchard, Kooi and Sommeijer (2007)"),
        ("mBBKS", True, "Broekhuizen, Rickard, Bruggeman and Meister (2008)"),
    )
    for order, step in ((1, first_order), (2, second_order))
)
