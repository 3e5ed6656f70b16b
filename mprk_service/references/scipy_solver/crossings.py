"""Find where one of SciPy's steps passes a switch in the state.

The solver sees every jump held in one mode, so its steps stay smooth. After each step, the step is
halved while a part of it may hold a crossing, until the first one is known to the last bit.
"""

from functools import lru_cache
from typing import NamedTuple

from mprk_service.arithmetic.doubles import Array, evaluate
from mprk_service.discontinuities.crossings import HeldModes, Hindsight, look_back
from mprk_service.discontinuities.instants import FINEST_SHARE
from mprk_service.discontinuities.switches import switches_of
from mprk_service.kernel.body import Program, Values
from mprk_service.kernel.kernel import Kernel
from mprk_service.model.problem import Problem
from mprk_service.references.scipy_solver.callbacks import Callbacks
from mprk_service.references.scipy_solver.equations import equations
from mprk_service.references.scipy_solver.solver_step import SolverStep

_MOST_DOUBTS = 400  # in one step; an argument that rests on its edge is in doubt all along


class Crossing(NamedTuple):
    elapsed: float
    """Since the solver's last start."""
    jump: bool


class CrossingFinder:
    def __init__(self, callbacks: Callbacks, floor: Array) -> None:
        """`floor` is the size below which each species counts as nothing."""
        self._callbacks, self._switches = callbacks, switches_of(callbacks.problem).in_state
        self._views, self._run = callbacks.bind(_kernel(callbacks.problem))
        self._views["floor"][...] = floor

    def hold(self, t: float, y: Array) -> None:
        """Hold each switch in the mode that it has at this point."""
        views = self._views
        parameters, state = self._callbacks.point(y)
        point = [min(max(t, views["earliest"][0]), views["latest"][0]), *parameters, *state]
        routines = self._switches.modes, *self._switches.edges
        modes, low, high = (evaluate(routine, point, ()) for routine in routines)
        self._callbacks.set(modes=modes, low=low, high=high)

    def first(self, step: SolverStep) -> Crossing | None:
        views, pending, doubts = self._views, [step], 0
        finest = FINEST_SHARE * self._callbacks.problem.duration
        while pending:
            part = pending.pop()
            earlier, later = part.halves()
            part.write_to(views)
            views["halfway"][...] = earlier.end_y
            self._run()
            jump = bool(views["jump"][0])
            crossed = jump or views["switch"][0]
            if not crossed:
                doubts += 1
                if not views["unsure"][0] or doubts > _MOST_DOUBTS:
                    continue
            if part.begin + finest < earlier.end < part.end:
                pending += [later, earlier]
            elif crossed:
                return Crossing(part.end, jump)
        return None


@lru_cache(maxsize=16)
def _kernel(problem: Problem) -> Kernel:
    system = equations(problem)

    def update(v: Values) -> Values:
        call = v["t"].arithmetic.call
        start, end = system.point(v), system.point(v, "end_t", "end_y")
        floor, halfway = (call(system.to_own_order, v[name]) for name in ("floor", "halfway"))
        held = HeldModes(v["modes"], v["low"], v["high"])
        return look_back(problem, held, start, halfway, end, floor)._asdict()

    inputs = system.inputs | {"end_t": 1}
    inputs |= dict.fromkeys(("halfway", "end_y", "floor"), len(problem.species))
    inputs |= dict.fromkeys(("low", "high"), len(switches_of(problem).in_state))
    return Kernel(Program(update, dict.fromkeys(Hindsight._fields, 1), inputs), width=1)
