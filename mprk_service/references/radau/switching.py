"""How Radau's steps pass a switch in the state.

They close in on it from before, as adaptive runs do. Every jump is held in its mode meanwhile, so
that Newton's method sees smooth rates. After a jump the lane counts its time anew, in new modes.
"""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

from mprk_service.arithmetic.vector import Vector, maximum, where
from mprk_service.discontinuities.crossings import HeldModes, look_back, passage
from mprk_service.discontinuities.switch_set import Point
from mprk_service.discontinuities.switches import switches_of
from mprk_service.kernel.body import Values
from mprk_service.model.problem import Problem
from mprk_service.references.radau.collocation import NODES, STAGES

_LONGEST_OVER_JUMP = 1e-12  # of the time span: a held mode is wrong for up to that long
_SHARE_OVER_JUMP = 0.1  # of a longer step, for the next try
_NEARNESS_BY_RTOL = 1e11
_MARGIN = 2  # the path may stray further from its chord between the stages than at them


class SwitchVerdict(NamedTuple):
    share: Vector
    """The share of the step to try in its place; 1 if it may stand."""
    jumped: Vector
    passed: Vector
    """Whether it ends clearly beyond a switch, seen from where the modes were taken."""


def switching_state(problem: Problem) -> dict[str, int]:
    """The held modes; the step to try near a switch, or 0; and when the first was passed."""
    count = len(switches_of(problem).in_state)
    return dict.fromkeys(HeldModes._fields, count) | {"aim": 1, "first_crossing": 1}


def hold_modes(problem: Problem, v: Values, start: Point) -> dict[str, Vector]:
    """They are taken anew wherever the time is counted anew."""
    switches, call = switches_of(problem).in_state, start.t.arithmetic.call
    routines = zip(HeldModes._fields, (switches.modes, *switches.edges), strict=True)
    return {name: where(v["elapsed"], v[name], call(each, *start)) for name, each in routines}


def judge_switches(problem: Problem, v: Values, points: Sequence[Point]) -> SwitchVerdict:
    """For a step whose `points` are its start and its stages, the last of which is its end."""
    start, *inner, end = points
    bends = (
        abs(point.y - start.y - share * (end.y - start.y)) * (_MARGIN / (share * (1 - share)))
        for share, point in zip(NODES.tolist(), inner, strict=False)
    )
    # Closer than adaptive runs, and closer than the rougher solve, so that the two show this error.
    scale = (maximum(abs(start.y), abs(end.y)) + v["floor"]) * (v["rtol"] * _NEARNESS_BY_RTOL)
    switches = switches_of(problem).in_state
    share, jumped = passage(switches, points, scale, v["rtol"], reduce(maximum, bends))
    held = HeldModes(*(v[name] for name in HeldModes._fields))
    behind = look_back(problem, held, start, inner[STAGES // 2].y, end, v["floor"])
    too_long = behind.jump & (v["dt"] > _LONGEST_OVER_JUMP * problem.duration)
    share = where(too_long & (share >= 1), _SHARE_OVER_JUMP, share)
    return SwitchVerdict(share, jumped, behind.jump | behind.switch)
