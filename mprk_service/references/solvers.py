"""One solve with SciPy, within a budget of work."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.integrate import ODEintWarning, odeint, solve_ivp
from scipy.sparse import csc_array

from mprk_service.arithmetic.doubles import Array
from mprk_service.integration.ensemble import Pause
from mprk_service.kernel.kernel import Kernel
from mprk_service.problems.problem import Problem
from mprk_service.references.equations import equations

# Its outcome is read from the solver's report. A local filter would not be safe across threads.
warnings.filterwarnings("ignore", category=ODEintWarning, module=__name__)


class UnsolvedError(Exception):
    """The message completes "there is no reference: ..."."""


@dataclass(frozen=True)
class Solver:
    """Restarts at each of `peaks`, so that no pulse is stepped over."""

    problem: Problem
    parameters: Array
    peaks: Array
    pause: Pause

    @property
    def suits_lsoda(self) -> bool:
        """LSODA factorises a band or a full matrix; Radau can use any sparsity."""
        system, n = equations(self.problem), len(self.problem.species)
        return n * (sum(system.band) if system.band else n) ** 2 < 2e8 or not system.jacobian

    def solve(self, times: Array, rtol: float, atol: Array, *, lsoda: bool) -> tuple[Array, Array]:
        """The solution as (species, times) at sorted times, and the times that the solver chose."""
        order = equations(self.problem).order
        y = self.problem.initial_values(self.parameters)[order]
        values, mesh = np.empty((len(y), len(times))), []
        # Counted in evaluations, not in seconds, so that a result does not depend on the machine.
        budget = min(1_000_000 if lsoda else 40_000, 2 * 10**9 // self._operations)
        for start, end in pairwise(np.union1d(self.problem.t_span, self.peaks)):
            inside = slice(np.searchsorted(times, start), np.searchsorted(times, end, "right"))
            # LSODA sizes its first step by the first output, which must not depend on the study.
            own = np.array([0, 1e-12 * (end - start), end - start])
            elapsed, position = np.unique(
                np.append(own, times[inside] - start), return_inverse=True
            )
            visited: list[float] = []
            slope = self._watched_slope(start, visited, budget)
            method = self._lsoda if lsoda else self._radau
            piece = method(slope, start, y, elapsed, rtol, atol[order])
            if not np.isfinite(piece).all():
                raise UnsolvedError("the solution overflows or becomes NaN")
            values[order, inside], y = piece[:, position[len(own) :]], piece[:, -1]
            mesh.append(start + np.array([0, *visited]))
            budget -= len(visited)
        return values, np.union1d(np.clip(np.concatenate(mesh), *self.problem.t_span), [end])

    @property
    def _operations(self) -> int:
        return 1 + equations(self.problem).slope.operations

    def _watched_slope(
        self, start: float, visited: list[float], budget: int
    ) -> Callable[[float, Array], Array]:
        time, state, out, run = self._bind(equations(self.problem).slope)
        interval = max(1, min(4096, 10**6 // self._operations))

        # Half of a solve is spent in these few lines.
        def slope(elapsed: float, y: Array) -> Array:
            visited.append(elapsed)
            if not len(visited) % interval:
                self._check_progress(start, visited, budget)
            time[0] = start + elapsed
            state[...] = y
            run()
            return out

        return slope

    def _check_progress(self, start: float, visited: list[float], budget: int) -> None:
        self.pause()
        elapsed = visited[-1]
        if len(visited) > 4096 and abs(elapsed - visited[-4096]) < 1e-11 * elapsed:
            raise UnsolvedError(f"the solver is stuck at t = {start + elapsed:.6g}")
        if len(visited) > budget:
            raise UnsolvedError(f"the solver used up its budget at t = {start + elapsed:.6g}")

    def _bind(self, kernel: Kernel) -> tuple[Array, Array, Array, Callable[[], None]]:
        """The kernel's time, state and output, and the call that fills the output."""
        views, run = kernel.single_pass()
        views["parameters"][:] = self.parameters
        return views["t"], views["y"], views["out"], run

    def _jacobian(self, start: float, arrange: Callable[[Array], Any]) -> Any:
        kernel = equations(self.problem).jacobian
        if kernel is None:
            return None
        time, state, out, run = self._bind(kernel)

        def jacobian(elapsed: float, y: Array) -> Any:
            self.pause()
            time[0], state[...] = start + elapsed, y
            run()
            # The slope of sqrt at zero is infinite; Newton's method does well without it.
            return arrange(np.where(np.isfinite(out), out, 0))

        return jacobian

    def _lsoda(
        self, slope: Any, start: float, y: Array, elapsed: Array, rtol: float, atol: Any
    ) -> Array:
        system = equations(self.problem)
        below, above = system.band or (None, None)
        rows = system.rows - system.columns + system.band[1] if system.band else system.rows
        matrix = np.zeros((sum(system.band) + 1 if system.band else len(y), len(y)))

        def arrange(values: Array) -> Array:
            matrix[rows, system.columns] = values
            return matrix

        options: dict[str, Any] = {"ml": below, "mu": above, "rtol": rtol, "atol": atol}
        values, report = odeint(
            slope,
            y,
            elapsed,
            Dfun=self._jacobian(start, arrange),
            tcrit=elapsed[-1:],
            mxstep=10**9,
            full_output=True,
            tfirst=True,
            **options,
        )
        if report["message"] != "Integration successful.":
            raise UnsolvedError(f"LSODA stopped ({report['message'].rstrip('.')})")
        return np.asarray(values).T

    def _radau(
        self, slope: Any, start: float, y: Array, elapsed: Array, rtol: float, atol: Array
    ) -> Array:
        system = equations(self.problem)

        def arrange(values: Array) -> Any:
            matrix = csc_array((values, (system.rows, system.columns)), shape=(len(y), len(y)))
            return matrix if len(y) > 50 else matrix.toarray()

        try:
            with np.errstate(all="ignore"):
                result = solve_ivp(
                    lambda t, y: slope(t, y).copy(),
                    (0, elapsed[-1]),
                    y,
                    method="Radau",
                    t_eval=elapsed,
                    rtol=rtol,
                    atol=atol,
                    jac=self._jacobian(start, arrange),
                )
        except (ValueError, RuntimeError) as error:  # its linear algebra refuses NaN
            raise UnsolvedError(f"Radau stopped ({error})") from None
        if not result.success:
            raise UnsolvedError(f"Radau stopped ({result.message.rstrip('.')})")
        return np.asarray(result.y, dtype=float)
