"""Keep adaptive steps from passing a switch in the state unnoticed.

A step in which a stage or the end lies beyond a switch is tried again, aimed just short of it. So
the run closes in, until it is on a kink within the tolerance, or can cross a jump with a step that
moves the switch's argument by no more than round-off.
"""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

from mprk_service.arithmetic.vector import Vector, maximum, minimum, where
from mprk_service.discontinuities.switch_set import Point, SwitchSet

ROUND_OFF = 1e-13


class Passage(NamedTuple):
    share: Vector
    """Of the step, to try in its place; 1 if it may stand."""
    jumped: Vector


def passage(
    switches: SwitchSet, points: Sequence[Point], scale: Vector, rtol: Vector, bulge: Vector
) -> Passage:
    """`points` run from the step's start over its stages to its end; `scale` is y's size."""
    start, *later = points
    end, arithmetic = later[-1], start.t.arithmetic

    def travel(t: Vector, y: Vector) -> Vector:
        return maximum(*(arithmetic.call(switches.travel, *at, t, y) for at in (start, end)))

    jump = arithmetic.constant(switches.jumps)
    first, mode = (arithmetic.call(r, *start) for r in (switches.arguments, switches.modes))
    low, high = (arithmetic.call(edge, *start) for edge in switches.edges)
    band = travel(abs(end.t), scale) * where(jump, ROUND_OFF, maximum(0.01 * rtol, ROUND_OFF))
    moved = travel(end.t - start.t, reduce(maximum, (abs(p.y - start.y) for p in later)))
    shares, jumps = [], []
    for point in later:
        x = arithmetic.call(switches.arguments, *point)
        crossed = abs(arithmetic.call(switches.modes, *point) - mode) > 0
        gap, change = where(x < first, first - low, high - first), abs(x - first)
        least = minimum(change, moved)
        close = maximum(least <= band, (1 - jump) * (gap <= band))
        # An argument that sits exactly on the edge says nothing about when it got there.
        aim = where((gap > 0) * (gap < change), 0.99 * gap / change, 0.5)
        shares.append(
            where(crossed * (1 - close), minimum(maximum(aim, 0.5 * band / least), 0.9), 1.0)
        )
        jumps.append(crossed * jump)
    unsure = switches.may_hide(start, end, travel(0 * end.t, bulge), band) * (1 - crossed)
    shares.append(where(unsure * (moved > band), 0.5, 1.0))
    return Passage(reduce(minimum, shares).min(), reduce(maximum, jumps).max())
