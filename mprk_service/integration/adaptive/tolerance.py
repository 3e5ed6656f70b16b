"""What error an adaptive step may make, and two estimates of the error that it made.

The first estimate is the scheme's own. It can vanish by accident, and some schemes never look at
the end of their step. So the step is also held against the trapezoidal rule, with the rates at both
its ends. A scheme of second order may be that very rule, so it is held against both Euler steps.
The rates at the end serve the next step, so this costs no evaluation.
"""

import math
from collections.abc import Iterable
from functools import lru_cache, reduce

import numpy as np

from mprk_service.arithmetic.doubles import Array
from mprk_service.arithmetic.recorder import Recorder
from mprk_service.arithmetic.routine import Op, Routine
from mprk_service.arithmetic.vector import Vector, apply, maximum, minimum, where
from mprk_service.integration.stepping import Adaptive
from mprk_service.kernel.body import Values
from mprk_service.model.amplifiers import amplifiers
from mprk_service.model.problem import OUTSIDE, Problem

SMALL = 1e-12
"""Below this share of the largest species, a species is not held to a relative error."""
TINY = 1e-130
"""The same for one that can grow back, as a value. Denominators are guarded a little below."""
FOLLOWED_SHARE = 0.5
"""Of max_steps. After that many attempts, tiny values are given up."""


def tolerance_inputs(problem: Problem) -> dict[str, int]:
    n = len(problem.species)
    return {
        "rtol": 1,
        "defect_rtol": 1,
        "output_rtol": 1,
        "crawl": 1,
        "floor": n,
        "least_atol": n,
        "most_atol": n,
    }


def tolerances(
    problem: Problem, stepping: Adaptive, order: int, y: Array
) -> dict[str, Array | float]:
    """The values of `tolerance_inputs`, for runs that start at y."""
    largest = np.where(y.any(axis=0), y.max(axis=0), 1.0)
    own = np.where(y > 0, np.maximum(1e-3 * y, SMALL**2 * largest), np.inf)
    given = np.array([stepping.atol_of(name) or np.nan for name in problem.species])[:, None]
    return {
        "rtol": stepping.rtol,
        # This allows about the steps that the scheme's own estimate does.
        "defect_rtol": max(
            (math.factorial(order) * stepping.rtol) ** (_defect_order(order) / order), 1e-14
        ),
        "output_rtol": 2 * (24 * stepping.rtol) ** 0.75,  # as for a scheme of order 4
        "crawl": 1e-4 * stepping.rtol ** (1 / order),
        "floor": np.where(amplifiers(problem)[:, None], 0, own),
        "least_atol": np.where(np.isnan(given), stepping.rtol * TINY, given),
        "most_atol": np.where(np.isnan(given), stepping.rtol * SMALL * largest, given),
    }


class StepError:
    """Of a step from `v["y"]` to y. `rates` are those at its two ends."""

    def __init__(
        self, problem: Problem, v: Values, y: Vector, dt: Vector, rates: tuple[Vector, Vector]
    ) -> None:
        self._problem, self._v, self._y, self._dt, self._rates = problem, v, y, dt, rates
        self._call = y.arithmetic.call
        self._size = maximum(abs(y), abs(v["y"]))
        self.atol = self._absolute()
        self.tolerance = self.atol + v["rtol"] * self._size
        # A flow is as uncertain as the species that it comes from. In a stiff problem, that is
        # more than the net change itself.
        shares = self._call(_at_origins(problem), minimum(self.tolerance / self._size, 1.0))
        self.noise = dt * self._call(
            totals(problem, ends=(0, 1)), shares * abs(rates[0] + rates[1])
        )

    def _absolute(self) -> Vector:
        v, problem = self._v, self._problem
        # What the inflow soon replaces does not matter.
        inflow = self._call(totals(problem, ends=(1,)), maximum(*self._rates))
        floor = maximum(
            minimum(SMALL * self._size.max(), v["floor"]), (1e-6 * problem.duration) * inflow
        )
        wanted = minimum(maximum(v["rtol"] * floor, v["least_atol"]), v["most_atol"])
        # Tiny values may be mere round-off, so they must not make a run crawl.
        crawls = self._dt < v["crawl"] * (v["t"] - problem.t_span[0])
        costly = maximum(crawls, v["steps"] + v["rejected"] > FOLLOWED_SHARE * v["max_steps"])
        return where(costly, v["most_atol"], wanted)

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
        leaps = abs(v["y"]) < 0.01 * self._size
        share = where(leaps, minimum(v["defect_rtol"], 6 * v["rtol"]), v["defect_rtol"])
        other = maximum(0.0, defect - self.noise) / (self.atol + share * self._size)
        logs = [_log2_norm(own / self.tolerance), order / _defect_order(order) * _log2_norm(other)]
        return reduce(maximum, logs + [order / 3 * _log2_norm(x.max()) for x in outputs])

    @property
    def bulge(self) -> Vector:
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
    square = minimum((x * x).sum() / x.size, 1e100)
    return 0.5 * apply(Op.LOG2_RATIO, maximum(square, 1e-40), 1.0)


@lru_cache(maxsize=64)
def _at_origins(problem: Problem) -> Routine:
    """From a value for each species to one for each flow; 0 for a source."""
    recorder = Recorder(len(problem.species))
    zero = recorder.constant(0)
    return recorder.finish([zero if origin == OUTSIDE else origin for origin, _ in problem.flows])


@lru_cache(maxsize=64)
def totals(problem: Problem, ends: tuple[int, ...]) -> Routine:
    """From an amount for each flow to sums by species, at their origins (0) or targets (1)."""
    recorder = Recorder(len(problem.flows))
    sums = [recorder.constant(0)] * (len(problem.species) + 1)
    for amount, flow in zip(recorder.inputs, problem.flows, strict=True):
        for end in (flow[i] for i in ends):
            sums[end] = recorder.apply(Op.ADD, sums[end], amount)
    for i, mass in enumerate(problem.masses or ()):
        sums[i] = recorder.apply(Op.DIV, sums[i], recorder.constant(mass))
    return recorder.finish(sums[:OUTSIDE])
