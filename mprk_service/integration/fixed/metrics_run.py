"""Runs on a fixed grid, with their metrics accumulated in the loop."""

from collections import deque
from functools import partial

import numpy as np

from mprk_service.arithmetic.vector import Vector, fma, where
from mprk_service.integration.accumulators.metrics import Extremes, ReferenceSummary, error_end
from mprk_service.integration.accumulators.outputs import (
    OutputStep,
    output_inputs,
    output_start,
    output_state,
    output_values,
)
from mprk_service.integration.ensemble import (
    TIME_ROW,
    Ensemble,
    Pause,
    never_stop,
    rows_at_once,
    step_inputs,
    take_step,
)
from mprk_service.integration.fixed.runs import FLAGS, FixedRuns, time_rows, unless_idle
from mprk_service.integration.outcome import Outcome, ReferenceAt, conclude
from mprk_service.integration.rate_watch import highest_rate, lowest_rate
from mprk_service.integration.status import Status
from mprk_service.integration.stepping import Fixed
from mprk_service.kernel.body import Program, Values
from mprk_service.kernel.kernel import Kernel
from mprk_service.model.problem import Problem
from mprk_service.schemes.family import Method
from mprk_service.schemes.linear.stage import Evaluation


def metrics_program(problem: Problem, method: Method, *, judged: bool = True) -> Program:
    """With events, a step may be taken in pieces; the errors count at the time levels only."""
    n, extremes, cut = len(problem.species), Extremes(problem), bool(problem.events)

    def update(v: Values) -> Values:
        (y, _), system = take_step(problem, method, v, v["t"], v["dt"])
        new: Values = (
            method.remember(system, v["y"], v)
            | extremes.update(v, y)
            | {
                "y": y,
                "lowest_rate": lowest_rate(method, system, v["lowest_rate"]),
                "highest_rate": highest_rate(problem, system, v["highest_rate"]),
            }
        )
        if output_state(problem):
            end = system.time(1.0)
            last = Evaluation(end, y, y.arithmetic.call(problem.rates, end, v["parameters"], y))
            first = Evaluation(v["t"], v["y"], system.rates(v["y"]))
            new = {**new, **OutputStep(problem, v, v["dt"], (first, last)).state()}
        if not judged:
            return unless_idle(v, new) if cut else new
        if not cut:
            return {**new, **_tally(v, v["y"], y)}
        new = unless_idle(v, new)
        tally = _tally(v, v["last_level"], new["y"]) | {"last_level": new["y"]}
        return {**new, **{name: where(v["on_grid"], x, v[name]) for name, x in tally.items()}}

    tallied = {"squares": n, "variation": n} | ({"last_level": n} if cut else {})
    state = {"y": n, "lowest_rate": 1, "highest_rate": 1} | (tallied if judged else {})
    state |= extremes.state | method.memory(problem)
    row = TIME_ROW | ({"reference": n} if judged else {}) | (FLAGS if cut else {})
    inputs = step_inputs(problem, method) | output_inputs(problem)
    return Program(update, state | output_state(problem), inputs, row)


_unjudged_program = partial(metrics_program, judged=False)


def _tally(v: Values, before: Vector, y: Vector) -> dict[str, Vector]:
    gap = y - v["reference"]
    return {"squares": fma(gap, gap, v["squares"]), "variation": v["variation"] + abs(y - before)}


def run_fixed(
    ensemble: Ensemble,
    stepping: Fixed,
    reference: ReferenceAt | None,
    pause: Pause = never_stop,
    kernel: Kernel | None = None,
) -> Outcome:
    """Without a reference there are no errors, and all variants read one table of times."""
    problem, variant = ensemble.problem, ensemble.variant
    start = Extremes(problem).start() | output_start(problem, ensemble.start["parameters"])
    program = metrics_program if reference else _unjudged_program
    runs = FixedRuns(program, ensemble, stepping, start, kernel)
    if "last_level" in runs:
        runs["last_level"][...] = runs["y"]
    summary = ReferenceSummary(reference(np.array([0]))[..., 0]) if reference else None
    steps, at_once = int(stepping.count(problem)), rows_at_once(runs.kernel)
    for first in range(0, steps, at_once):
        pause()
        levels = np.arange(first, min(first + at_once, steps))
        times = time_rows(stepping, problem, levels)
        table = np.broadcast_to(times, (ensemble.parameters.shape[1], *times.shape))
        if reference and summary:
            expected = reference(levels + 1)
            summary.add(expected)
            table = np.empty((*table.shape[:2], 2 + len(expected)))
            table[..., :2], table[..., 2:] = times, expected.transpose(1, 2, 0)
        deque(runs.take(levels, table), maxlen=0)
    metrics = runs.extremes.metrics(runs)
    if summary:
        metrics |= {
            "error": summary.error(runs["squares"], variant),
            "error_end": error_end(runs["y"], summary.last[:, variant]),
            "oscillation": summary.oscillation(runs["variation"], variant),
        }
    status = np.select(
        [runs.jumps.status > 0, runs["lowest_rate"][0] < 0, np.isinf(runs["highest_rate"][0])],
        [runs.jumps.status, Status.NEGATIVE_RATE, Status.NOT_FINITE],
    )
    return conclude(
        status, metrics, runs.totals, runs["y"], runs.jumps.causes, output_values(problem, runs)
    )
