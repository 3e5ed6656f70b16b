"""Runs on a fixed grid, with their metrics accumulated in the loop."""

import numpy as np

from mprk_service.arithmetic.doubles import Array, Indices
from mprk_service.arithmetic.vector import fma
from mprk_service.integration.ensemble import (
    TIME_ROW,
    Ensemble,
    Pause,
    compiled,
    never_stop,
    rows_at_once,
    step_inputs,
    take_step,
)
from mprk_service.integration.metrics import Extremes, ReferenceSummary, error_end
from mprk_service.integration.outcome import Outcome, ReferenceAt, conclude
from mprk_service.integration.rate_watch import highest_rate, lowest_rate
from mprk_service.integration.status import Status
from mprk_service.integration.stepping import Fixed
from mprk_service.kernel.body import Program, Values
from mprk_service.kernel.kernel import Kernel, Runs
from mprk_service.problems.problem import Problem
from mprk_service.schemes.family import Method


def metrics_program(problem: Problem, method: Method) -> Program:
    n, extremes = len(problem.species), Extremes(problem)

    def update(v: Values) -> Values:
        (y, _), system = take_step(problem, method, v, v["t"], v["dt"])
        gap = y - v["reference"]
        return extremes.update(v, y) | {
            "y": y,
            "squares": fma(gap, gap, v["squares"]),
            "variation": v["variation"] + abs(y - v["y"]),
            "lowest_rate": lowest_rate(method, system, v["lowest_rate"]),
            "highest_rate": highest_rate(problem, system, v["highest_rate"]),
        }

    state = {"y": n, "squares": n, "variation": n, "lowest_rate": 1, "highest_rate": 1}
    row = TIME_ROW | {"reference": n}
    return Program(update, state | extremes.state, step_inputs(problem, method), row)


def time_rows(stepping: Fixed, problem: Problem, levels: Indices) -> Array:
    """(t, dt) for the steps that start at these levels."""
    return np.stack([stepping.times(problem, levels), stepping.sizes(problem, levels)], axis=-1)


def run_fixed(
    ensemble: Ensemble,
    stepping: Fixed,
    reference: ReferenceAt,
    pause: Pause = never_stop,
    kernel: Kernel | None = None,
) -> Outcome:
    problem, variant = ensemble.problem, ensemble.variant
    kernel = kernel or compiled(metrics_program, problem, ensemble.method, ensemble.width)
    extremes, steps = Extremes(problem), int(stepping.count(problem))
    runs = Runs(kernel, len(ensemble), {**ensemble.start, **extremes.start()})
    summary = ReferenceSummary(reference(np.array([0]))[..., 0])
    at_once = rows_at_once(kernel)
    for first in range(0, steps, at_once):
        pause()
        levels = np.arange(first, min(first + at_once, steps))
        expected = reference(levels + 1)
        summary.add(expected)
        table = np.empty((expected.shape[1], len(levels), 2 + len(expected)))
        table[..., :2] = time_rows(stepping, problem, levels)
        table[..., 2:] = expected.transpose(1, 2, 0)
        runs.advance(len(levels), table, variant)
    metrics = extremes.metrics(runs, ensemble) | {
        "error": summary.error(runs["squares"], variant),
        "error_end": error_end(runs["y"], summary.last[:, variant]),
        "oscillation": summary.oscillation(runs["variation"], variant),
    }
    status = np.select(
        [runs["lowest_rate"][0] < 0, np.isinf(runs["highest_rate"][0])],
        [Status.NEGATIVE_RATE, Status.NOT_FINITE],
    )
    counts = np.full(len(ensemble), float(steps))
    return conclude(status, metrics, counts, np.zeros_like(counts), runs["y"])
