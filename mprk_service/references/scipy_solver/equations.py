"""A problem as y' = f(t, y) for SciPy: compiled, with its sparse Jacobian."""

from functools import lru_cache

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import reverse_cuthill_mckee

from mprk_service.arithmetic.doubles import Indices
from mprk_service.arithmetic.duals import TooDenseError
from mprk_service.arithmetic.recorder import Recorder
from mprk_service.arithmetic.routine import Op, Routine
from mprk_service.arithmetic.vector import maximum, minimum
from mprk_service.discontinuities.switch_set import Point
from mprk_service.discontinuities.switches import switches_of
from mprk_service.kernel.body import Program, Values
from mprk_service.kernel.kernel import Kernel
from mprk_service.model.emptying import needs_clamp
from mprk_service.model.problem import Problem
from mprk_service.schemes.linear.jacobian import jacobian_routine
from mprk_service.schemes.linear.lu import links
from mprk_service.schemes.linear.ordering import solve_cost

_MOST_DERIVATIVES, _MOST_FILL = 3_000_000, 1_000_000
_DENSE_UP_TO = 30
_FEW_FLOWS = 50  # so many more than reactions cost less than SciPy's call itself
_TAPED_ABOVE = 400  # too few calls follow to repay a long compilation


class Equations:
    """Species are taken in `order`, which gives the Jacobian a narrow band where there is one.

    Jumps in the state are held in the `modes` that the caller gives.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, n = problem, len(problem.species)
        watched = switches_of(problem).in_state
        self._rates = watched.held_rates if watched else problem.rates
        self._unsigned = {1 + len(problem.parameters) + i for i in problem.unsigned}
        self.order: Indices = np.arange(n)
        self.band: tuple[int, int] | None = None
        """The diagonals below and above the main one, if the band is worth using."""
        try:
            routine, entries = jacobian_routine(problem, self._rates, _MOST_DERIVATIVES)
            jacobian, too_dense = routine if entries else None, False
        except TooDenseError:
            jacobian, entries, too_dense = None, [], True
        pattern = np.array(entries, dtype=np.int64).reshape(-1, 2).T
        if jacobian and n > _DENSE_UP_TO:
            graph = csr_array((np.ones(len(entries)), (pattern[0], pattern[1])), shape=(n, n))
            self.order = reverse_cuthill_mckee(graph).astype(np.int64)
        self.rows, self.columns = np.argsort(self.order)[pattern]
        below, above = (
            int(np.max(sign * (self.rows - self.columns), initial=0)) for sign in (1, -1)
        )
        if jacobian and n > _DENSE_UP_TO and 2 * below + above < n:
            self.band = below, above
        self.affordable = not too_dense and solve_cost(n, links(entries), _MOST_FILL) <= _MOST_FILL
        """Whether a sparse LU of the Jacobian is within reach."""
        self.to_own_order = Recorder(n).finish(np.argsort(self.order).tolist())
        """From the species in `order` to the problem's own order."""
        self.inputs = {"t": 1, "parameters": len(problem.parameters), "y": n}
        self.inputs |= {"modes": len(switches_of(problem).in_state), "earliest": 1, "latest": 1}
        self.slope = self._compile(self._slope())
        self.jacobian = self._compile(jacobian) if jacobian else None

    def _slope(self) -> Routine:
        problem, routine, net_change = self._problem, self._rates, self._problem.net_change
        # Where reactions split into many flows, summing those costs more, and adds round-off.
        if routine is problem.rates and len(problem.flows) > _FEW_FLOWS + len(
            problem.stoichiometry
        ):
            routine, net_change = problem.reaction_rates, _net_change_by_reactions(problem)
        recorder = Recorder(routine.n_inputs)
        rates = routine.replay(recorder, recorder.inputs)
        # A solver's small undershoot makes sqrt(y) NaN; then the rate at zero stands in. Clamping
        # every rate would put a kink in stiff problems, on which LSODA stalls.
        if needs_clamp(problem):
            rates = [
                recorder.apply(Op.SELECT, recorder.apply(Op.LESS_EQUAL, rate, rate), rate, safe)
                for rate, safe in zip(
                    rates, routine.replay(recorder, self._clamped(recorder)), strict=True
                )
            ]
        change = net_change.replay(recorder, rates)
        return recorder.finish([change[i] for i in self.order])

    def _clamped(self, recorder: Recorder) -> list[int]:
        zero = recorder.constant(0)
        return [
            recorder.apply(Op.MAX, zero, i) if i in self._unsigned else i for i in recorder.inputs
        ]

    def point(self, v: Values, t: str = "t", y: str = "y") -> Point:
        """From a kernel's `inputs`. The time stays on its own side of the switches."""
        time = minimum(maximum(v[t], v["earliest"]), v["latest"])
        return Point(time, v["parameters"], time.arithmetic.call(self.to_own_order, v[y]))

    def _compile(self, routine: Routine) -> Kernel:
        def update(v: Values) -> Values:
            return {"out": v["y"].arithmetic.call(routine, *self.point(v), v["modes"])}

        program = Program(update, {"out": len(routine.outputs)}, self.inputs)
        return Kernel(
            program, width=1, taped=len(routine.code) + len(routine.outputs) > _TAPED_ABOVE
        )


def _net_change_by_reactions(problem: Problem) -> Routine:
    """Takes the rate of each reaction, and gives the change of each species."""
    recorder = Recorder(len(problem.stoichiometry))
    totals = [recorder.constant(0)] * len(problem.species)
    for rate, change in zip(recorder.inputs, problem.stoichiometry, strict=True):
        for i, number in change.items():
            amount = recorder.apply(Op.MUL, recorder.constant(abs(float(number))), rate)
            totals[i] = recorder.apply(Op.ADD if number > 0 else Op.SUB, totals[i], amount)
    return recorder.finish(totals)


equations = lru_cache(maxsize=16)(Equations)
