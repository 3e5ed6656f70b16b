"""BBKS and mBBKS: an explicit step with all reactions slowed by one factor m.

The state is x = y + m change, and m is the product (in mBBKS the geometric mean) of x_j / den_j
over the species that fall. Write m as the share p of the factor `most` that would empty the first
of them, and s = 1 - p. Both p and s are carried, as either may be far below round-off. With each
species' `share` of y_j that `most` would take, the equation is

    p most = (prod(y_j / den_j) prod(1 - share_j p)) ^ power

Newton's method in s is cheap, and solves it in a few rounds on nearly every step. The other steps
start again in logarithms. There the equation is convex in log s, so Newton's method climbs to the
root from below and never passes it.
"""

import math
from functools import partial

from mprk_service.arithmetic.loops import iterate
from mprk_service.arithmetic.routine import GUARD, Op
from mprk_service.arithmetic.vector import Operand, Vector, apply, fma, maximum, minimum, where
from mprk_service.model.signed import if_signed
from mprk_service.schemes.family import Family, Step
from mprk_service.schemes.linear.stage import System, guard

_LN2 = math.log(2)
_LARGEST_FACTOR = 1e100  # stands in for infinity where no species falls
_ROUND_OFF = 1e-16
_MOST_PLAIN_ROUNDS = 8
_PLAIN_RANGE = 1e-100, 1e100  # of s, `most` and the product: beyond it, plain rounds may underflow
_LEAST_PLAIN_S_OF_MEAN = 0.1  # below it, the plain rounds of mBBKS cancel
_START_MARGIN = 1e-9  # in log p, so that round-off cannot put the first guess past the root
_LARGEST_LOG2_RATIO = 490.0  # keeps the first guess of s above the lower guard
_SMALL_MOVE = 0.01  # below it exp(move) - 1 cancels, so two terms of its series are taken
_LAST_MOVE = 1e-9  # of log p and log s; the next would be round-off


def slowed_step(
    y: Vector, change: Vector, den: Vector, *, mean: bool, limiting: Vector | None = None
) -> Vector:
    """y + m change. With `mean`, m is the geometric mean instead of the product.

    `limiting` is the part of the change that decides m, if that is not all of it.
    """
    limiting = change if limiting is None else limiting
    one, falls = y.arithmetic.constant([1.0]), limiting < 0
    speed = maximum((0 - limiting) / y, 0.0)
    fastest = maximum(speed.max(), 1 / _LARGEST_FACTOR)
    first, most = speed >= fastest, 1 / fastest
    later_share = where(first, 0.0, speed * most)
    share = later_share + first
    power = 1 / maximum(falls.sum(), 1.0) if mean else one
    ratios = one if den is y else where(falls, y / guard(den), 1.0)

    p, s, failed = _plain_root(share, later_share, first.sum(), ratios, most, power, mean=mean)
    (p, s, log_start), _ = iterate(
        _first_guess, [p, s, one], [share, ratios, most, power], needed=failed, most=1
    )
    (p_in_logs, s_in_logs), _ = iterate(
        _round_in_logarithms,
        [p, s],
        [share, log_start, most, power],
        needed=failed,
        # Enough for round-off in the hardest of 300,000 random cases, with up to 500 species.
        most=(4 if mean else 5) + y.size.bit_length(),
        polishing=1,
    )
    p, s = where(failed, p_in_logs, p), where(failed, s_in_logs, s)
    return where(share * p < 0.5, fma(p * most, change, y), y * fma(share, s, 1 - share))


def _plain_root(
    share: Vector,
    later_share: Vector,
    n_first: Vector,
    ratios: Vector,
    most: Vector,
    power: Vector,
    *,
    mean: bool,
) -> tuple[Vector, Vector, Vector]:
    """p, s, and the condition that they are not to be trusted.

    The species that empty first are only counted, so that the slope is found without cancelling.
    """
    start = ratios.product()
    at_zero = start, later_share.sum(), n_first, most, power
    (p, s), again = _newton(0.0, 1.0, *at_zero, mean=mean)

    def one_round(
        p: Vector, s: Vector, share: Vector, later_share: Vector, start: Vector, *others: Vector
    ) -> tuple[list[Vector], Vector]:
        left = fma(share, s, 1 - share)
        later = s * (later_share / left).sum()
        return _newton(p, s, start * left.product(), later, *others, mean=mean)

    given = share, later_share, start, n_first, most, power
    (p, s), unfinished = iterate(
        one_round, [p, s], given, needed=again, most=_MOST_PLAIN_ROUNDS, polishing=1
    )
    low, high = _PLAIN_RANGE
    in_range = (p * most > low**0.5) & (start < high**0.5) & (start > low)
    if mean:  # the product is the k-th power of m
        in_range = in_range & (start * fma(share, s, 1 - share).product() > low) & (s <= 1)
    return p, s, unfinished | ~(in_range & (s > (_LEAST_PLAIN_S_OF_MEAN if mean else low)))


def _newton(
    p: Operand,
    s: Operand,
    product: Vector,
    later: Vector,
    n_first: Vector,
    most: Vector,
    power: Vector,
    *,
    mean: bool,
) -> tuple[list[Vector], Vector]:
    """A step of Newton's method in s. `n_first + later` is d log(product) / d log(s)."""
    steepness = n_first + later
    if mean:
        value = apply(Op.EXP2, power * apply(Op.LOG2_RATIO, guard(product), 1.0))
        slope, bend = value * power * steepness, steepness
        rest = slope - value
    else:
        value, slope, bend = product, product * steepness, (n_first - 1) + later
        rest = value * bend
    inverse = 1 / fma(most, s, slope)
    new_p, new_s = fma(p, slope, value * s) * inverse, s * ((rest + most) * inverse)
    move = s - new_s
    # The error that is left, relative to p and to s, is at most about this.
    return [new_p, new_s], steepness * bend * move * move > _ROUND_OFF * s * new_s


def _first_guess(
    p: Vector, s: Vector, _: Vector, share: Vector, ratios: Vector, most: Vector, power: Vector
) -> tuple[list[Vector], Vector]:
    """From prod(1 - share p) >= 1 - p sum(share)."""
    log_start = power * apply(Op.LOG, ratios).sum()
    log_ratio = log_start - apply(Op.LOG, most) - _START_MARGIN
    ratio = apply(Op.EXP2, minimum(log_ratio * (1 / _LN2), _LARGEST_LOG2_RATIO))
    slope = maximum(power * share.sum(), 1.0)
    p, s = (part / fma(ratio, slope, 1.0) for part in (ratio, fma(ratio, slope - 1, 1.0)))
    return [p, s, log_start], p.arithmetic.constant([0.0])


def _round_in_logarithms(
    p: Vector, s: Vector, share: Vector, log_start: Vector, most: Vector, power: Vector
) -> tuple[list[Vector], Vector]:
    left = fma(share, s, 1 - share)
    log_left = apply(Op.LOG2_RATIO, left, 1.0).sum()
    excess = fma(power * _LN2, log_left, log_start) - apply(Op.LOG, p * most)
    move = maximum(excess * p / (s * fma(power * p, (share / left).sum(), 1.0)), 0.0)
    grown = apply(Op.EXP2, move * (1 / _LN2)) - 1
    grown = where(move < _SMALL_MOVE, fma(0.5 * move, move, move), grown)
    shrink = 1 / (1 + grown)
    return [fma(s, grown * shrink, p), maximum(s * shrink, GUARD[0])], move > _LAST_MOVE * p


def _slowed(system: System, y: Vector, change: Vector, den: Vector, *, mean: bool) -> Vector:
    """A signed species is slowed with the others, but slows none."""
    return slowed_step(y, change, den, mean=mean, limiting=if_signed(system.problem, 0.0, change))


def first_order(system: System, y: Vector, *, mean: bool) -> Step:
    return Step(_slowed(system, y, system.dt * system.net_change(system.rates(y)), y, mean=mean))


def second_order(system: System, y: Vector, *, mean: bool) -> Step:
    u = first_order(system, y, mean=mean).state
    both = system.net_change(system.rates(y)) + system.net_change(system.rates(u, 1.0))
    return Step(_slowed(system, y, 0.5 * system.dt * both, u, mean=mean), u)


FAMILIES = tuple(
    Family(f"{name}{order}", order, source, partial(step, mean=mean), adaptive=order == 2)
    for name, mean, source in (
        ("BBKS", False, "Bruggeman, Burchard, Kooi and Sommeijer (2007)"),
        ("mBBKS", True, "Broekhuizen, Rickard, Bruggeman and Meister (2008)"),
    )
    for order, step in ((1, first_order), (2, second_order))
)
