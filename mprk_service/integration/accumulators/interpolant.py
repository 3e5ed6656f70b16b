"""An output's expression between the two ends of a step.

It is the cubic with the expression's values and slopes at both ends. That places a peak between two
steps, and gives integrals of order 4. In a stiff species the slopes are mostly noise; there a
parabola takes the cubic's place, bent as the last steps were.
"""

from enum import Enum, auto
from functools import lru_cache

from mprk_service.arithmetic.duals import Dual, Duals
from mprk_service.arithmetic.recorder import Recorder
from mprk_service.arithmetic.routine import Op, Routine
from mprk_service.arithmetic.vector import Vector, maximum, minimum, sqrt, where
from mprk_service.discontinuities.instants import SWITCH_MARGIN, jumps_in_time
from mprk_service.integration.accumulators.accumulator import Accuracy, TakenStep
from mprk_service.kernel.body import Values
from mprk_service.model.flow_sums import flow_sums
from mprk_service.model.problem import Problem
from mprk_service.schemes.linear.stage import Evaluation

HISTORY = ("secant", "bend")
"""What it carries to the next step: its first and second divided differences."""

_LEAST_EXCUSE = 1e-5  # of the sensitivity; what is left covers round-off
_STIFF_LIFETIMES = 10  # a species is stiff if a step is longer than this many of its lifetimes


class Interpolant:
    """For all expressions of one group of outputs. It runs over the shares 0 to 1 of the step."""

    def __init__(self, problem: Problem, group: str, v: Values, step: TakenStep) -> None:
        assert problem.outputs
        self._problem, self._routine = problem, problem.outputs.expressions[group]
        self._v, self._dt, self._ends = v, step.dt, step.ends()
        self._margin: Vector | None = None
        if not step.accuracy and jumps_in_time(self._routine):
            self._step_inside()
        dt, call = step.dt, step.dt.arithmetic.call
        self.first, self.last = (call(self._routine, e.t, v["parameters"], e.y) for e in self._ends)
        self._slopes = [dt * self._slope(end) for end in self._ends]
        self._sensitivity = [self._effect(abs(end.y), end) for end in self._ends]

        change = self.last - self.first
        bend = (change / dt - v[f"{group}.secant"]) / (dt + v["last_dt"])
        self._bends = bend * dt * dt, v[f"{group}.bend"] * dt * dt
        self._stiff = self._is_stiff()
        self._fit(change, step.accuracy)
        self.share_of_span = dt / problem.duration
        self.height = maximum(abs(self.first), abs(self.last))
        self.history = dict(zip(HISTORY, (change / dt, bend), strict=True))

    def _step_inside(self) -> None:
        """Take a fixed step's ends on its own side of a switch there, as adaptive steps do."""
        first, last = self._ends
        self._margin = minimum(SWITCH_MARGIN * maximum(abs(first.t), abs(last.t)), 0.25 * self._dt)
        self._ends = (
            first._replace(t=first.t + self._margin),
            last._replace(t=last.t - self._margin),
        )

    @property
    def within_margin(self) -> Vector | float:
        """How much it changes within that margin. That is next to nothing, but at a pole."""
        return maximum(*map(abs, self._slopes)) * (self._margin / self._dt) if self._margin else 0.0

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
        return where((a > 0) & (a + 2 * b + 3 * c < 0), minimum(root, 1.0), 0.0)

    @property
    def smooth_change(self) -> Vector:
        """Its change over the step, unless that is a jump, which the slopes do not show."""
        return minimum(maximum(*map(abs, self._slopes)), abs(self.last - self.first))

    def error(self, accuracy: Accuracy, own_size: Vector) -> tuple[Vector, Vector]:
        """In units of the tolerance, and whether a pole in the state may be near.

        The tolerance includes what the species' own errors can do, and near a pole that excuses
        anything.
        """
        v, end = self._v, self._ends[1]
        # Unless it is stiff, a sensitive expression is still a smooth function of the run.
        smooth = maximum((1 - _LEAST_EXCUSE) * self._sensitivity[1] - 10 * own_size, 0.0)
        excuse = self._effect(accuracy.tolerance, end) / v["rtol"] - where(self._stiff, 0.0, smooth)
        size = own_size + excuse
        cubic = abs(self._hermite_cubic) - 2 * self._effect(accuracy.noise, end)
        parabola = abs(self._bends[0] - self._bends[1]) / (24 * v["rtol"])
        error = where(self._stiff, parabola, cubic / v["output_rtol"])
        steepens = maximum(*self._sensitivity) > 2 * minimum(*self._sensitivity)
        return maximum(error / size, 0.0), steepens & (error > 10 * own_size)

    def _fit(self, change: Vector, accuracy: Accuracy | None) -> None:
        """Hermite's cubic where its slopes are believable; otherwise the gentler parabola."""
        (early, late), (now, before) = self._slopes, self._bends
        cubic, square = early + late - 2 * change, 0.5 * (late - early)
        gentler = where(now * before > 0, where(abs(now) < abs(before), now, before), 0.0)
        believable = where(
            self._stiff,
            maximum(0.5 * abs(square - now), abs(cubic)) <= minimum(abs(now - before), abs(now)),
            abs(cubic) <= abs(square) + 0.25 * abs(change),
        )
        self._hermite_cubic, self._cubic = cubic, where(believable, cubic, 0.0)
        self._linear = where(believable, early, change - gentler)
        if accuracy:
            # Below the species' tolerance a bend is noise, which could undershoot the ends by far.
            tolerance = self._effect(accuracy.tolerance, self._ends[1])
            bend = abs(change - self._linear) + abs(self._cubic)
            noise = maximum(minimum(abs(self.first), abs(self.last)), bend) < tolerance
            self._linear, self._cubic = (
                where(noise, change, self._linear),
                where(noise, 0.0, self._cubic),
            )
        self._square = change - self._linear - self._cubic

    def _is_stiff(self) -> Vector:
        """Whether the species that the expression depends on are stiff, at either end."""
        outflows, call = flow_sums(self._problem, leaving=True), self._dt.arithmetic.call
        first, last = (
            self._dt * self._effect(call(outflows, abs(end.rates)), end) > _STIFF_LIFETIMES * size
            for end, size in zip(self._ends, self._sensitivity, strict=True)
        )
        return first | last

    def _slope(self, end: Evaluation) -> Vector:
        call = self._dt.arithmetic.call
        routine = change_of(self._routine, len(self._problem.parameters), Change.IN_TIME)
        speeds = call(self._problem.net_change, end.rates)
        return call(routine, end.t, self._v["parameters"], end.y, speeds)

    def _effect(self, amounts: Vector, end: Evaluation) -> Vector:
        """How far the expression moves at most, if each species moves by its amount."""
        routine = change_of(self._routine, len(self._problem.parameters), Change.AT_MOST)
        return self._dt.arithmetic.call(routine, end.t, self._v["parameters"], end.y, amounts)


class Change(Enum):
    IN_TIME = auto()
    """The species move at the given speeds, and the time moves too."""
    SIGNED = auto()
    """The species move by the given amounts."""
    AT_MOST = auto()
    """They do so in whichever directions add up."""


@lru_cache(maxsize=256)
def change_of(routine: Routine, n_parameters: int, kind: Change) -> Routine:
    """From a point and a value for each species to each expression's change, to first order."""
    n, first = routine.n_inputs, 1 + n_parameters
    recorder = Recorder(2 * n - first)
    duals, speeds = Duals(recorder), dict(enumerate(recorder.inputs[n:], first))
    speeds |= {0: recorder.constant(1)} if kind is Change.IN_TIME else {}
    inputs = [duals.variable(i, speeds[i]) if i in speeds else Dual(i, {}) for i in range(n)]
    sums = []
    for value in routine.replay(duals, inputs):
        total = recorder.constant(0)
        for speed, slope in value.slopes.items():
            factor = recorder.apply(Op.ABS, slope) if kind is Change.AT_MOST else slope
            total = recorder.apply(Op.FMA, factor, speed, total)
        sums.append(total)
    return recorder.finish(sums)
