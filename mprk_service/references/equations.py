"""A problem as y' = f(t, y) for SciPy: compiled, with its sparse Jacobian."""

from functools import lru_cache

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import reverse_cuthill_mckee

from mprk_service.arithmetic.doubles import Indices
from mprk_service.arithmetic.duals import Dual, Duals, TooDenseError
from mprk_service.arithmetic.recorder import Recorder
from mprk_service.arithmetic.routine import Op, Routine
from mprk_service.kernel.body import Program, Values
from mprk_service.kernel.kernel import Kernel
from mprk_service.problems.problem import Problem

_MOST_DERIVATIVES = 3_000_000
_DENSE_UP_TO = 30
_TAPED_ABOVE = 400  # too few calls follow to repay a long compilation


class Equations:
    """Species are taken in `order`, which gives the Jacobian a narrow band where there is one."""

    def __init__(self, problem: Problem) -> None:
        self._problem, n = problem, len(problem.species)
        self.order: Indices = np.arange(n)
        self.band: tuple[int, int] | None = None
        """The diagonals below and above the main one, if the band is worth using."""
        try:
            jacobian, pattern = self._differentiate()
        except TooDenseError:
            jacobian, pattern = None, np.zeros((2, 0), dtype=np.int64)
        if jacobian and n > _DENSE_UP_TO:
            graph = csr_array((np.ones(pattern.shape[1]), tuple(pattern)), shape=(n, n))
            self.order = reverse_cuthill_mckee(graph).astype(np.int64)
        self.rows, self.columns = np.argsort(self.order)[pattern]
        below, above = (
            int(np.max(sign * (self.rows - self.columns), initial=0)) for sign in (1, -1)
        )
        if jacobian and n > _DENSE_UP_TO and 2 * below + above < n:
            self.band = below, above
        self.slope = self._compile(self._slope())
        self.jacobian = self._compile(jacobian) if jacobian else None

    def _slope(self) -> Routine:
        routine = self._problem.rates
        recorder = Recorder(routine.n_inputs)
        rates = routine.replay(recorder, recorder.inputs)
        # A solver's small undershoot makes sqrt(y) NaN; then the rate at zero stands in. Clamping
        # every rate would put a kink in stiff problems, on which LSODA stalls.
        if np.isin(routine.code[:, 0], [Op.SQRT, Op.LOG, Op.POW]).any():
            rates = [
                recorder.apply(Op.SELECT, recorder.apply(Op.LESS_EQUAL, rate, rate), rate, safe)
                for rate, safe in zip(
                    rates, routine.replay(recorder, self._clamped(recorder)), strict=True
                )
            ]
        change = self._problem.net_change.replay(recorder, rates)
        return recorder.finish([change[i] for i in self.order])

    def _differentiate(self) -> tuple[Routine | None, Indices]:
        """The Jacobian's entries, and their (rows, columns)."""
        recorder = Recorder(self._problem.rates.n_inputs)
        duals, first = Duals(recorder, _MOST_DERIVATIVES), 1 + len(self._problem.parameters)
        inputs = [
            duals.variable(node, i - first) if i >= first else Dual(node, {})
            for i, node in enumerate(recorder.inputs)
        ]
        change = self._problem.net_change.replay(duals, self._problem.rates.replay(duals, inputs))
        entries = {(i, j): node for i, row in enumerate(change) for j, node in row.slopes.items()}
        routine = recorder.finish(list(entries.values())) if entries else None
        return routine, np.array(list(entries), dtype=np.int64).reshape(-1, 2).T

    def _clamped(self, recorder: Recorder) -> list[int]:
        first, zero = 1 + len(self._problem.parameters), recorder.constant(0)
        species = [recorder.apply(Op.MAX, zero, node) for node in recorder.inputs[first:]]
        return recorder.inputs[:first] + species

    def _compile(self, routine: Routine) -> Kernel:
        problem = self._problem
        recorder = Recorder(len(self.order))
        restore = recorder.finish(np.argsort(self.order).tolist())

        def update(v: Values) -> Values:
            call = v["y"].arithmetic.call
            return {"out": call(routine, v["t"], v["parameters"], call(restore, v["y"]))}

        inputs = {"t": 1, "parameters": len(problem.parameters), "y": len(problem.species)}
        program = Program(update, {"out": len(routine.outputs)}, inputs)
        return Kernel(
            program, width=1, taped=len(routine.code) + len(routine.outputs) > _TAPED_ABOVE
        )


equations = lru_cache(maxsize=16)(Equations)
