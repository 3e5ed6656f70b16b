"""The compiled equations as the functions that SciPy calls, with a count of their calls."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse import csc_array

from mprk_service.arithmetic.doubles import Array
from mprk_service.diagnostics import of_references
from mprk_service.diagnostics.diagnostic import Diagnostic
from mprk_service.integration.ensemble import Pause
from mprk_service.kernel.kernel import Kernel
from mprk_service.model.problem import Problem
from mprk_service.references.scipy_solver.equations import equations

_STUCK_CALLS, _STUCK_SHARE = 4096, 1e-11  # so many calls in this share of the time are no progress
_SHARE_THAT_SHOWS_PACE = 0.05  # of the budget
_HOPELESS = 3  # times the budget, that the rest would take at the present pace
_STALLED_SHARE = 1e-6  # of a segment; at the pace of _STUCK_CALLS for this, no budget would do
_STALLED_GROWTH = 3  # of the time, while the calls double; growing steps give far more


class StalledError(Exception):
    """LSODA has not noticed that the problem is stiff, and never will.

    That happens after a restart in a quiet state, such as chemistry at night: its steps are so
    short that their errors, from which it would tell, are only round-off.
    """


class UnsolvedError(Exception):
    """There is no reference."""

    def __init__(self, cause: Diagnostic) -> None:
        super().__init__(cause)
        self.cause = cause


class Callbacks:
    """They raise UnsolvedError once the solver is stuck, or has made `budget` calls.

    Unless they are `patient`, they also do once its pace shows that the budget cannot suffice.
    """

    def __init__(
        self, problem: Problem, budget: int, pause: Pause, *, patient: bool = True
    ) -> None:
        self.problem, self._pause, self._system = problem, pause, equations(problem)
        operations = 1 + self._system.slope.operations
        self.budget = min(budget, 2 * 10**9 // operations)
        self._calls_to_judge_pace = math.inf if patient else _SHARE_THAT_SHOWS_PACE * self.budget
        self._interval = max(1, min(4096, 10**6 // operations))
        self._views: list[dict[str, Array]] = []
        self._visited: list[float] = []
        self._stalled_before = 0.0
        self._slope = self.bind(self._system.slope)
        self._jacobian = self._system.jacobian and self.bind(self._system.jacobian)

    def bind(self, kernel: Kernel) -> tuple[dict[str, Array], Callable[[], None]]:
        """A kernel's vectors and its call. It starts with what `set` has given, and follows it."""
        views, run = kernel.single_pass()
        for name in views.keys() & {"parameters", "earliest", "latest"} if self._views else ():
            views[name][...] = self._views[0][name]
        self._views.append(views)
        return views, run

    def set(self, **values: Array | float) -> None:
        for views in self._views:
            for name in values.keys() & views.keys():
                views[name][...] = values[name]

    def point(self, y: Array) -> tuple[Array, Array]:
        """The parameters as they are now, and y in the problem's order."""
        return self._views[0]["parameters"], y[np.argsort(self._system.order)]

    def slope(
        self, start: float, length: float = 0.0
    ) -> tuple[Callable[[float, Array], Array], list[float]]:
        """For a new start; and the list of the times since then at which it is called.

        Given the `length` of the segment, it raises StalledError if that is out of LSODA's reach.
        """
        self._stalled_before = _STALLED_SHARE * length if self._jacobian else 0.0
        self.budget -= len(self._visited)
        visited: list[float] = []
        self._visited = visited
        self._check_progress(start)
        (views, run), interval = self._slope, self._interval
        time, state, out = views["t"], views["y"], views["out"]

        # Half of a solve is spent in these few lines.
        def slope(elapsed: float, y: Array) -> Array:
            visited.append(elapsed)
            if not len(visited) % interval:
                self._check_progress(start)
            time[0] = start + elapsed
            state[...] = y
            run()
            return out

        return slope, visited

    def _check_progress(self, start: float) -> None:
        self._pause()
        visited = self._visited
        elapsed = visited[-1] if visited else 0.0
        if len(visited) >= _STUCK_CALLS and elapsed < min(
            self._stalled_before, _STALLED_GROWTH * visited[len(visited) // 2]
        ):
            raise StalledError
        if (
            len(visited) > _STUCK_CALLS
            and abs(elapsed - visited[-_STUCK_CALLS]) < _STUCK_SHARE * elapsed
        ):
            raise UnsolvedError(of_references.SOLVER_STUCK(t=start + elapsed))
        if len(visited) > self.budget or self._is_hopeless(start):
            raise UnsolvedError(of_references.SOLVER_BUDGET(t=start + elapsed))

    def _is_hopeless(self, start: float) -> bool:
        """Where round-off in the rates is above the tolerance, LSODA crawls at a steady pace."""
        visited = self._visited
        if len(visited) <= self._calls_to_judge_pace:
            return False
        halfway, now = visited[len(visited) // 2], visited[-1]
        time_left = self.problem.t_span[1] - start - now
        in_reach = (now - halfway) * _HOPELESS * self.budget / (len(visited) / 2)
        return now < _STALLED_GROWTH * halfway and in_reach < time_left

    def jacobian(self, start: float, *, packed: bool) -> Any:
        """`packed` is LSODA's form, as a band if there is one. Otherwise it is Radau's."""
        if not self._jacobian:
            return None
        (views, run), system, n = self._jacobian, self._system, len(self.problem.species)
        band = system.band if packed else None
        rows = system.rows - system.columns + band[1] if band else system.rows
        matrix = np.zeros((sum(band) + 1 if band else n, n) if packed or n <= 50 else 0)

        def jacobian(elapsed: float, y: Array) -> Any:
            self._pause()
            self._stalled_before = 0.0  # only its stiff method asks for this
            views["t"][0], views["y"][...] = start + elapsed, y
            run()
            # The slope of sqrt at zero is infinite; Newton's method does well without it.
            values = np.where(np.isfinite(views["out"]), views["out"], 0)
            if not matrix.size:
                return csc_array((values, (rows, system.columns)), shape=(n, n))
            matrix[rows, system.columns] = values
            return matrix if packed else matrix.copy()

        return jacobian
