"""Many runs on one fixed grid, measured as they go."""

from collections import deque
from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np

from mprk_service.arithmetic.vector import where
from mprk_service.integration.accumulators import catalogue
from mprk_service.integration.accumulators.accumulator import (
    Accumulators,
    Measures,
    ReferenceAt,
    Start,
    TakenStep,
)
from mprk_service.integration.accumulators.jumps import Jumps
from mprk_service.integration.ensemble import (
    TIME_ROW,
    Ensemble,
    Pause,
    compiled,
    count_rounds,
    never_stop,
    pass_costs,
    round_state,
    rows_at_once,
    step_inputs,
    take_step,
    with_rounds,
)
from mprk_service.integration.fixed.runs import CUT_ROW, FixedRuns, time_rows, unless_idle
from mprk_service.integration.fixed.triggered import run_triggered, triggered_program
from mprk_service.integration.outcome import Outcome, conclude
from mprk_service.integration.rate_watch import highest_rate, lowest_rate
from mprk_service.integration.status import Status
from mprk_service.integration.stepping import Fixed
from mprk_service.integration.triggers import suited_to_firings
from mprk_service.kernel.body import Program, Values
from mprk_service.kernel.kernel import Kernel
from mprk_service.model.problem import Problem
from mprk_service.schemes.family import Method
from mprk_service.schemes.linear.stage import Evaluation


def metrics_program(
    problem: Problem, method: Method, measures: Measures = catalogue.FIXED
) -> Program:
    """One step and its measures. Events may cut a step into pieces, each a pass of its own."""
    accumulators, may_be_cut = Accumulators(measures, problem), bool(problem.events)

    def update(v: Values) -> Values:
        (y, _), system = take_step(problem, method, v, v["t"], v["dt"])
        new: Values = method.remember(system, v["y"], v) | {
            **count_rounds(v),
            "y": y,
            "lowest_rate": lowest_rate(method, system, v["lowest_rate"]),
            "highest_rate": highest_rate(problem, system, v["highest_rate"]),
        }

        def ends() -> tuple[Evaluation, Evaluation]:
            end = system.time(1.0)
            last = Evaluation(end, y, y.arithmetic.call(problem.rates, end, v["parameters"], y))
            return Evaluation(v["t"], v["y"], system.rates(v["y"])), last

        new = {**new, **accumulators.update(v, TakenStep(v["dt"], y, ends)).state}
        if may_be_cut:
            new = unless_idle(v, new)
        at_level = accumulators.update(v, TakenStep(v["dt"], new["y"], ends), at_levels_only=True)
        if may_be_cut:
            return {**new, **{k: where(v["on_grid"], x, v[k]) for k, x in at_level.state.items()}}
        return {**new, **at_level.state}

    state = {"y": len(problem.species), "lowest_rate": 1, "highest_rate": 1}
    return Program(
        update,
        state | accumulators.state | method.memory(problem) | round_state(problem, method),
        step_inputs(problem, method) | accumulators.inputs,
        TIME_ROW | accumulators.row | (CUT_ROW if may_be_cut else {}),
    )


@lru_cache(maxsize=64)
def _program(measures: Measures) -> Callable[[Problem, Method], Program]:
    """The same object each time, since kernels are kept by their program."""
    if measures == catalogue.FIXED:
        return metrics_program
    return partial(metrics_program, measures=measures)


def _pass_costs(
    program: Callable[[Problem, Method], Program], ensemble: Ensemble, method: Method
) -> dict[str, int]:
    kernel = compiled(program, ensemble.problem, method, ensemble.width)
    return pass_costs(ensemble.problem, method, kernel)


def run_fixed(
    ensemble: Ensemble,
    stepping: Fixed,
    reference: ReferenceAt | None,
    pause: Pause = never_stop,
    kernel: Kernel | None = None,
    also: Measures = (),
    jumps: Jumps | None = None,
) -> Outcome:
    """Without a reference there are no errors. A `kernel` stands in for the usual one.

    What is measured `also` does not count among the runs' costs.
    """
    problem = ensemble.problem
    usual = catalogue.FIXED if reference else catalogue.FIXED_WITHOUT_REFERENCE
    start = Start(ensemble.start["parameters"], ensemble.variant, reference, jumps=jumps)
    if (suited := suited_to_firings(ensemble)).problem.has_agenda:
        # What a scheme costs must not depend on where its events are carried out.
        loop = (
            _program(usual)
            if suited.problem.fires_often
            else triggered_program(usual, starts=False)
        )
        return run_triggered(
            suited, stepping, start, pause, usual + also, partial(_pass_costs, loop, ensemble)
        )
    accumulators, program = Accumulators(usual + also, problem), _program(usual + also)
    priced = _program(usual) if also else None
    runs = FixedRuns(program, ensemble, stepping, accumulators, kernel, priced=priced)
    accumulators.begin(runs, start)

    steps, at_once = int(stepping.count(problem)), rows_at_once(runs.kernel)
    for first in range(0, steps, at_once):
        pause()
        levels = np.arange(first, min(first + at_once, steps))
        times = time_rows(stepping, problem, levels)
        table = accumulators.table(times, levels + 1, ensemble.parameters.shape[1])
        deque(runs.take(levels, table), maxlen=0)

    status = np.select(
        [runs.events.status > 0, runs["lowest_rate"][0] < 0, np.isinf(runs["highest_rate"][0])],
        [runs.events.status, Status.NEGATIVE_RATE, Status.NOT_FINITE],
    )
    return conclude(status, accumulators, runs, with_rounds(runs.totals, runs), runs.events.causes)
