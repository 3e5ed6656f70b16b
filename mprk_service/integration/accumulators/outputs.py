"""Accumulate a problem's outputs in the loop.

Over one step, an expression is the cubic with its values and slopes at both ends. That places a
peak between two steps, and gives integrals of order 4. In a stiff species the slopes are mostly
noise; there a parabola takes the cubic's place, bent as the last steps were.
"""

from functools import lru_cache

import numpy as np

from mprk_service.arithmetic.doubles import Array
from mprk_service.arithmetic.duals import Dual, Duals
from mprk_service.arithmetic.recorder import Recorder
from mprk_service.arithmetic.routine import Op, Routine
from mprk_service.arithmetic.vector import Vector, maximum, minimum, sqrt, where
from mprk_service.integration.adaptive.tolerance import StepError, totals
from mprk_service.kernel.body import Values
from mprk_service.kernel.kernel import Runs
from mprk_service.model.problem import Problem
from mprk_service.schemes.linear.stage import Evaluation

_STIFF = 10  # a species is stiff if a step is longer than this many of its lifetimes
_HISTORY = ("secant", "bend", "size")
_RESULTS = {"peak": ("highest", "when"), "area": ("area",), "sample": ("sample",)}
_SUMMING = ("peak", "area")  # the groups whose results depend on every step


def output_state(problem: Problem) -> dict[str, int]:
    state = {
        f"{group}.{name}": len(routine.outputs)
        for group, routine in (problem.outputs.followed if problem.outputs else {}).items()
        for name in (*_HISTORY, *_RESULTS[group])
    }
    return state | ({"last_dt": 1} if state else {})


def doubt_state(problem: Problem) -> dict[str, int]:
    """For adaptive runs: how much of each result comes from steps that could not follow it."""
    followed = problem.outputs.followed if problem.outputs else {}
    return {f"{g}.doubt": len(followed[g].outputs) for g in _SUMMING if g in followed}


def output_inputs(problem: Problem) -> dict[str, int]:
    count = len(problem.outputs.times.outputs) if problem.outputs else 0
    return {"sample.time": count} if count else {}


def output_start(problem: Problem, parameters: Array) -> dict[str, Array | float]:
    start: dict[str, Array | float] = {"last_dt": np.inf, "peak.highest": -np.inf}
    if problem.outputs:
        start["sample.time"] = problem.evaluate(problem.outputs.times, 0.0, parameters)
    wanted = output_state(problem) | output_inputs(problem)
    return {name: value for name, value in start.items() if name in wanted}


class OutputStep:
    """The outputs over a step from `v["t"]`, between two evaluations of the rates."""

    def __init__(
        self, problem: Problem, v: Values, dt: Vector, ends: tuple[Evaluation, Evaluation]
    ) -> None:
        followed = problem.outputs.followed if problem.outputs else {}
        self._v, self._dt, self._duration = v, dt, problem.duration
        self._curves = {g: _Curve(problem, g, r, v, dt, ends) for g, r in followed.items()}

    def state(self) -> dict[str, Vector]:
        v, dt = self._v, self._dt
        new: dict[str, Vector] = {}
        for group, curve in self._curves.items():
            results = curve.history
            if group == "area":
                results["area"] = v["area.area"] + dt * curve.mean
            elif group == "sample":
                share = (v["sample.time"] - v["t"]) / dt
                begun = v["sample.time"] >= v["t"] - 1e-14 * abs(v["t"])
                results["sample"] = where(begun, curve.at(minimum(share, 1.0)), v["sample.sample"])
            else:
                highest, when = v["peak.highest"], v["peak.when"]
                crest = curve.crest
                for place, value in (
                    (0.0, curve.first),
                    (crest, curve.at(crest)),
                    (1.0, curve.last),
                ):
                    when = where(value > highest, v["t"] + place * dt, when)
                    highest = maximum(value, highest)
                results |= {"highest": highest, "when": when}
            new |= {f"{group}.{name}": value for name, value in results.items()}
        return new | ({"last_dt": dt} if new else {})

    def judge(self, error: StepError) -> tuple[list[Vector], dict[str, Vector]]:
        """The curves' errors in units of the tolerance, which grow like the cube of the step; and
        the new `doubt_state`. At a pole no step would do, so the shortest ones pass, with doubt."""
        v, dt, errors, doubts = self._v, self._dt, [], {}
        excused = dt <= 1e-11 * abs(v["t"]) + 1e-16 * self._duration
        for group, curve in self._curves.items():
            (share, steep), name = curve.error(error), f"{group}.doubt"
            errors.append(where(excused, 0.0, share))
            unsure = where(maximum(excused * (share > 1), steep), curve.steep_change, 0.0)
            if group == "area":
                doubts[name] = v[name] + unsure * (dt / self._duration)
            elif group == "peak":
                record = maximum(curve.first, curve.last) > v["peak.highest"]
                doubts[name] = maximum(where(record, unsure, 0.0), v[name])
        return errors, doubts


class _Curve:
    """Slopes are over the whole step: the curve runs over the shares from 0 to 1."""

    def __init__(
        self,
        problem: Problem,
        group: str,
        routine: Routine,
        v: Values,
        dt: Vector,
        ends: tuple[Evaluation, Evaluation],
    ) -> None:
        self._problem, self._routine, self._v, self._dt, self._ends = problem, routine, v, dt, ends
        self._call = call = dt.arithmetic.call
        self.first, self.last = (call(routine, end.t, v["parameters"], end.y) for end in ends)
        slope = _derivative(routine, len(problem.parameters), absolute=False)
        early, late = (
            dt * call(slope, end.t, v["parameters"], end.y, call(problem.net_change, end.rates))
            for end in ends
        )
        change = self.last - self.first
        cubic, square = early + late - 2 * change, 0.5 * (late - early)

        bend = (change / dt - v[f"{group}.secant"]) / (dt + v["last_dt"])
        self._bends = bend * dt * dt, v[f"{group}.bend"] * dt * dt
        now, before = self._bends
        cautious = where(now * before > 0, where(abs(now) < abs(before), now, before), 0.0)
        losses = (call(totals(problem, ends=(0,)), abs(end.rates)) for end in ends)
        self._leverage = [self._weighed(abs(end.y), end) for end in ends]
        self._stiff = maximum(
            *(
                dt * self._weighed(loss, end) > _STIFF * leverage
                for loss, end, leverage in zip(losses, ends, self._leverage, strict=True)
            )
        )
        trusted = where(
            self._stiff,
            maximum(0.5 * abs(square - now), abs(cubic)) <= minimum(abs(now - before), abs(now)),
            abs(cubic) <= abs(square) + 0.25 * abs(change),
        )
        self._raw_cubic, self._cubic = cubic, where(trusted, cubic, 0.0)
        self._linear = where(trusted, early, change - cautious)
        self._square = change - self._linear - self._cubic
        self._slopes = early, late
        height, size = maximum(abs(self.first), abs(self.last)), v[f"{group}.size"]
        self._size = maximum(height, size)
        # An integral is held to its own size, which a brief spike hardly raises.
        size = size + height * (dt / problem.duration) if group == "area" else self._size
        self.history = {"secant": change / dt, "bend": bend, "size": size}

    def _weighed(self, amounts: Vector, end: Evaluation) -> Vector:
        """How far the expression moves at most, if each species moves by its amount."""
        routine = _derivative(self._routine, len(self._problem.parameters), absolute=True)
        return self._call(routine, end.t, self._v["parameters"], end.y, amounts)

    def at(self, share: Vector) -> Vector:
        return self.first + share * (self._linear + share * (self._square + share * self._cubic))

    @property
    def mean(self) -> Vector:
        return self.first + (self._linear / 2 + (self._square / 3 + self._cubic / 4))

    @property
    def crest(self) -> Vector:
        """The share at which it turns from rising to falling, or 0."""
        a, b, c = self._linear, self._square, self._cubic
        root = a / (sqrt(maximum(b * b - 3 * a * c, 0.0)) - b)
        return where((a > 0) * (a + 2 * b + 3 * c < 0), minimum(root, 1.0), 0.0)

    @property
    def steep_change(self) -> Vector:
        """Its change over the step, unless that is a jump, which the slopes do not show."""
        return minimum(maximum(*map(abs, self._slopes)), abs(self.last - self.first))

    def error(self, error: StepError) -> tuple[Vector, Vector]:
        """In units of the tolerance, which includes what the species' own errors can do. Near a
        pole in the state that excuses anything; the second value says whether one may be near."""
        v, end = self._v, self._ends[1]
        size = self._size + self._weighed(error.tolerance, end) / v["rtol"]
        cubic = abs(self._raw_cubic) - 2 * self._weighed(error.noise, end)
        parabola = abs(self._bends[0] - self._bends[1]) / (24 * v["rtol"])
        share = where(self._stiff, parabola, cubic / v["output_rtol"])
        uneven = maximum(*self._leverage) > 2 * minimum(*self._leverage)
        return maximum(share / size, 0.0), uneven * (share > 10 * self._size)


@lru_cache(maxsize=256)
def _derivative(routine: Routine, n_parameters: int, *, absolute: bool) -> Routine:
    """From a point and each species' slope to each expression's slope in time.

    With `absolute` there is no time, and every species adds the size of its part.
    """
    n, first = routine.n_inputs, 1 + n_parameters
    recorder = Recorder(2 * n - first)
    duals, speeds = Duals(recorder), dict(enumerate(recorder.inputs[n:], first))
    speeds |= {} if absolute else {0: recorder.constant(1)}
    inputs = [duals.variable(i, speeds[i]) if i in speeds else Dual(i, {}) for i in range(n)]
    sums = []
    for value in routine.replay(duals, inputs):
        total = recorder.constant(0)
        for speed, slope in value.slopes.items():
            factor = recorder.apply(Op.ABS, slope) if absolute else slope
            total = recorder.apply(Op.FMA, factor, speed, total)
        sums.append(total)
    return recorder.finish(sums)


def output_values(problem: Problem, runs: Runs) -> dict[str, Array]:
    """By their names in a result. The state at the end is the one after any event there."""
    if not problem.outputs:
        return {}
    end, found = problem.t_span[1], {}
    last = {
        group: problem.evaluate(routine, end, runs["parameters"], runs["y"])
        for group, routine in problem.outputs.expressions.items()
    }
    if "final" in last:
        found["final"] = last["final"]
    if "area" in last:
        found |= {"integral": runs["area.area"], "mean": runs["area.area"] / problem.duration}
    if "sample" in last:
        times = runs["sample.time"]
        found["at"] = np.where(times == end, last["sample"], runs["sample.sample"])
        found["at"][(times < problem.t_span[0]) | ~(times <= end)] = np.nan
    if "peak" in last:
        highest = np.fmax(runs["peak.highest"], last["peak"])
        when = np.where(highest > runs["peak.highest"], end, np.minimum(runs["peak.when"], end))
        highest, when = np.where(highest > -np.inf, [highest, when], np.nan)
        found |= {"max": highest, "min": 0 - highest, "argmax": when, "argmin": when}
    return {
        output.variable: found[output.kind][output.position] for output in problem.outputs.named
    }


def output_doubts(problem: Problem, runs: Runs) -> dict[str, Array]:
    """By name, the `doubt_state` as a share of the expression's size."""
    doubts = {}
    for output in problem.outputs.named if problem.outputs else ():
        if output.group in _SUMMING:
            doubt, size = (runs[f"{output.group}.{x}"][output.position] for x in ("doubt", "size"))
            with np.errstate(invalid="ignore"):
                doubts[output.name] = doubt / size
    return doubts
