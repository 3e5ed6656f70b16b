"""Find where a reference passes a switch in the state.

The solver sees every jump held in one mode, so its steps stay smooth. After each step, the step is
halved while a part of it may hold a crossing, until the first one is known to the last bit.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

from mprk_service.arithmetic.doubles import Array, evaluate
from mprk_service.arithmetic.vector import maximum, where
from mprk_service.discontinuities.switch_set import JUMPS, KINKS
from mprk_service.discontinuities.switches import switches_of
from mprk_service.integration.adaptive.switch_watch import ROUND_OFF
from mprk_service.kernel.body import Program, Values
from mprk_service.kernel.kernel import Kernel
from mprk_service.model.problem import Problem
from mprk_service.references.scipy_solver.callbacks import Bound
from mprk_service.references.scipy_solver.equations import equations

_MOST_DOUBTS = 400  # in one step; an argument that rests on its edge is in doubt all along
_NEGLIGIBLE = 1e-9


class Crossing(NamedTuple):
    elapsed: float
    jump: bool
    sharp: bool
    """Whether it is a true switch, not the flank of a smooth pulse."""


class Lookout:
    def __init__(self, bound: Bound, floor: Array) -> None:
        """`floor` is the size below which a species counts as nothing."""
        self._bound, self._switches = bound, switches_of(bound.problem).in_state
        self._views, self._run = bound.bind(_kernel(bound.problem))
        self._views["floor"][...] = floor

    def hold(self, t: float, y: Array) -> None:
        """Take the modes of this point."""
        views = self._views
        parameters, state = self._bound.point(y)
        point = [min(max(t, views["earliest"][0]), views["latest"][0]), *parameters, *state]
        routines = self._switches.modes, *self._switches.edges
        modes, low, high = (evaluate(routine, point, ()) for routine in routines)
        self._bound.set(modes=modes, low=low, high=high)

    def first(
        self,
        start: float,
        path: Callable[[float], Array],
        a: float,
        at_a: Array,
        b: float,
        at_b: Array,
    ) -> Crossing | None:
        """Between the times a and b since `start`."""
        views, pending, doubts = self._views, [(a, at_a, b, at_b)], 0
        finest = 1e-30 * self._bound.problem.duration
        while pending:
            a, at_a, b, at_b = pending.pop()
            middle = (a + b) / 2
            at_middle = path(middle)
            views["t"][0], views["later"][0] = start + a, start + b
            views["y"][...], views["halfway"][...], views["then"][...] = at_a, at_middle, at_b
            self._run()
            jump, crossed = bool(views["jump"][0]), bool(views["crossed"][0])
            if not (jump or crossed):
                doubts += 1
                if not views["unsure"][0] or doubts > _MOST_DOUBTS:
                    continue
            if a + finest < middle < b:
                pending += [(middle, at_middle, b, at_b), (a, at_a, middle, at_middle)]
            elif jump or crossed:
                return Crossing(b, jump, jump or views["crossed"][0] > 1)
        return None


@lru_cache(maxsize=16)
def _kernel(problem: Problem) -> Kernel:
    switches, system = switches_of(problem).in_state, equations(problem)

    def update(v: Values) -> Values:
        arithmetic = v["t"].arithmetic
        call = arithmetic.call
        start, end = (system.point(v, t, y) for t, y in (("t", "y"), ("later", "then")))
        floor, halfway = (call(system.restore, v[name]) for name in ("floor", "halfway"))
        scale = abs(end.y) + floor
        jumps = arithmetic.constant(switches.jumps)
        band = call(switches.travel, *end, abs(end.t), scale) * where(jumps, ROUND_OFF, _NEGLIGIBLE)
        x = call(switches.arguments, *end)
        sharpness = arithmetic.constant([1 + (s.op in JUMPS + KINKS) for s in switches.members])
        crossed = (maximum(v["low"] - x, x - v["high"]) > band) * sharpness
        # Within round-off of its edge, a jump counts only if it changes the rates.
        differs = (jumps * (abs(call(switches.modes, *end) - v["modes"]) > 0)).max()
        change = call(problem.rates, *end) - call(switches.held_rates, *end, v["modes"])
        effect = problem.duration * abs(call(problem.net_change, change))
        bulge = call(switches.travel, *end, 0 * end.t, 8 * abs(halfway - 0.5 * (start.y + end.y)))
        return {
            "jump": differs * (1 - (effect <= _NEGLIGIBLE * scale).min()),
            "crossed": crossed.max(),
            "unsure": switches.may_hide(start, end, bulge, band).max(),
        }

    n, count = len(problem.species), len(switches)
    inputs = system.inputs | {
        "later": 1,
        "halfway": n,
        "then": n,
        "floor": n,
        "low": count,
        "high": count,
    }
    return Kernel(Program(update, {"jump": 1, "crossed": 1, "unsure": 1}, inputs), width=1)
