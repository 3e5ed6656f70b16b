"""Find a pulse in the state that one of SciPy's steps has passed over.

A step that may hide one is halved along its own path, until each part is clear. If a part then ends
where the rates truly differ from what the step's ends explain, the solver must land there.
"""

from collections.abc import Callable
from functools import lru_cache

from mprk_service.arithmetic.doubles import Array
from mprk_service.discontinuities.state_pulses import Box, may_hide_pulse
from mprk_service.kernel.body import Program, Values
from mprk_service.kernel.kernel import Kernel
from mprk_service.model.problem import Problem
from mprk_service.references.scipy_solver.callbacks import Callbacks
from mprk_service.references.scipy_solver.equations import equations

_MOST_HALVINGS = 50_000  # in one solve


class PulseFinder:
    def __init__(self, callbacks: Callbacks, rtol: float, atol: Array) -> None:
        self._views, self._run = callbacks.bind(_kernel(callbacks.problem))
        self._views["rtol"][...], self._views["atol"][...] = rtol, atol
        self._halvings = 0
        self.gave_up_at: float | None = None

    def first(
        self,
        start: float,
        path: Callable[[float], Array],
        a: float,
        at_a: Array,
        b: float,
        at_b: Array,
    ) -> float | None:
        """A time on its near flank. The arguments are those of `CrossingFinder.first`."""
        views, pending = self._views, [(a, at_a, b, at_b)]
        views["step_t"][0], views["step_end_t"][0] = start + a, start + b
        views["step_y"][...], views["step_end_y"][...] = at_a, at_b
        while pending and self.gave_up_at is None:
            left, at_left, right, at_right = pending.pop()
            middle = (left + right) / 2
            at_middle = path(middle)
            views["t"][0], views["end_t"][0] = start + left, start + right
            views["y"][...], views["halfway"][...], views["end_y"][...] = (
                at_left,
                at_middle,
                at_right,
            )
            self._run()
            if views["unclear"][0]:
                pending += [
                    (middle, at_middle, right, at_right),
                    (left, at_left, middle, at_middle),
                ]
                self._halvings += 1
                if self._halvings > _MOST_HALVINGS:
                    self.gave_up_at = start + left
            elif views["missed"][0]:
                return right
        return None


@lru_cache(maxsize=16)
def _kernel(problem: Problem) -> Kernel:
    system = equations(problem)

    def update(v: Values) -> Values:
        call = v["t"].arithmetic.call
        start, end = system.point(v), system.point(v, "end_t", "end_y")
        step = system.point(v, "step_t", "step_y"), system.point(v, "step_end_t", "step_end_y")
        atol, halfway = (call(system.to_own_order, v[name]) for name in ("atol", "halfway"))
        tolerance = atol + v["rtol"] * abs(end.y)
        box = Box.around(problem, start, end, 8 * abs(halfway - 0.5 * (start.y + end.y)))
        return {
            "unclear": may_hide_pulse(problem, start, end, box, tolerance),
            "missed": may_hide_pulse(problem, *step, Box(end, end), tolerance),
        }

    inputs = system.inputs | dict.fromkeys(("end_t", "step_t", "step_end_t", "rtol"), 1)
    states = "halfway", "end_y", "step_y", "step_end_y", "atol"
    inputs |= dict.fromkeys(states, len(problem.species))
    return Kernel(Program(update, {"unclear": 1, "missed": 1}, inputs), width=1)
