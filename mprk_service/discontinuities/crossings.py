"""Notice when a step passes a switch that depends on the state.

Adaptive runs close in on such a switch from before: a step in which a stage or the end lies beyond
it is tried again, aimed just short of it. That ends when the run is on a kink within the tolerance,
or can cross a jump with a step that moves the switch's argument by no more than round-off.

SciPy's references run through it with every jump held, and then look back along the step.
"""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from mprk_service.arithmetic.doubles import Array, evaluate
from mprk_service.arithmetic.vector import Vector, maximum, minimum, where
from mprk_service.diagnostics import of_runs
from mprk_service.diagnostics.diagnostic import Diagnostic
from mprk_service.discontinuities.switch_set import Point, SwitchSet
from mprk_service.discontinuities.switches import switches_of
from mprk_service.model.problem import Problem

_ON_A_JUMP = 1e-13
"""A state is on a jump if relative changes this small, a few hundred ulp, could carry it over."""
_KINK_SHARE = 0.01
"""The same for a kink, as a share of rtol."""
_ON_A_KINK = 1e-9
"""The same for a reference. The error from missing a kink is about the square of this."""


class Passage(NamedTuple):
    share: Vector
    """The share of the step to try in its place; 1 if it may stand."""
    jumped: Vector
    """Whether a stage or the end lies beyond a jump."""


def passage(
    switches: SwitchSet, points: Sequence[Point], scale: Vector, rtol: Vector, curvature: Vector
) -> Passage:
    """Judge an adaptive step, whose `points` run from its start over its stages to its end.

    `scale` is each species' size. `curvature` bounds how far its slope varies, times the step.
    """
    start, *later = points
    end, arithmetic = later[-1], start.t.arithmetic

    def reach(t: Vector, y: Vector) -> Vector:
        return maximum(*(arithmetic.call(switches.reach, *at, t, y) for at in (start, end)))

    is_jump = arithmetic.constant(switches.jumps)
    first, mode = (arithmetic.call(r, *start) for r in (switches.arguments, switches.modes))
    low, high = (arithmetic.call(edge, *start) for edge in switches.edges)
    nearness = where(is_jump, _ON_A_JUMP, maximum(_KINK_SHARE * rtol, _ON_A_JUMP))
    band = reach(abs(end.t), scale) * nearness
    moved = reach(end.t - start.t, reduce(maximum, (abs(p.y - start.y) for p in later)))
    shares, jumps = [], []
    for point in later:
        x = arithmetic.call(switches.arguments, *point)
        crossed = abs(arithmetic.call(switches.modes, *point) - mode) > 0
        gap, change = where(x < first, first - low, high - first), abs(x - first)
        distance = minimum(change, moved)
        close = (distance <= band) | (~is_jump & (gap <= band))
        # An argument that sits exactly on the edge says nothing about when it got there.
        aim = where((gap > 0) & (gap < change), 0.99 * gap / change, 0.5)
        shorter = minimum(maximum(aim, 0.5 * band / distance), 0.9)
        shares.append(where(crossed & ~close, shorter, 1.0))
        jumps.append(crossed & is_jump)
    may_return = switches.may_cross_and_return(start, end, reach(0 * end.t, curvature), band)
    shares.append(where(may_return & ~crossed & (moved > band), 0.5, 1.0))
    return Passage(reduce(minimum, shares).min(), reduce(maximum, jumps).any())


class HeldModes(NamedTuple):
    """Each switch's mode where a reference last started, and the edges of that mode."""

    modes: Vector
    low: Vector
    high: Vector


class Hindsight(NamedTuple):
    """What a part of a reference's step has passed. Each is one condition."""

    jump: Vector
    """A jump that changes the rates."""
    switch: Vector
    """Any switch, by more than round-off."""
    unsure: Vector
    """Perhaps one that it has left again."""


def look_back(
    problem: Problem, held: HeldModes, start: Point, halfway: Vector, end: Point, floor: Vector
) -> Hindsight:
    """`halfway` is the state between the points, and `floor` each species' negligible size."""
    switches, arithmetic = switches_of(problem).in_state, end.t.arithmetic
    call, is_jump = arithmetic.call, arithmetic.constant(switches.jumps)
    scale = abs(end.y) + floor
    band = call(switches.reach, *end, abs(end.t), scale) * where(is_jump, _ON_A_JUMP, _ON_A_KINK)
    x = call(switches.arguments, *end)
    beyond = maximum(held.low - x, x - held.high) > band

    # Within round-off of its edge, a jump counts only if it changes the rates.
    mode_differs = (is_jump & (abs(call(switches.modes, *end) - held.modes) > 0)).any()
    change = call(problem.rates, *end) - call(switches.held_rates, *end, held.modes)
    harmless = problem.duration * abs(call(problem.net_change, change)) <= _ON_A_KINK * scale
    curvature = call(switches.reach, *end, 0 * end.t, 8 * abs(halfway - 0.5 * (start.y + end.y)))
    return Hindsight(
        jump=mode_differs & ~harmless.all(),
        switch=beyond.any(),
        unsure=switches.may_cross_and_return(start, end, curvature, band).any(),
    )


def chatter(problem: Problem, t: float, parameters: Array, y: Array) -> Diagnostic:
    """For a state that is caught on a jump. It names the flow whose jump is nearest."""
    switches, point = switches_of(problem).in_state, [t, *parameters, *y]
    x, low, high = (evaluate(r, point, ()) for r in (switches.arguments, *switches.edges))
    sizes = np.abs(y) + _ON_A_KINK * np.abs(y).max()
    reach = evaluate(switches.reach, [*point, abs(t), *sizes], ())
    with np.errstate(all="ignore"):
        distance = np.where(switches.jumps, np.minimum(x - low, high - x) / reach, np.inf)
    nearest = switches.members[int(np.nan_to_num(distance, nan=np.inf).argmin())]
    return of_runs.CHATTER(t=t, flow=problem.flow_name(nearest.flow))
