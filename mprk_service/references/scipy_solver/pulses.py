"""Find a pulse in the state that one of SciPy's steps has passed over.

A step that may hide one is halved along its own path, until each part is clear. If a part then ends
where the rates truly differ from what the step's ends explain, the solver must land there.
"""

from functools import lru_cache

from mprk_service.arithmetic.doubles import Array
from mprk_service.arithmetic.vector import Vector
from mprk_service.discontinuities.state_pulses import Box, may_hide_pulse
from mprk_service.discontinuities.switch_set import Point
from mprk_service.kernel.body import Program, Values
from mprk_service.kernel.kernel import Kernel
from mprk_service.model.problem import Problem
from mprk_service.references.scipy_solver.callbacks import Callbacks
from mprk_service.references.scipy_solver.equations import equations
from mprk_service.references.scipy_solver.solver_step import SolverStep

_MOST_TESTS = 20_000  # of steps and their parts, in one solve


class PulseFinder:
    def __init__(self, callbacks: Callbacks, rtol: float, atol: Array) -> None:
        self._part, self._test_part = callbacks.bind(_part_kernel(callbacks.problem))
        self._step, self._test_step = callbacks.bind(_step_kernel(callbacks.problem))
        for views in (self._part, self._step):
            views["rtol"][...], views["atol"][...] = rtol, atol
        self._tests = 0
        self.gave_up_at: float | None = None

    def first(self, step: SolverStep) -> float | None:
        """A time on its near flank."""
        views, whole, pending = self._part, self._step, [step]
        whole["step_end_t"][0], whole["step_end_y"][...] = step.start + step.end, step.end_y
        while pending and self.gave_up_at is None:
            part = pending.pop()
            earlier, later = part.halves()
            part.write_to(views)
            views["halfway"][...] = earlier.end_y
            self._test_part()
            self._tests += 1
            if self._tests >= _MOST_TESTS:
                self.gave_up_at = step.start + part.begin
            if views["unclear"][0]:
                pending += [later, earlier]
            elif part.end < step.end:  # the step's own end holds no surprise
                step._replace(end=part.end, end_y=part.end_y).write_to(whole)
                self._test_step()
                if whole["missed"][0]:
                    return part.end
        return None


@lru_cache(maxsize=16)
def _part_kernel(problem: Problem) -> Kernel:
    """Whether a part of a step may hide a pulse."""
    system = equations(problem)

    def update(v: Values) -> Values:
        start, end = system.point(v), system.point(v, "end_t", "end_y")
        halfway = v["t"].arithmetic.call(system.to_own_order, v["halfway"])
        box = Box.around(problem, start, end, 8 * abs(halfway - 0.5 * (start.y + end.y)))
        return {"unclear": may_hide_pulse(problem, start, end, box, _tolerance(problem, v, end))}

    inputs = _inputs(problem) | {"halfway": len(problem.species)}
    return Kernel(Program(update, {"unclear": 1}, inputs), width=1)


@lru_cache(maxsize=16)
def _step_kernel(problem: Problem) -> Kernel:
    """Whether the rates at a part's end differ from what the ends of the whole step explain."""
    system = equations(problem)

    def update(v: Values) -> Values:
        step = system.point(v), system.point(v, "step_end_t", "step_end_y")
        end = system.point(v, "end_t", "end_y")
        return {
            "missed": may_hide_pulse(problem, *step, Box(end, end), _tolerance(problem, v, end))
        }

    inputs = _inputs(problem) | {"step_end_t": 1, "step_end_y": len(problem.species)}
    return Kernel(Program(update, {"missed": 1}, inputs), width=1)


def _inputs(problem: Problem) -> dict[str, int]:
    n = len(problem.species)
    return equations(problem).inputs | {"end_t": 1, "end_y": n, "rtol": 1, "atol": n}


def _tolerance(problem: Problem, v: Values, at: Point) -> Vector:
    atol = v["t"].arithmetic.call(equations(problem).to_own_order, v["atol"])
    return atol + v["rtol"] * abs(at.y)
