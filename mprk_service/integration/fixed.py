"""Runs on a fixed grid, with their metrics accumulated in the loop."""

from collections import Counter
from collections.abc import Callable, Mapping

import numpy as np

from mprk_service.arithmetic.doubles import Array, Indices
from mprk_service.arithmetic.vector import fma
from mprk_service.integration.ensemble import (
    TIME_ROW,
    Ensemble,
    Pause,
    compiled,
    never_stop,
    pass_costs,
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
        return (
            method.remember(system, v["y"], v)
            | extremes.update(v, y)
            | {
                "y": y,
                "squares": fma(gap, gap, v["squares"]),
                "variation": v["variation"] + abs(y - v["y"]),
                "lowest_rate": lowest_rate(method, system, v["lowest_rate"]),
                "highest_rate": highest_rate(problem, system, v["highest_rate"]),
            }
        )

    state = {"y": n, "squares": n, "variation": n, "lowest_rate": 1, "highest_rate": 1}
    row = TIME_ROW | {"reference": n}
    return Program(
        update, state | extremes.state | method.memory(problem), step_inputs(problem, method), row
    )


def time_rows(stepping: Fixed, problem: Problem, levels: Indices) -> Array:
    """(t, dt) for the steps that start at these levels."""
    return np.stack([stepping.times(problem, levels), stepping.sizes(problem, levels)], axis=-1)


class FixedRuns(Runs):
    """Runs whose multistep method takes its starting step until it remembers enough."""

    def __init__(
        self,
        program: Callable[[Problem, Method], Program],
        ensemble: Ensemble,
        start: Mapping[str, Array | float],
        kernel: Kernel | None = None,
    ) -> None:
        self._program, self._problem, self._method = program, ensemble.problem, ensemble.method
        self.kernel = kernel or compiled(program, self._problem, self._method, ensemble.width)
        super().__init__(self.kernel, len(ensemble), {**ensemble.start, **start})
        self.costs: Counter[str] = Counter()
        """Of each run, so far."""
        self.restart()

    def restart(self) -> None:
        """Forget the earlier steps, as is needed after a jump."""
        self._to_start = self._method.depth

    def take_steps(self, table: Array, source: Indices | None = None, record: int = 0) -> Array:
        """As `advance`, with one step for each of the table's rows."""
        first = min(self._to_start, table.shape[1])
        self._to_start -= first
        recorded = []
        for starting, rows in ((True, table[:, :first]), (False, table[:, first:])):
            if count := rows.shape[1]:
                method, kernel = self._method._replace(starting=starting), self.kernel
                if starting:
                    kernel = compiled(self._program, self._problem, method, kernel.body.width)
                self.switch(kernel)
                recorded.append(self.advance(count, rows, source, record))
                for name, cost in pass_costs(self._problem, method, kernel).items():
                    self.costs[name] += count * cost
        return np.concatenate(recorded)


def run_fixed(
    ensemble: Ensemble,
    stepping: Fixed,
    reference: ReferenceAt,
    pause: Pause = never_stop,
    kernel: Kernel | None = None,
) -> Outcome:
    problem, variant = ensemble.problem, ensemble.variant
    extremes, steps = Extremes(problem), int(stepping.count(problem))
    runs = FixedRuns(metrics_program, ensemble, extremes.start(), kernel)
    summary = ReferenceSummary(reference(np.array([0]))[..., 0])
    at_once = rows_at_once(runs.kernel)
    for first in range(0, steps, at_once):
        pause()
        levels = np.arange(first, min(first + at_once, steps))
        expected = reference(levels + 1)
        summary.add(expected)
        table = np.empty((expected.shape[1], len(levels), 2 + len(expected)))
        table[..., :2] = time_rows(stepping, problem, levels)
        table[..., 2:] = expected.transpose(1, 2, 0)
        runs.take_steps(table, variant)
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
