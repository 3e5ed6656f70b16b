"""Fixed steps in a problem that has an agenda: events with `when`, or very many with `at`.

Each run cuts the steps at its own instants, so the lanes do not keep pace with each other. Each
looks up its own row of the grid, and a pass is one try: a step, a piece of one, or a probe.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mprk_service.arithmetic.doubles import Array, Indices
from mprk_service.arithmetic.routine import Op
from mprk_service.arithmetic.stored import Stored
from mprk_service.arithmetic.vector import Vector, apply, maximum, where
from mprk_service.diagnostics.diagnostic import Diagnostic
from mprk_service.discontinuities.instants import instant_width, snapped
from mprk_service.discontinuities.schedule import Schedule
from mprk_service.discontinuities.triggers.search import StepEnd, judge
from mprk_service.integration.accumulators.accumulator import (
    Accumulators,
    Measures,
    Start,
    TakenStep,
)
from mprk_service.integration.ensemble import (
    NO_TIMES,
    Ensemble,
    Pause,
    compiled,
    count_rounds,
    passes_between_pauses,
    round_state,
    rows_at_once,
    step_inputs,
    take_step,
    with_rounds,
)
from mprk_service.integration.history import ParameterHistory, record_steps
from mprk_service.integration.outcome import Outcome, conclude
from mprk_service.integration.rate_watch import explain_trouble, first_negative, step_status
from mprk_service.integration.status import Status
from mprk_service.integration.stepping import Fixed
from mprk_service.integration.triggers import (
    Agenda,
    after_instant,
    explain_events,
    status_of_events,
    with_triggers,
)
from mprk_service.kernel.body import Program, Values
from mprk_service.kernel.kernel import Runs
from mprk_service.model.problem import Problem
from mprk_service.schemes.family import Method
from mprk_service.schemes.linear.stage import Evaluation

_GRID_ROW = {"size": 1, "end": 1, "is_whole": 1}
"""A step is whole if it is one of the grid, and not a piece of one at a wanted time."""

_SCALARS = {
    "t": "the time",
    "steps": "taken so far, with the pieces",
    "passes": "those and the probes",
    "starting_passes": "those of them with a multistep method's starting step",
    "starting_steps": "how many of those are still needed",
    "is_cut": "whether it stands within a step",
    "row": "its position in the table",
    "rows_left": "in the table",
    "status": "the Status of its last step",
    "active": "0 at the end of the table, and once it has ended",
}


class _Result(NamedTuple):
    y: Vector
    suspect_rates: Vector
    status: Vector


class _Loop:
    def __init__(self, problem: Problem, method: Method, measures: Measures, starts: bool) -> None:
        """With `starts`, a multistep method takes both kinds of step, and each lane picks one."""
        self._problem, self._method, self._starts = problem, method, starts
        self._accumulators = Accumulators(measures, problem)
        self._row = _GRID_ROW | self._accumulators.row

    def program(self) -> Program:
        problem, method, accumulators = self._problem, self._method, self._accumulators
        state = {"y": len(problem.species)} | dict.fromkeys(_SCALARS, 1)
        state |= {"suspect_rates": len(problem.flows)} | accumulators.state
        state |= method.memory(problem) | round_state(problem, method)
        inputs = step_inputs(problem, method) | accumulators.inputs | {"table": 1}
        return with_triggers(problem, Program(self._pass, state, inputs))

    def _pass(self, v: Values) -> Values:
        problem, measure, t, row = self._problem, self._accumulators.update, v["t"], self._read(v)
        remaining = where(v["is_cut"], row["end"] - t, row["size"])
        comes_first = v["next_due"] < row["end"] - instant_width(problem, row["end"])
        dt = where(v["probe"], v["probe"], where(comes_first, v["next_due"] - t, remaining))
        reaches = dt >= remaining - instant_width(problem, row["end"])
        is_whole = row["is_whole"] & ~v["is_cut"] & (dt >= remaining)
        is_starting = ~is_whole | (v["starting_steps"] > 0)
        result, first, memory = self._step(v, dt, is_starting)
        counted = count_rounds(v, v["active"])

        end, y = where(reaches, row["end"], t + dt), result.y
        last = Evaluation(end, y, y.arithmetic.call(problem.rates, end, v["parameters"], y))
        step = TakenStep(dt, y, lambda: (first, last))
        verdict = judge(problem, v, (StepEnd(*first), StepEnd(*last)), dt, v["active"])
        status = where(verdict.stands, result.status, v["status"])
        taken, at_instant = verdict.stands & (status <= 0), verdict.at_instant & (status <= 0)
        still_starting = maximum(v["starting_steps"] - 1, 0.0)
        accepted = {
            **measure(v, step).state,
            **memory,
            "y": y,
            "t": end,
            "is_cut": ~reaches,
            "starting_steps": where(is_whole & ~at_instant, still_starting, self._method.depth),
        }
        at_level = taken & reaches
        rows_left = v["rows_left"] - at_level
        new = {name: where(taken, x, v[name]) for name, x in accepted.items()} | {
            **verdict.state,
            **counted,
            "steps": v["steps"] + taken,
            "passes": v["passes"] + v["active"],
            "starting_passes": v["starting_passes"] + (v["active"] & is_starting),
            "row": v["row"] + sum(self._row.values()) * at_level,
            "rows_left": rows_left,
            "status": status,
            "suspect_rates": where(verdict.stands, result.suspect_rates, v["suspect_rates"]),
            "active": v["active"] & (status <= 0) & (rows_left > 0),
        }
        new = after_instant(problem, self._accumulators, {**v, **new}, at_instant)
        level = measure({**v, **row}, step._replace(y=new["y"]), at_levels_only=True)
        return new | {name: where(at_level, x, v[name]) for name, x in level.state.items()}

    def _step(
        self, v: Values, dt: Vector, is_starting: Vector
    ) -> tuple[_Result, Evaluation, dict[str, Vector]]:
        """With the rates at its start, and what the method remembers after it."""
        problem, results = self._problem, []
        kinds = [self._method._replace(starting=True)] if self._starts else []
        for method in (*kinds, self._method):
            (y, _), system = take_step(problem, method, v, v["t"], dt)
            rates = first_negative(method, system)
            results.append(_Result(y, rates, step_status(problem, system, rates, y)))
        if self._starts:
            results = [_Result(*(where(is_starting, *both) for both in zip(*results, strict=True)))]
        first = Evaluation(v["t"], v["y"], system.rates(v["y"]))
        return results[0], first, self._method.remember(system, v["y"], v)

    def _read(self, v: Values) -> dict[str, Vector]:
        row, first = {}, 0
        for name, size in self._row.items():
            columns = v["row"].arithmetic.constant(range(first, first + size))
            row[name], first = apply(Op.LOOKUP, v["table"], v["row"] + columns), first + size
        return row


@lru_cache(maxsize=64)
def triggered_program(measures: Measures, *, starts: bool) -> Callable[[Problem, Method], Program]:
    """The same object each time, since kernels are kept by their program."""
    return lambda problem, method: _Loop(problem, method, measures, starts).program()


class _TriggeredRuns:
    def __init__(self, ensemble: Ensemble, stepping: Fixed, measures: Measures) -> None:
        self.problem, self._ensemble, self._stepping = ensemble.problem, ensemble, stepping
        problem, method = ensemble.problem, ensemble.method
        program = triggered_program(measures, starts=bool(method.depth))
        self.kernel = compiled(program, problem, method, ensemble.width)
        self._agenda = Agenda(Schedule(problem, ensemble.parameters), ensemble.variant)
        start = {name: values.copy() for name, values in ensemble.start.items()}
        self._agenda.carry_out(problem.t_span[0], start)
        control = {"t": problem.t_span[0], "starting_steps": method.depth}
        self.runs = Runs(self.kernel, len(ensemble), {**start, **self._agenda.state, **control})
        self.accumulators = Accumulators(measures, problem)
        self._level, self._steps = 0, int(stepping.count(problem))

    @property
    def status(self) -> Indices:
        of_steps = self.runs["status"][0].astype(np.int64)
        return np.where(of_steps, of_steps, status_of_events(self.runs))

    def go_on(self, times: Array = NO_TIMES) -> bool:
        """Once all runs have used up their table, give them the next. False if all have ended.

        Steps also land on the `times`, in runs whose accumulators read no rows.
        """
        runs, is_ok = self.runs, self.status == Status.OK
        if runs["active"].any() or self._level == self._steps or not is_ok.any():
            return bool(runs["active"].any())
        levels = np.arange(self._level, min(self._level + rows_at_once(self.kernel), self._steps))
        self._level += len(levels)
        variants = self._ensemble.parameters.shape[1]
        table = self.accumulators.table(self._grid_rows(levels, times), levels + 1, variants)
        is_shared = not table.strides[0]
        self._table = Stored(table[:1] if is_shared else table)
        runs["table"][...], runs["rows_left"][...] = self._table, table.shape[1]
        runs["row"][...] = 0 if is_shared else table[0].size * self._ensemble.variant
        runs["active"][...] = is_ok
        return True

    def explain(self, run: int) -> Diagnostic | None:
        """Why it ended early, if it did."""
        runs, status = self.runs, Status(int(self.runs["status"][0, run]))
        t, rates = runs["t"][0, run], runs["suspect_rates"][:, run]
        of_step = explain_trouble(self.problem, status, t, rates)
        return of_step or explain_events(self.problem, runs, run)

    def _grid_rows(self, levels: Indices, times: Array) -> Array:
        grid = self._stepping.times(self.problem, np.append(levels, levels[-1] + 1))
        within = times[(grid[0] < times) & (times < grid[-1])]
        stops = np.union1d(grid, snapped(within, grid, self.problem.t_span[0]))
        is_level = np.isin(stops, grid)
        is_whole = is_level[:-1] & is_level[1:]
        sizes = self._stepping.sizes(self.problem, levels)[np.cumsum(is_level)[:-1] - 1]
        return np.column_stack([np.where(is_whole, sizes, np.diff(stops)), stops[1:], is_whole])


def run_triggered(
    ensemble: Ensemble,
    stepping: Fixed,
    start: Start,
    pause: Pause,
    measures: Measures,
    costs: Callable[[Method], dict[str, int]],
) -> Outcome:
    """`costs` gives those of one pass."""
    fixed = _TriggeredRuns(ensemble, stepping, measures)
    runs = fixed.runs
    fixed.accumulators.begin(runs, start)
    while fixed.go_on():
        pause()
        runs.advance_active(passes_between_pauses(fixed.kernel))

    method, starting = ensemble.method, runs["starting_passes"][0]
    of_start = costs(method._replace(starting=bool(method.depth)))
    counts = {
        name: (runs["passes"][0] - starting) * cost + starting * of_start[name]
        for name, cost in costs(method).items()
    }
    counts = with_rounds(counts | {"n_steps": runs["steps"][0]}, runs)
    endings, firsts = np.unique(fixed.status + len(Status) * runs["trouble"][0], return_index=True)
    causes = {run: why for run in firsts[endings > 0].tolist() if (why := fixed.explain(run))}
    return conclude(fixed.status, fixed.accumulators, runs, counts, causes)


class TriggeredPath:
    """Its methods are those of `FixedPath`."""

    attempts = 0.0

    def __init__(self, run: Ensemble, stepping: Fixed, times: Array) -> None:
        self._fixed, self._times = _TriggeredRuns(replace(run, width=1), stepping, ()), times
        self.runs = self._fixed.runs
        self._history = ParameterHistory(self.runs["parameters"][:, 0])

    @property
    def status(self) -> Status:
        return Status(self._fixed.status[0])

    @property
    def done(self) -> bool:
        return not self._fixed.go_on(self._times)

    def advance(self) -> tuple[Array, Array]:
        t, y, parameters = record_steps(self.runs, rows_at_once(self._fixed.kernel))
        t = snapped(t, self._times, self._fixed.problem.t_span[0])
        self._history.note(t, parameters)
        return t, y

    def parameters_at(self, t: Array) -> Array:
        return self._history.at(t)

    def explain(self) -> Diagnostic | None:
        return self._fixed.explain(0)
