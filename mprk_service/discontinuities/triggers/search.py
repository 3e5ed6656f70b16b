"""Find the first instant within a step: where an argument meets an edge, or an event is due.

A loop shows each step to `judge` before it accepts it. If the step may not stand, the loop tries
the length `probe` from the same start. So the search is for a root of the scheme's own result as a
function of its step, which costs no order; and a probe that finds nothing leaves no trace.

The root is closed in between the longest probe that is clear, and the shortest that has crossed.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

from mprk_service.arithmetic.routine import Op, Routine
from mprk_service.arithmetic.vector import Vector, apply, maximum, minimum, where
from mprk_service.discontinuities.instants import instant_width, just_after
from mprk_service.discontinuities.switch_set import Point
from mprk_service.discontinuities.triggers.edges import (
    ON_AN_EDGE,
    edges_of,
    finite_or_zero,
    is_number,
)
from mprk_service.model.flow_sums import flow_sums
from mprk_service.model.problem import Problem

UNRESOLVED = 1e-8
"""Of the state and of the time. Firings that come ever closer are given up at this distance, well
before round-off would let a ball fall through its floor."""

_BRISK = 1e-9  # of the time span; an argument moves if it passes its own round-off that soon
_TOGETHER = 10  # times the round-off: edges that are this near at an instant belong to it
_NEAR_AT_THE_END = 1000  # likewise, so that all references agree on an event at the very end
_FAR_BEYOND = 1e6  # likewise; an argument that leaps further has passed a pole, not the edge
_STIFF_TURNOVERS = 10  # in one step; then slopes are mostly noise
_STIFF_BEND = 0.1  # of its size: how far such an argument is taken to bend at most
_MOST_AIMED, _MOST_FOR_BENDS, _MOST_FOR_DOUBTS = 16, 40, 100  # probes of one step


class StepEnd(NamedTuple):
    t: Vector
    y: Vector
    rates: Vector


class Verdict(NamedTuple):
    stands: Vector
    """Whether the step is to be accepted."""
    at_instant: Vector
    """Whether it then ends at an instant, where the agenda must be carried out."""
    state: dict[str, Vector]
    """The next values of `search_state`."""


SHARED_BY_EDGE = ("edge.positions", "edge.arguments", "edge.band")
SHARED = (*SHARED_BY_EDGE, "edge.blur", "is_just_after", "next_due")
"""The vectors that both the search and the agenda use. `edge.blur` is the time in which the edges
of an instant pass what is `UNRESOLVED`. An instant `is_just_after` another if an edge was left."""


def search_state(problem: Problem) -> dict[str, int]:
    """The names and sizes of its vectors, of which the agenda sets the `SHARED` ones. The others
    start at 0, and `probe` is 0 between searches."""
    if not problem.has_triggers:
        return {"probe": 1}
    scalars = ("probe", "search.probes", "search.length", "search.clear", "search.crossed")
    by_edge = ("search.crossed_x", "search.heading", "search.bend", *SHARED_BY_EDGE)
    state = dict.fromkeys((*scalars, *SHARED), 1) | dict.fromkeys(by_edge, edges_of(problem).size)
    return state | {"search.clear_y": len(problem.species)}


def judge(
    problem: Problem,
    v: Mapping[str, Vector],
    ends: tuple[StepEnd, StepEnd],
    dt: Vector,
    sound: Vector,
) -> Verdict:
    """Of a step of the length dt. If the loop itself does not find it `sound`, the search ends."""
    if not problem.has_triggers:  # the loops land on events with `at` by themselves
        is_due = v["next_due"] <= ends[1].t + instant_width(problem, ends[1].t)
        return Verdict(sound, sound & is_due, {})
    step = _Step(problem, v, ends, dt)
    search = _Search(v, step)
    too_long = (v["search.probes"] <= 0) & (step.horizon < dt - step.instant)
    stands = sound & ~too_long & search.may_end
    goes_on = sound & ~stands

    positions = search.positions()
    moved = ~(abs(positions - step.positions) <= 0) & (is_number(positions) | step.is_placed)
    is_due = v["next_due"] <= step.end.t + step.instant
    blur = where(moved & step.is_brisk(step.speed), UNRESOLVED * step.size / step.speed, 0.0)
    landed = {
        "edge.positions": positions,
        "edge.arguments": step.x,
        "edge.band": step.band,
        "edge.blur": blur.max(),
        "is_just_after": step.has_left.any(),
    }
    state = {name: where(stands, x, v[name]) for name, x in landed.items()} | search.state
    state["next_due"] = v["next_due"]
    state["probe"] = where(goes_on, where(too_long, step.horizon, search.next_probe()), 0.0)
    state["search.probes"] = where(goes_on & ~too_long, v["search.probes"] + 1, 0.0)
    return Verdict(stands, stands & (moved.any() | is_due), state)


class _Step:
    """The arguments over one step, and their edges. Most vectors have an entry for each."""

    def __init__(
        self, problem: Problem, v: Mapping[str, Vector], ends: tuple[StepEnd, StepEnd], dt: Vector
    ) -> None:
        self._problem, self._ends, self.dt = problem, ends, dt
        self.edges, self.positions = edges_of(problem), v["edge.positions"]
        held = self.edges.point(Point(ends[0].t, v["parameters"], ends[0].y), self.positions)
        self.start, self.end = (held._replace(t=at.t, y=at.y) for at in ends)
        self.first_x, self.x = self.arguments(self.start), self.arguments(self.end)
        self.first_slope, self.slope = (
            self._call(self.edges.slopes, *point, self._call(problem.net_change, at.rates))
            for point, at in zip((self.start, self.end), ends, strict=True)
        )
        self.speed = maximum(abs(self.first_slope), finite_or_zero(abs(self.slope)))
        self.instant = instant_width(problem, self.end.t)
        self.shortest = just_after(problem, self.start.t)
        self.finest = self.shortest + 4 * self.instant
        """A search ends once the root is known this well."""

        # Round-off is that of the species in an argument, and that of the time.
        sizes = maximum(abs(self.start.y), abs(self.end.y))
        self.size = finite_or_zero(
            minimum(*(self._reach(p, sizes) for p in (self.start, self.end)))
        )
        sure_speed = minimum(abs(self.slope), abs(self.x - self.first_x) / dt)
        in_time = finite_or_zero(sure_speed * abs(self.end.t))
        self.band = ON_AN_EDGE * (self.size + in_time)

        # A run may be a round-off beyond an edge that it has landed on. That does not count.
        low, high = (self._call(edge, *self.start) for edge in self.edges.edges)
        self.low, self.high = minimum(self.first_x, low), maximum(self.first_x, high)
        self.is_placed = is_number(self.positions)
        self.on_edge = self.is_placed & (high <= low)
        leaves = self.on_edge & self.is_brisk(abs(self.first_slope))
        self.has_left = leaves & (dt >= 0.5 * self.shortest)
        until_left = where(leaves.any(), self.shortest, math.inf)
        self.horizon = minimum(v["next_due"] - self.start.t, until_left)
        """The step to the next instant that is known without a search."""

    def arguments(self, point: Point) -> Vector:
        return self._call(self.edges.arguments, *point)

    def is_brisk(self, slope: Vector) -> Vector:
        """Whether it is a true rise. An argument that only creeps up to an edge never meets it."""
        return slope * (_BRISK * self._problem.duration) > ON_AN_EDGE * self.size

    def nears(self, times_band: float) -> tuple[Vector, Vector]:
        """Whether it ends within so many round-offs of the edge below, and of the one above."""
        is_last = self.end.t + self.instant >= self._problem.t_span[1]
        band = times_band * self.band + is_last * (_NEAR_AT_THE_END * ON_AN_EDGE) * self.size
        between = self.is_placed & ~self.on_edge
        return between & (self.x - self.low <= band), between & (self.high - self.x <= band)

    def bend(self) -> Vector:
        """At most how much an argument's slope varies, times the step; 0 if it does not turn."""
        first, last = self.dt * self.first_slope, self.dt * self.slope
        change = self.x - self.first_x
        of_cubic = abs(last - first) + 3 * abs(change - 0.5 * (first + last))
        one_way = (first * change >= 0) & (last * change >= 0) & (first * last >= 0)
        is_monotone = one_way & (minimum(abs(first), abs(last)) <= 3 * abs(change))
        rates = abs(self._ends[1].rates)
        inflow = self._call(flow_sums(self._problem, entering=True), rates)
        outflow = self._call(flow_sums(self._problem, leaving=True), rates)
        turnover = self.dt * self._reach(self.end, minimum(inflow, outflow))
        is_stiff = turnover > _STIFF_TURNOVERS * self.size
        most = where(is_stiff, _STIFF_BEND * self.size + 2 * abs(change), math.inf)
        return where(is_monotone, 0.0, finite_or_zero(minimum(2 * of_cubic, most)))

    def _reach(self, point: Point, sizes: Vector) -> Vector:
        return self._call(self.edges.reach, *point, sizes.arithmetic.constant([0.0]), sizes)

    def _call(self, routine: Routine, *inputs: Vector) -> Vector:
        return self.dt.arithmetic.call(routine, *inputs)


class _Search:
    """What the probes so far and this one say. A heading is 1 for upwards, and -1 for downwards."""

    def __init__(self, v: Mapping[str, Vector], step: _Step) -> None:
        self._step, self._probes, dt = step, v["search.probes"], step.dt

        def so_far(name: str, at_first: Vector | float) -> Vector:
            return where(self._probes, v[f"search.{name}"], at_first)

        self._length, self._clear = so_far("length", dt), so_far("clear", 0.0)
        self._crossed, self._heading = so_far("crossed", math.inf), so_far("heading", 0.0)
        self._crossed_x, clear_y = v["search.crossed_x"], so_far("clear_y", step.start.y)
        clear = step.start._replace(t=step.start.t + self._clear, y=clear_y)
        self._clear_x, bend = step.arguments(clear), so_far("bend", step.bend())

        self._crosses = self._crossings()
        self._has_crossed = abs(self._crosses).any()
        self._is_closed = dt - self._clear <= step.finest
        share = (dt - self._clear) / self._length
        bend_here = where(self._probes < _MOST_FOR_BENDS, bend * share * share, 0.0)
        may_return = step.edges.may_cross_and_return(clear, step.end, bend_here, step.band).any()
        self._in_doubt = may_return & ~self._is_closed & (self._probes < _MOST_FOR_DOUBTS)
        is_clear = ~self._has_crossed & ~self._in_doubt
        wanted = abs(self._arrivals(1)).any() | (dt >= self._length - step.instant)
        self.may_end = where(self._has_crossed, self._is_closed, is_clear & wanted)

        # The same probe can give another result, where a multistep scheme restarts.
        still_crossed = where(is_clear & (dt >= self._crossed), math.inf, self._crossed)
        self.state = {
            "search.length": self._length,
            "search.bend": bend,
            "search.clear": where(is_clear, dt, self._clear),
            "search.clear_y": where(is_clear, step.end.y, clear_y),
            "search.crossed": where(self._has_crossed, dt, still_crossed),
            "search.crossed_x": where(self._has_crossed, step.x, self._crossed_x),
            "search.heading": where(self._has_crossed, self._crosses, self._heading),
        }

    def _crossings(self) -> Vector:
        """The heading of each argument that ends beyond an edge, and 0 for the others."""
        step = self._step
        beyond = (step.x - step.high > step.band) - (step.low - step.x > step.band)
        # One that is known to leave its edge does so as soon as it starts to move.
        starts = step.on_edge & (self._heading * step.slope > 0)
        turns_to_or_from_nan = abs(is_number(step.x) - step.is_placed)
        return where(turns_to_or_from_nan, 1.0, where(starts, self._heading, beyond))

    def _arrivals(self, times_band: float) -> Vector:
        """The heading of each argument that ends on an edge which it was making for."""
        step = self._step

        def makes_for(heading: float) -> Vector:
            first, last = heading * step.first_slope, heading * step.slope
            is_sought = (heading * self._heading > 0) & ~step.is_brisk(0 - last)
            return step.is_brisk(first) | step.is_brisk(last) | is_sought

        below, above = step.nears(times_band)
        return (above & makes_for(1)) - (below & makes_for(-1))

    def positions(self) -> Vector:
        """Those at the end of the step, if it stands."""
        step = self._step
        heading = where(self._crosses, self._crosses, self._arrivals(_TOGETHER))
        heading = where(step.has_left, (step.first_slope > 0) - (step.first_slope < 0), heading)
        edge = where(self._crosses > 0, step.high, step.low)
        allowed = 2 * abs(step.first_x - edge) + _FAR_BEYOND * step.band
        leaps = abs(self._crosses) & ~step.on_edge & ~(abs(step.x - edge) <= allowed)
        is_lost = leaps | ~is_number(step.x) | ~step.is_placed
        return where(is_lost, step.edges.located(step.end, 0.0), step.positions + 0.5 * heading)

    def next_probe(self) -> Vector:
        step, dt = self._step, self._step.dt
        clear, crossed = self.state["search.clear"], self.state["search.crossed"]
        aim, middle = self._aim(), 0.5 * (clear + crossed)
        # An aim may close in slowly, so after a while every second probe halves.
        may_aim = (self._probes < _MOST_AIMED) | apply(Op.MOD, self._probes, 2.0)
        is_usable = (clear < aim) & (aim < crossed) & may_aim
        is_closed = crossed - clear <= 0.5 * step.finest
        closing_in = where(is_closed, crossed, where(is_usable, aim, middle))
        going_on = minimum(dt + 2 * (dt - self._clear), self._length)
        following = where(crossed < math.inf, closing_in, going_on)
        return where(self._in_doubt & ~self._has_crossed, 0.5 * (self._clear + dt), following)

    def _aim(self) -> Vector:
        """The first of the roots, by Newton's method on the parabola through three probes."""
        step, dt, heading = self._step, self._step.dt, self.state["search.heading"]
        since_clear = (step.x - self._clear_x) / (dt - self._clear)
        until_crossed = (self._crossed_x - step.x) / (self._crossed - dt)
        across = (self._crossed_x - self._clear_x) / (self._crossed - self._clear)
        slope = since_clear + where(self._crossed < math.inf, until_crossed - across, 0.0)
        root = dt - (step.x - where(heading > 0, step.high, step.low)) / slope
        # From an edge, the first guess is that it leaves at once. No parabola can tell more.
        at_once = where(self._probes, math.inf, step.shortest)
        root = where(step.on_edge, at_once, where(self._probes, root, maximum(root, at_once)))
        return where(abs(heading) & is_number(root), root, math.inf).min()
