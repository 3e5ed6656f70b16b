"""Adaptive runs from outside the kernel: their start, their events, and why they ended."""

from itertools import product

import numpy as np

from mprk_service.arithmetic.doubles import Array, Doubles, Flags
from mprk_service.arithmetic.vector import Elementwise
from mprk_service.diagnostics import of_runs
from mprk_service.diagnostics.diagnostic import Diagnostic
from mprk_service.discontinuities.crossings import chatter
from mprk_service.discontinuities.schedule import Schedule
from mprk_service.discontinuities.segments import SEGMENT_SIZE, Segment
from mprk_service.discontinuities.sharpness import may_pulse
from mprk_service.integration.accumulators import catalogue
from mprk_service.integration.accumulators.accumulator import (
    Accumulators,
    Measures,
    ReferencePath,
    Start,
)
from mprk_service.integration.accumulators.jumps import Jumps
from mprk_service.integration.accumulators.outputs import needs_instants
from mprk_service.integration.adaptive.controller import (
    Limit,
    adaptive_program,
)
from mprk_service.integration.adaptive.step_size import first_step
from mprk_service.integration.adaptive.tolerance import tolerances
from mprk_service.integration.ensemble import (
    NO_TIMES,
    Ensemble,
    Pause,
    compiled,
    never_stop,
    pass_costs,
    passes_between_pauses,
    with_rounds,
)
from mprk_service.integration.events import EventQueue
from mprk_service.integration.outcome import Outcome, conclude
from mprk_service.integration.rate_watch import explain_trouble
from mprk_service.integration.status import Status
from mprk_service.integration.stepping import Adaptive
from mprk_service.integration.triggers import (
    Agenda,
    explain_events,
    status_of_events,
    suited_to_firings,
)
from mprk_service.kernel.kernel import Runs

MOST_PULSE_RETRIES = 100_000


class AdaptiveRuns:
    """Steps also land on `times`; with `wait`, a run stays at each of those until `go_on`."""

    def __init__(
        self,
        ensemble: Ensemble,
        stepping: Adaptive,
        times: Array = NO_TIMES,
        *,
        wait: bool = False,
        reference: ReferencePath | None = None,
        also: Measures = (),
        jumps: Jumps | None = None,
    ) -> None:
        self._as_posed, ensemble = ensemble, suited_to_firings(ensemble)
        problem, self._ensemble, self._stepping = ensemble.problem, ensemble, stepping
        self._at_instants = needs_instants(problem)
        schedule = Schedule(
            problem,
            ensemble.parameters,
            times,
            halts_at_landings=wait,
            halts_at_switches=self._at_instants,
            halts_at_events=self._at_instants or not problem.has_agenda,
        )
        start = {name: values.copy() for name, values in ensemble.start.items()}
        self._queue: EventQueue | None = None
        """The events that Python carries out. With an agenda, the kernel carries out all."""
        if problem.has_agenda:
            self._agenda = Agenda(schedule, ensemble.variant)
            self._agenda.carry_out(problem.t_span[0], start)
            start, status = start | self._agenda.state, self._agenda.status
        else:
            self._queue = EventQueue(schedule, ensemble.variant)
            self._queue.fire_due(problem.t_span[0], start["parameters"], start["y"])
            status = self._queue.status

        segments = schedule.segments
        first = segments.first_of(ensemble.variant)
        has_stops = len(segments.end) > ensemble.parameters.shape[1]
        self._table = segments.table()
        own_segment = dict(zip(Segment._fields, segments.rows[first].T, strict=True))
        self._may_pulse = may_pulse(problem, ensemble.parameters)[ensemble.variant]
        pulses = bool(self._may_pulse.any())
        usual = catalogue.ADAPTIVE if reference else catalogue.ADAPTIVE_WITHOUT_REFERENCE
        self._usual, self._stops = usual, segments.first_of(ensemble.variant + 1) > first + 1
        program = adaptive_program(usual + also, stops=has_stops, pulses=pulses)
        self.kernel = compiled(program, problem, ensemble.method, ensemble.width)

        allowed = tolerances(problem, stepping, ensemble.method.order, start["y"])
        dt = self._first_step(start, allowed["most_atol"] + stepping.rtol * abs(start["y"]))
        control = {
            "t": problem.t_span[0],
            "dt": dt,
            "typical_dt": dt,
            "segment": SEGMENT_SIZE * first,
            "opening": 1.0,
            "status": status,
            "active": status == Status.OK,
            "max_steps": stepping.max_steps,
        }
        if pulses:
            control["pulse_retries"] = self._may_pulse * min(
                MOST_PULSE_RETRIES, stepping.max_steps // 4 + 1
            )
        where = {"table": self._table} if has_stops else own_segment
        self.runs = Runs(self.kernel, len(ensemble), {**start, **allowed, **where, **control})
        self.accumulators = Accumulators(usual + also, problem)
        posed = Start(ensemble.start["parameters"], ensemble.variant, path=reference, jumps=jumps)
        self.accumulators.begin(self.runs, posed)

    def _first_step(self, start: dict[str, Array], tolerance: Array) -> Array:
        problem, y = self._ensemble.problem, start["y"]
        rates = problem.evaluate(problem.rates, problem.t_span[0], start["parameters"], y)
        with np.errstate(all="ignore"):
            speed = (np.abs(np.subtract(*problem.balance(rates))) / tolerance).max(axis=0)
            size = (np.abs(y) / tolerance).max(axis=0)
        numbers = Elementwise(Doubles())
        dt = first_step(numbers.vector([size]), numbers.vector([speed]), problem.duration)
        return np.asarray(dt.data[0])

    @property
    def active(self) -> bool:
        return bool(self.runs["active"].any())

    @property
    def unsearched(self) -> Flags:
        """The runs that have given up the search for pulses. With a max_step, the user answers."""
        if "pulse_retries" not in self.runs or self._ensemble.problem.max_step < np.inf:
            return np.zeros(len(self._ensemble), dtype=bool)
        return np.asarray(self._may_pulse & (self.runs["pulse_retries"][0] == 0))

    def pass_costs(self) -> dict[str, Array]:
        """What a pass costs each run in the kernel that it would have alone, whatever its sweep."""
        ensemble, costs = self._as_posed, dict[str, Array]()
        for stops, pulses in product((False, True), repeat=2):
            if (alike := (self._stops == stops) & (self._may_pulse == pulses)).any():
                program = adaptive_program(self._usual, stops=stops, pulses=pulses)
                kernel = compiled(program, ensemble.problem, ensemble.method, ensemble.width)
                for name, cost in pass_costs(ensemble.problem, ensemble.method, kernel).items():
                    costs.setdefault(name, np.zeros(len(ensemble)))[alike] = cost
        return costs

    def advance(self) -> None:
        """Some more steps."""
        self.runs.advance_active(passes_between_pauses(self.kernel))
        self.finish_passes()

    def finish_passes(self) -> None:
        """Once all runs have halted, the events that are due are carried out."""
        runs = self.runs
        if not self._queue:
            np.copyto(runs["status"][0], status_of_events(runs), where=runs["trouble"][0] > 0)
        if self.active or not (self._ensemble.problem.events or self._at_instants):
            return
        ok = runs["status"][0] == Status.OK
        with self.accumulators.around_events(runs, runs["t"][0]):
            if self._queue:
                self._queue.fire_due(runs["t"][0], runs["parameters"], runs["y"], ok)
                runs["status"][0, ok] = self._queue.status[ok]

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

    def explain(self, run: int) -> Diagnostic | None:
        """Why a run ended early, or may have missed a pulse."""
        runs, problem = self.runs, self._ensemble.problem
        t, status = runs["t"][0, run], Status(int(runs["status"][0, run]))
        if status is Status.OK and self.unsearched[run]:
            return of_runs.POSSIBLE_PULSE(t=runs["searched_to"][0, run])
        why = self._queue.causes.get(run) if self._queue else explain_events(problem, runs, run)
        if why or status is not Status.STEP_LIMIT:
            return why or explain_trouble(problem, status, t, runs["suspect_rates"][:, run])
        if runs["limit"][0, run] == Limit.MAX_STEPS:
            return of_runs.MAX_STEPS(t=t, max_steps=self._stepping.max_steps)
        if runs["limit"][0, run] == Limit.STEP_TOO_SHORT:
            return of_runs.STEP_TOO_SHORT(t=t)
        return chatter(problem, t, runs["parameters"][:, run], runs["y"][:, run])


def run_adaptive(
    ensemble: Ensemble,
    stepping: Adaptive,
    reference: ReferencePath | None,
    pause: Pause = never_stop,
    also: Measures = (),
    jumps: Jumps | None = None,
) -> Outcome:
    """Run all of an ensemble to the end, and measure it. What is measured `also` is no cost."""
    adaptive = AdaptiveRuns(ensemble, stepping, reference=reference, also=also, jumps=jumps)
    adaptive.run(pause)
    runs = adaptive.runs
    status = runs["status"][0].astype(np.int64)
    ending = np.where(status > 0, status * len(Status) + runs["limit"][0], adaptive.unsearched)
    if "trouble" in runs:
        ending = ending + len(Status) ** 2 * runs["trouble"][0]
    endings, firsts = np.unique(ending, return_index=True)
    causes = {run: why for run in firsts[endings > 0].tolist() if (why := adaptive.explain(run))}

    steps, rejected = runs["steps"][0], runs["rejected"][0]
    counts = {"n_steps": steps, "rejected_steps": rejected}
    counts |= {name: (steps + rejected) * cost for name, cost in adaptive.pass_costs().items()}
    return conclude(status, adaptive.accumulators, runs, with_rounds(counts, runs), causes)
