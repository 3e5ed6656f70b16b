"""What error an adaptive step may make, and two estimates of the error that it made.

The first estimate is the scheme's own. It can vanish by accident, and some schemes never look at
the end of their step. So the step is also held against the trapezoidal rule, with the rates at both
its ends. A scheme of second order may be that very rule, so it is held against both Euler steps.
The rates at the end serve the next step, so this costs no evaluation.
"""

import math
from collections.abc import Iterable
from functools import reduce
from typing import TypeVar

import numpy as np

from mprk_service.arithmetic.doubles import Array
from mprk_service.arithmetic.routine import Op
from mprk_service.arithmetic.vector import Vector, apply, maximum, minimum, where
from mprk_service.integration.stepping import Adaptive
from mprk_service.kernel.body import Values
from mprk_service.model.autocatalysis import autocatalytic
from mprk_service.model.flow_sums import at_origins, flow_sums
from mprk_service.model.onset import onset_powers
from mprk_service.model.problem import Problem
from mprk_service.model.thresholds import NEGLIGIBLE_SHARE, SMALLEST_FOLLOWED

FOLLOWED_SHARE = 0.5
"""Of max_steps. After that many attempts, tiny values are given up."""

_START_SHARE = 1e-3  # of its initial value, down to which a species is held to rtol
_INFLOW_SHARE = 1e-6  # of the time span; what the inflow replaces that soon does not matter
_COSTLY_STEP = 1e-4  # of the step that rtol should allow; tiny values may not force a shorter one
_STRICT_POWER = 2  # a tiny species that rises from zero forces about the steps that t^2 would
_LOOSEST_ONSET_RTOL = 0.03  # for such a species; beyond it, a step could hide growth by itself
_LEAP = 0.01  # a species leaps if it starts a step below this share of where it ends
_LEAST_DEFECT_RTOL = 1e-14  # the defect's own round-off
_SQUARE_RANGE = 1e-40, 1e100  # within what LOG2_RATIO takes; beyond it no step size would differ
_BY_SPECIES = "floor", "onset_power", "least_atol", "most_atol"
_Number = TypeVar("_Number", float, Vector)


def tolerance_inputs(problem: Problem) -> dict[str, int]:
    """The names and sizes of the vectors that `StepError` reads."""
    scalars = dict.fromkeys(("rtol", "defect_rtol", "output_rtol", "costly_step"), 1)
    vectors = (*_BY_SPECIES, "held_to_largest") if problem.signed else _BY_SPECIES
    return scalars | dict.fromkeys(vectors, len(problem.species))


def tolerance_state(problem: Problem) -> dict[str, int]:
    """The names and sizes of the vectors of `StepError.state`. They start at 0."""
    return {"largest_size": len(problem.species)} if problem.signed else {}


def tolerances(
    problem: Problem, stepping: Adaptive, order: int, y: Array
) -> dict[str, Array | float]:
    """The values of `tolerance_inputs`, for runs that start at y."""
    y = np.abs(y)
    largest = np.where(y.any(axis=0), y.max(axis=0), 1.0)
    own = np.where(y > 0, np.maximum(_START_SHARE * y, NEGLIGIBLE_SHARE**2 * largest), np.inf)
    given = np.array([stepping.atol_of(name) or np.nan for name in problem.species])[:, None]
    values: dict[str, Array | float] = {
        "rtol": stepping.rtol,
        "defect_rtol": max(_defect_rtol(stepping.rtol, order), _LEAST_DEFECT_RTOL),
        "output_rtol": 2 * (24 * stepping.rtol) ** 0.75,  # as for a scheme of order 4
        "costly_step": _COSTLY_STEP * stepping.rtol ** (1 / order),
        "floor": np.where(autocatalytic(problem)[:, None], 0, own),
        "onset_power": onset_powers(problem, y != 0),
        "least_atol": np.where(np.isnan(given), stepping.rtol * SMALLEST_FOLLOWED, given),
        "most_atol": np.where(np.isnan(given), stepping.rtol * NEGLIGIBLE_SHARE * largest, given),
    }
    if problem.signed:
        values["held_to_largest"] = (problem.is_signed[:, None] & np.isnan(given)).astype(float)
    return values


def given_tolerances(rtol: Vector, atol: Vector, order: int) -> dict[str, Vector]:
    """`defect_rtol`, and the `atol` that serves as the least and the most, if one is given for
    every species. The other `tolerance_inputs` then have no effect."""
    return {
        "defect_rtol": maximum(_defect_rtol(rtol, order), _LEAST_DEFECT_RTOL),
        "atol": maximum(atol, rtol * SMALLEST_FOLLOWED),
    }


def _defect_rtol(rtol: _Number, order: int) -> _Number:
    """This allows about the steps that the scheme's own estimate does."""
    allowed: _Number = (math.factorial(order) * rtol) ** (_defect_order(order) / order)
    return allowed


class StepError:
    """Of a step from `v["y"]` to y. `rates` are those at its two ends."""

    def __init__(
        self, problem: Problem, v: Values, y: Vector, dt: Vector, rates: tuple[Vector, Vector]
    ) -> None:
        self._problem, self._v, self._y, self._dt, self._rates = problem, v, y, dt, rates
        self._call = y.arithmetic.call
        self._size = self._size_in_step = maximum(abs(y), abs(v["y"]))
        self.state: dict[str, Vector] = {}
        """What it carries to the next step, should this one be accepted."""
        if problem.signed:
            # A species that passes through zero has no relative error there.
            largest = self.state["largest_size"] = maximum(self._size, v["largest_size"])
            self._size = where(v["held_to_largest"], largest, self._size)
        self.atol = self._absolute()
        self.tolerance = self.atol + v["rtol"] * self._size
        # A flow is as uncertain as the species that it comes from. In a stiff problem, that is
        # more than the net change itself.
        shares = self._call(at_origins(problem), minimum(self.tolerance / self._size, 1.0))
        self.noise = dt * self._call(
            flow_sums(problem, leaving=True, entering=True), shares * abs(rates[0] + rates[1])
        )

    def _absolute(self) -> Vector:
        v, problem = self._v, self._problem
        inflow = self._call(flow_sums(problem, entering=True), maximum(*self._rates))
        floor = maximum(
            minimum(NEGLIGIBLE_SHARE * self._size.max(), v["floor"]),
            (_INFLOW_SHARE * problem.duration) * inflow,
        )
        if autocatalytic(problem).any():  # the others have a floor anyway
            floor = maximum(floor, self._onset_floor())
        if problem.outputs and (minimised := problem.outputs.minimised):
            wanted_low = floor.arithmetic.constant([i in minimised for i in range(floor.size)])
            floor = where(wanted_low & (self._y < v["y"]), 0.0, floor)
        wanted = minimum(maximum(v["rtol"] * floor, v["least_atol"]), v["most_atol"])
        # Tiny values may be mere round-off, so they are given up where they would cost too much.
        too_short = self._dt < v["costly_step"] * (v["t"] - problem.t_span[0])
        too_many = v["steps"] + v["rejected"] > FOLLOWED_SHARE * v["max_steps"]
        return where(too_short | too_many, v["most_atol"], wanted)

    def _onset_floor(self) -> Vector:
        """A looser floor for species that rise from zero no faster than their onset explains.

        To hold t^k to rtol takes steps k times as short as for t, over many decades, although
        what flows in later dilutes the errors. A species that grows by itself rises faster.
        """
        v = self._v
        elapsed = v["t"] + self._dt - self._problem.t_span[0]
        power = (self._y - v["y"]) * elapsed / (self._size * self._dt)  # the k of t^k, or less
        ratio = power * (1 / _STRICT_POWER)
        square = ratio * ratio  # its square makes up for that in a scheme of order 4
        loosening = minimum(square * square, _LOOSEST_ONSET_RTOL / v["rtol"])
        return where((power > 0) & (power <= v["onset_power"]), loosening * self._size, 0.0)

    def log2(self, embedded: Vector, order: int, outputs: Iterable[Vector]) -> Vector:
        """Above 0 if the step fails any test. It grows like `order` times log2 of the step."""
        v, (first, last) = self._v, self._rates
        trapezoid = (0.5 * self._dt) * self._call(self._problem.net_change, first + last)
        defect = abs(self._y - v["y"] - trapezoid)
        if _defect_order(order) == 2:
            defect += 0.5 * abs(self._slope_change)
        # From a zero, some embedded states are far off however short the step.
        own = minimum(self._size + defect, abs(self._y - embedded))
        # Where a species leaps from almost nothing, no scheme can be trusted to keep its order.
        leaps = abs(v["y"]) < _LEAP * self._size_in_step
        share = where(leaps, minimum(v["defect_rtol"], 6 * v["rtol"]), v["defect_rtol"])
        other = maximum(0.0, defect - self.noise) / (self.atol + share * self._size)
        logs = [_log2_norm(own / self.tolerance), order / _defect_order(order) * _log2_norm(other)]
        return reduce(maximum, logs + [order / 3 * _log2_norm(x.max()) for x in outputs])

    @property
    def curvature(self) -> Vector:
        """For each species, at most how much its slope varies over the step, times the step."""
        return maximum(abs(self._slope_change) - self.noise, 0.0)

    @property
    def _slope_change(self) -> Vector:
        first, last = self._rates
        return self._dt * self._call(self._problem.net_change, last - first)


def _defect_order(order: int) -> int:
    return 3 if order > 2 else 2


def _log2_norm(x: Vector) -> Vector:
    """Of the root mean square. NaN counts as very large."""
    square = minimum((x * x).sum() / x.size, _SQUARE_RANGE[1])
    return 0.5 * apply(Op.LOG2_RATIO, maximum(square, _SQUARE_RANGE[0]), 1.0)
