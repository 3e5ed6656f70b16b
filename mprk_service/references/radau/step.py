"""Adaptive Radau steps as two loop bodies, in which each lane goes its own way.

`iterate` is one simplified Newton iteration. `turn` judges the step that those have found, and
sets up the next: its size, a first guess from the last polynomial, and the factored matrices.

The error that is controlled is the polynomial's, all along the step, so it serves any grid. It is
estimated from the defect at two points, damped by the real matrix as stiffness damps it. Steps land
on the ends of the schedule's segments, and time is counted from the segment's start.
They also land on the instants of events with `when`, where a lane halts and counts anew,
and on switches in the state, as `switching.py` describes.
"""

from collections.abc import Sequence
from functools import reduce
from math import inf

from mprk_service.arithmetic.doubles import Array
from mprk_service.arithmetic.lists import join, part, split
from mprk_service.arithmetic.routine import Op, Routine
from mprk_service.arithmetic.vector import Vector, apply, maximum, minimum, sqrt, where
from mprk_service.discontinuities.instants import instant_width
from mprk_service.discontinuities.segments import SEGMENT_SIZE, Segment
from mprk_service.discontinuities.state_pulses import Box, may_hide_pulse
from mprk_service.discontinuities.switch_set import Point
from mprk_service.discontinuities.switches import switches_of
from mprk_service.discontinuities.triggers.search import StepEnd, Verdict, judge, search_state
from mprk_service.integration.adaptive.step_size import SHORTEST_STEP, STEP_ROUND_OFF, StepSizeRule
from mprk_service.kernel.body import Program, Values
from mprk_service.model.emptying import needs_clamp
from mprk_service.model.problem import Problem
from mprk_service.model.signed import clipped, if_signed
from mprk_service.model.thresholds import SMALLEST_RESOLVED
from mprk_service.references.curves import piece_size
from mprk_service.references.radau import collocation as rule
from mprk_service.references.radau.collocation import STAGES
from mprk_service.references.radau.newton_matrix import complex_lu
from mprk_service.references.radau.switching import hold_modes, judge_switches, switching_state
from mprk_service.schemes.linear.lu import Entry, sparse_lu
from mprk_service.schemes.linear.stage import weighted_sum

_RULE = StepSizeRule(safety=0.85, least_factor=0.1, most_factor=4.0)
STRETCH = 1.05  # a step may be this much longer than wanted, to land on a stop
_NEWTON_SHARE, _NOISE_SHARE = 0.01, 0.3  # of the tolerance: converged; stalled at round-off
_MOST_ITERATIONS = 12
_DIVERGED_ERROR, _LARGEST_ERROR = 1e9, 1e100  # squares; the second also stands in for NaN
_UNDERSHOOT_OF_FLOOR, _UNDERSHOOT_OF_VALUE = 1e-6, 1e-12  # more is a truly negative value
_LOST_SHARE = 1e-3  # of its floor

# A species' floor, below which its tolerance is absolute, is this share of its own peak, but
# within these shares of the largest species. That of a signed species may lie higher.
_FLOOR_OF_PEAK, _FLOOR_RANGE = 1e-2, (1e-22, 1e-10)


class Radau:
    def __init__(
        self, problem: Problem, jacobian: Routine, entries: Sequence[Entry], *, pulses: bool
    ) -> None:
        """With `pulses`, the lanes whose input `may_pulse` is set test their steps for those."""
        self._pulses, self._switches = pulses, switches_of(problem).in_state
        self._problem, n = problem, len(problem.species)
        self._jacobian, self._real = jacobian, sparse_lu(n, entries)
        self._complex = complex_lu(self._real)
        newton = {"z": STAGES * n} | dict.fromkeys(
            ("iterating", "iterations", "change", "found"), 1
        )
        rest = {"y": n, "piece": piece_size(n), "floor": n, "peak": n, "lost_below": n}
        rest["factors"] = STAGES * len(self._real.factor.outputs)
        scalars = [
            "segment",
            "start",
            "elapsed",
            "earliest",
            "latest",
            "dt",
            "last",
            "wanted",
            "guess",
        ]
        scalars += ["cursor", "tries", "opening", "active", "failed"]
        rest |= dict.fromkeys(scalars, 1)
        if problem.has_triggers:
            rest |= search_state(problem) | {"at_instant": 1}
        if self._switches:
            rest |= switching_state(problem)
        inputs = {"parameters": len(problem.parameters), "ceiling": n}
        inputs |= dict.fromkeys(("table", "rtol", "longest", "budget", "may_pulse"), 1)
        self.iterate = Program(self._iterate, newton, rest | inputs)
        self.turn = Program(self._turn, newton | rest, inputs)

    def _iterate(self, v: Values) -> Values:
        z, n = split(v["z"], STAGES), v["y"].size
        slopes = [
            v["dt"] * self._slope(v, c, v["y"] + x) for c, x in zip(rule.NODES, z, strict=True)
        ]
        residuals = [a - b for a, b in zip(_mix(rule.A, slopes), z, strict=True)]
        modes, factors = _mix(rule.TO_MODES, residuals), split(v["factors"], STAGES)
        solved = [_call(self._real.solve, modes[0], factors[0])]
        for k in range(1, STAGES, 2):
            solved += split(_call(self._complex.solve, *modes[k : k + 2], *factors[k : k + 2]), 2)
        changes = _mix(rule.FROM_MODES, solved)
        z = [a + b for a, b in zip(z, changes, strict=True)]
        # Squares of sizes, in units of the tolerance.
        squares = weighted_sum([(x, x) for x in changes])
        change = (squares * _weights(v, v["y"] + z[-1])).sum() * (1 / (STAGES * n))
        fall = where(v["iterations"], v["change"] / change, 1.0)
        settled = change <= _NEWTON_SHARE**2 * maximum(0.25 * fall, 1.0)
        noise = (v["iterations"] > 1) & (fall < 4) & (change <= _NOISE_SHARE**2)
        found = settled | noise
        going = ~found & (v["iterations"] < _MOST_ITERATIONS - 1) & (change < inf)
        new = {"z": join(z), "change": change, "found": found, "iterations": v["iterations"] + 1}
        kept = {name: where(v["iterating"], x, v[name]) for name, x in new.items()}
        return kept | {"iterating": v["iterating"] & going}

    def _turn(self, v: Values) -> Values:
        ended = {**v, **self._finish(v)}
        return {**ended, **self._begin(ended)}

    def _finish(self, v: Values) -> Values:
        z, dt, end = split(v["z"], STAGES), v["dt"], _segment(v).end
        y, trying = v["y"] + z[-1], v["active"] & ~v["opening"]
        error = where(v["found"], minimum(self._error(v, z), _LARGEST_ERROR), _DIVERGED_ERROR)
        if self._pulses:
            error = where(v["may_pulse"] & self._may_hide_pulse(v, z), _DIVERGED_ERROR, error)
        accept = trying & (error <= 1)
        factor = _RULE.safety / sqrt(sqrt(sqrt(sqrt(error))))  # the square grows like dt^16
        most = where(v["iterations"] > 0.7 * _MOST_ITERATIONS, 1.0, _RULE.most_factor)
        wanted = _RULE.typical_step(dt * _RULE.bounded(factor, most), factor, v["wanted"])
        search, reject = dict[str, Vector](), trying - accept
        if self._switches:
            stages = (self._point(v, c, v["y"] + x) for c, x in zip(rule.NODES, z, strict=True))
            switch = judge_switches(self._problem, v, [self._point(v, 0, v["y"]), *stages])
            passes = trying & v["found"] & (switch.share < 1)
            # Neither a step over a switch nor one up to it says what the solution allows.
            wanted = where(passes | (accept & (v["aim"] > 0)), v["wanted"], wanted)
            accept, reject = accept & ~passes, reject & ~passes
        if self._problem.has_triggers:
            verdict = self._search(v, y, accept)
            wanted = where(accept & (~verdict.stands | (v["probe"] > 0)), v["wanted"], wanted)
            accept = verdict.stands
            search = verdict.state | {"at_instant": verdict.at_instant | v["at_instant"]}
        size = if_signed(self._problem, abs(y), y)
        arrived, peak = accept & v["last"], maximum(size, v["peak"])
        lowest = v["y"] + reduce(minimum, z)
        undershoot = -_UNDERSHOOT_OF_FLOOR * v["floor"] - _UNDERSHOOT_OF_VALUE * v["y"]
        negative = accept & if_signed(self._problem, 0.0, lowest < undershoot).any()
        stuck = reject & (wanted < maximum(STEP_ROUND_OFF * v["elapsed"], SHORTEST_STEP))
        failed = negative | stuck | (trying & (v["tries"] >= v["budget"]))
        # A species that rises from zero is below its floor too, but only in the first short steps.
        lingers = (peak > v["floor"]) | (dt > 0.1 * v["longest"])
        lost = lingers & (size < _LOST_SHARE * v["floor"]) & (abs(y) > 0)
        accepted = {
            "y": y,
            "peak": peak,
            "piece": join([v["start"] + v["elapsed"], 1 / dt, v["y"], *_mix(rule.FIT, z)]),
            "cursor": v["cursor"] + 8 * v["piece"].size,
            "start": where(arrived, end, v["start"]),
            "elapsed": where(arrived, 0.0, v["elapsed"] + dt),
            "guess": ~arrived,
            "lost_below": maximum(lost * v["floor"], v["lost_below"]),
        }
        active = where(failed | (arrived & _segment(v).halts), 0.0, v["active"])
        if search:
            accepted |= self._counting_anew(v, accepted, search["at_instant"])
            active = where(search["at_instant"], 0.0, active)
        if self._switches:
            accepted |= self._counting_anew(v, accepted, switch.jumped)
            crossing = where(switch.passed, v["start"] + v["elapsed"], inf)
            accepted["first_crossing"] = minimum(crossing, v["first_crossing"])
            search["aim"] = where(passes, switch.share * dt, 0.0)
        return {name: where(accept, x, v[name]) for name, x in accepted.items()} | {
            **search,
            "wanted": where(trying, wanted, v["wanted"]),
            "tries": v["tries"] + trying,
            "segment": v["segment"] + SEGMENT_SIZE * arrived,
            "failed": failed | v["failed"],
            "active": active,
            "opening": ~active,
        }

    def _counting_anew(self, v: Values, accepted: Values, anew: Vector) -> dict[str, Vector]:
        """From the end of this step."""
        start = where(anew, self._end_time(v), accepted["start"])
        return {"start": start} | {x: where(anew, 0.0, accepted[x]) for x in ("elapsed", "guess")}

    def _search(self, v: Values, y: Vector, sound: Vector) -> Verdict:
        def end(share: float, t: Vector, y: Vector) -> StepEnd:
            return StepEnd(t, y, _call(self._problem.rates, *self._point(v, share, y)))

        ends = end(0, v["start"] + v["elapsed"], v["y"]), end(1, self._end_time(v), y)
        return judge(self._problem, v, ends, v["dt"], sound)

    def _end_time(self, v: Values) -> Vector:
        return where(v["last"], _segment(v).end, v["start"] + (v["elapsed"] + v["dt"]))

    def _may_hide_pulse(self, v: Values, z: Sequence[Vector]) -> Vector:
        start, end = self._point(v, 0, v["y"]), self._point(v, 1, v["y"] + z[-1])
        low = self._point(v, 0, v["y"] + minimum(reduce(minimum, z), 0.0))
        high = self._point(v, 1, v["y"] + maximum(reduce(maximum, z), 0.0))
        tolerance = v["rtol"] * (abs(high.y) + v["floor"])
        return may_hide_pulse(self._problem, start, end, Box(low, high), tolerance)

    def _error(self, v: Values, z: Sequence[Vector]) -> Vector:
        """The square, in units of the tolerance."""
        factors, errors = split(v["factors"], STAGES)[0], []
        states = [v["y"], v["y"] + _mix(rule.PROBE_VALUES[1:], z)[0]]
        probes = rule.PROBES, states, _mix(rule.PROBE_SLOPES, z), rule.PROBE_WEIGHTS.tolist()
        for share, y, slope, weight in zip(*probes, strict=True):
            defect = v["dt"] * self._slope(v, share, y) - slope
            errors.append(weight * _call(self._real.solve, defect, factors))
        return (weighted_sum([(x, x) for x in errors]) * _weights(v, v["y"] + z[-1])).sum()

    def _begin(self, v: Values) -> Values:
        remaining = (_segment(v).end - v["start"]) - v["elapsed"]
        wanted = minimum(v["wanted"], v["longest"])
        last = remaining <= STRETCH * wanted
        dt = where(
            last, remaining, (v["elapsed"] + minimum(wanted, 0.5 * remaining)) - v["elapsed"]
        )
        if self._problem.has_triggers:
            dt = where(v["probe"], v["probe"], dt)
            last &= dt >= remaining - instant_width(self._problem, _segment(v).end)
        if self._switches:
            dt, last = where(v["aim"], v["aim"], dt), last & (v["aim"] <= 0)
        new = {
            "dt": dt,
            "last": last,
            "earliest": _segment(v).earliest,
            "latest": _segment(v).latest,
        }
        if self._switches:
            new |= hold_modes(self._problem, v, self._point({**v, **new}, 0, v["y"]))
        z, zero = self._guess(v, dt), dt.arithmetic.constant([0.0])
        point = self._point({**v, **new}, rule.NODES[STAGES // 2], v["y"] + z[STAGES // 2])
        jacobian = _call(self._jacobian, *point)
        jacobian = where(abs(jacobian) < inf, jacobian, 0.0) if jacobian.size else jacobian
        real, *others = rule.EIGENVALUES
        factors = [_call(self._real.factor, real.real * dt, jacobian)]
        factors += [_call(self._complex.factor, c.real * dt, c.imag * dt, jacobian) for c in others]
        largest = if_signed(self._problem, v["peak"], v["y"]).max()
        least, most = (share * largest for share in _FLOOR_RANGE)
        floor = maximum(_FLOOR_OF_PEAK * v["peak"], least)
        floor = if_signed(self._problem, floor, minimum(floor, most))
        return new | {
            "z": join(z),
            "factors": join(factors),
            "floor": maximum(minimum(floor, v["ceiling"]), SMALLEST_RESOLVED),
            "iterating": v["active"],
            "iterations": zero,
        }

    def _guess(self, v: Values, dt: Vector) -> list[Vector]:
        """The last step's polynomial, carried on; no change where a segment begins."""
        piece, n = v["piece"], v["y"].size
        ratio, terms = dt * part(piece, 1, 2), split(part(piece, 2 + n, piece.size), STAGES)
        whole, known, z = (
            reduce(Vector.__add__, terms),
            v["guess"] & (ratio <= 1.1 * _RULE.most_factor),
            [],
        )
        for c in rule.NODES.tolist():
            x, value = 2 * c * ratio + 1, terms[-1]
            for term in terms[-2::-1]:
                value = apply(Op.FMA, value, x, term)
            z.append(where(known, (c * ratio + 1) * value - whole, 0.0))
        return z

    def _point(self, v: Values, share: float, y: Vector) -> Point:
        t = v["start"] + (v["elapsed"] + float(share) * v["dt"])
        y = clipped(self._problem, y) if needs_clamp(self._problem) else y
        return Point(minimum(maximum(t, v["earliest"]), v["latest"]), v["parameters"], y)

    def _slope(self, v: Values, share: float, y: Vector) -> Vector:
        point = self._point(v, share, y)
        if self._switches:
            rates = _call(self._switches.held_rates, *point, v["modes"])
        else:
            rates = _call(self._problem.rates, *point)
        return _call(self._problem.net_change, rates)


def _weights(v: Values, end: Vector) -> Vector:
    """One over the square of each species' tolerance."""
    tolerance = v["rtol"] * (maximum(abs(v["y"]), abs(end)) + v["floor"])
    return 1 / (tolerance * tolerance)


def _segment(v: Values) -> Segment:
    return Segment.read(v["table"], v["segment"])


def _call(routine: Routine, *inputs: Vector) -> Vector:
    return inputs[0].arithmetic.call(routine, *inputs)


def _mix(matrix: Array, vectors: Sequence[Vector]) -> list[Vector]:
    return [weighted_sum(list(zip(row, vectors, strict=True))) for row in matrix.tolist()]
