"""Adaptive runs: their set-up, their events, and why they ended."""

from dataclasses import replace

import numpy as np

from mprk_service.arithmetic.doubles import Array, Indices, evaluate
from mprk_service.arithmetic.stored import Stored
from mprk_service.discontinuities.stops import legs
from mprk_service.discontinuities.switches import switches_of
from mprk_service.integration.accumulators.metrics import Extremes, error_end
from mprk_service.integration.accumulators.outputs import output_doubts, output_start, output_values
from mprk_service.integration.adaptive.controller import (
    LEG,
    SHORTEST,
    Limit,
    legs_program,
    one_leg_program,
)
from mprk_service.integration.adaptive.tolerance import tolerances
from mprk_service.integration.ensemble import (
    NO_TIMES,
    Ensemble,
    Pause,
    compiled,
    never_stop,
    pass_costs,
    rows_at_once,
)
from mprk_service.integration.jumps import Jumps
from mprk_service.integration.outcome import Outcome, ReferenceAt, conclude
from mprk_service.integration.rate_watch import explain_trouble
from mprk_service.integration.status import Status
from mprk_service.integration.stepping import Adaptive
from mprk_service.kernel.kernel import Runs
from mprk_service.model.problem import Problem


class AdaptiveRuns:
    """Steps also land on `times`; with `wait`, a run stays at each of those until `go_on`."""

    def __init__(
        self, ensemble: Ensemble, stepping: Adaptive, times: Array = NO_TIMES, *, wait: bool = False
    ) -> None:
        problem, count = ensemble.problem, len(ensemble)
        self._ensemble, self._stepping, self.jumps = ensemble, stepping, Jumps(ensemble)
        start = {name: values.copy() for name, values in ensemble.start.items()}
        now = np.full(count, problem.t_span[0])
        self.jumps.apply(now, start["parameters"], start["y"])
        self.extremes = Extremes(problem)
        self.extremes.begin(start["parameters"], start["y"])

        table, first_leg = self._legs(times, wait)
        self._table, stops = Stored(table), len(table) > ensemble.parameters.shape[1]
        # Both programs give the same bits; reading the table takes time.
        where = {"table": self._table} if stops else dict(zip(LEG, table[first_leg].T, strict=True))
        program = legs_program if stops else one_leg_program
        self.kernel = kernel = compiled(program, problem, ensemble.method, ensemble.width)
        allowed = tolerances(problem, stepping, ensemble.method.order, start["y"])
        dt = self._first_step(start, allowed["most_atol"] + stepping.rtol * start["y"])
        control = {"t": now, "dt": dt, "usual": dt, "leg": len(LEG) * first_leg, "opening": 1.0}
        control |= {"status": self.jumps.status, "active": self.jumps.status == Status.OK}
        settings = {**allowed, **where, **control, "max_steps": stepping.max_steps}
        settings |= output_start(problem, ensemble.start["parameters"])
        self.runs = Runs(kernel, count, {**start, **self.extremes.start(), **settings})

    def _legs(self, times: Array, wait: bool) -> tuple[Array, Indices]:
        """The table, and each run's first row in it."""
        ensemble, firings = self._ensemble, self.jumps.firings
        (start, end), n = ensemble.problem.t_span, ensemble.parameters.shape[1]
        variant = np.append(firings.variant, np.repeat(np.arange(n), len(times)))
        extra = np.append(firings.time, np.tile(times, n))
        halting = ((np.arange(len(extra)) < len(firings.time)) | wait)[extra > start]
        cut, position = legs(ensemble.problem, ensemble.parameters).cut_at(
            variant[extra > start], extra[extra > start]
        )
        halts = cut.end >= end
        halts[position[halting]] = True
        table = np.column_stack([cut.end, cut.earliest, cut.latest, halts])
        return table, np.searchsorted(cut.variant, ensemble.variant)

    def _first_step(self, start: dict[str, Array], tolerance: Array) -> Array:
        """A hundredth of the time in which the state changes by its own size (Hairer, Wanner)."""
        problem, y = self._ensemble.problem, start["y"]
        rates = problem.evaluate(problem.rates, problem.t_span[0], start["parameters"], y)
        with np.errstate(all="ignore"):
            speed = (np.abs(np.subtract(*problem.balance(rates))) / tolerance).max(axis=0)
            dt = 0.01 * np.maximum((y / tolerance).max(axis=0), 1) / speed
        return np.asarray(np.fmax(np.fmin(dt, 1e-3 * problem.duration), SHORTEST))

    @property
    def active(self) -> bool:
        return bool(self.runs["active"].any())

    def advance(self, record: int = 0) -> Array:
        """Some more steps. Once all runs have halted, the events that are due are carried out."""
        runs = self.runs
        if record:
            recorded = runs.advance(rows_at_once(self.kernel), record=record)
        else:
            recorded = np.zeros((0, 0))
            runs.advance_active(
                1 + 10**9 // (self.kernel.operations * max(8, self.kernel.body.width))
            )
        if not self.active and self._ensemble.problem.events:
            sound = runs["status"][0] == Status.OK
            with self.extremes.jumping(runs):
                self.jumps.apply(runs["t"][0], runs["parameters"], runs["y"], sound)
            runs["status"][0, sound] = self.jumps.status[sound]
        return recorded

    def go_on(self, until: float = np.inf) -> bool:
        """Wake the halted runs that are not yet at this time. False if all are, or have ended."""
        runs, until = self.runs, min(until, self._ensemble.problem.t_span[1])
        if not self.active:
            runs["active"][...] = (runs["status"] == Status.OK) & (runs["t"] < until)
        return self.active

    def run(self, pause: Pause, until: float = np.inf) -> None:
        while self.go_on(until):
            pause()
            self.advance()

    def explain(self, run: int) -> str:
        """Why a run ended early, if it did."""
        runs, problem = self.runs, self._ensemble.problem
        t, status = runs["t"][0, run], Status(int(runs["status"][0, run]))
        if status is not Status.STEP_LIMIT:
            return self.jumps.causes.get(run) or explain_trouble(
                problem, status, t, runs["rates"][:, run]
            )
        if runs["limit"][0, run] == Limit.BUDGET:
            return (
                f"at t = {t:.6g} the run had used up max_steps ({self._stepping.max_steps:,}). "
                "Raise that or rtol, or take a scheme that suits the problem better."
            )
        if runs["limit"][0, run] == Limit.NO_STEP:
            return (
                f"at t = {t:.6g} no step was short enough to meet the tolerance. "
                "The solution may blow up there, or atol may be too small."
            )
        return (
            f"at t = {t:.6g} {chatter(problem, t, runs['parameters'][:, run], runs['y'][:, run])}."
        )


def chatter(problem: Problem, t: float, parameters: Array, y: Array) -> str:
    """Words for a state that is caught on a jump. They name the flow whose jump is nearest."""
    switches, point = switches_of(problem).in_state, [t, *parameters, *y]
    x, low, high = (evaluate(r, point, ()) for r in (switches.arguments, *switches.edges))
    size = evaluate(switches.travel, [*point, abs(t), *(np.abs(y) + 1e-9 * np.abs(y).max())], ())
    with np.errstate(all="ignore"):
        distance = np.where(switches.jumps, np.minimum(x - low, high - x) / size, np.inf)
    flow = switches.members[int(np.nan_to_num(distance, nan=np.inf).argmin())].flow
    return (
        f"the model chatters: a jump in the rate of {problem.flow_name(flow)} pushes the state "
        "back from both sides. Make that jump a steep ramp, with tanh or with min and max"
    )


def run_adaptive(
    ensemble: Ensemble, stepping: Adaptive, reference: ReferenceAt, pause: Pause = never_stop
) -> Outcome:
    adaptive = AdaptiveRuns(ensemble, stepping)
    adaptive.run(pause)
    runs = adaptive.runs
    metrics = adaptive.extremes.metrics(runs)
    metrics["error_end"] = error_end(runs["y"], reference(np.array([1]))[:, ensemble.variant, 0])
    status = runs["status"][0].astype(np.int64)
    kinds, firsts = np.unique(status * len(Status) + runs["limit"][0], return_index=True)
    causes = {run: adaptive.explain(run) for run in firsts[kinds > 0].tolist()}
    steps, rejected = runs["steps"][0], runs["rejected"][0]
    costs = pass_costs(ensemble.problem, ensemble.method, adaptive.kernel)
    counts = {"n_steps": steps, "rejected_steps": rejected}
    counts |= {name: (steps + rejected) * cost for name, cost in costs.items()}
    outputs = output_values(ensemble.problem, runs)
    outcome = conclude(status, metrics, counts, runs["y"], causes, outputs)
    return replace(outcome, output_doubts=output_doubts(ensemble.problem, runs))
