"""Adaptive runs: each lane keeps its own time and step, under a PI controller."""

import numpy as np

from mprk_service.arithmetic.doubles import Array
from mprk_service.arithmetic.routine import Op
from mprk_service.arithmetic.vector import Vector, apply, maximum, minimum, where
from mprk_service.integration.ensemble import (
    Ensemble,
    Pause,
    compiled,
    never_stop,
    rows_at_once,
    step_inputs,
    take_step,
)
from mprk_service.integration.metrics import Extremes, error_end
from mprk_service.integration.outcome import Outcome, ReferenceAt, conclude
from mprk_service.integration.rate_watch import first_negative, step_status
from mprk_service.integration.status import Status
from mprk_service.integration.stepping import Adaptive
from mprk_service.kernel.body import Program, Values
from mprk_service.kernel.kernel import Kernel, Runs
from mprk_service.problems.problem import Problem
from mprk_service.problems.pulses import find_pulses
from mprk_service.schemes.family import Method

_SAFETY, _SHRINK, _GROW = 0.9, 0.2, 5.0
_PRESENT, _PAST = 0.7, 0.4  # Gustafsson's gains, each over the order
_SHORTEST = 1e-250


def adaptive_program(problem: Problem, method: Method) -> Program:
    """Time is counted from the start, so that very short first steps still move it."""
    n, extremes = len(problem.species), Extremes(problem)

    def update(v: Values) -> Values:
        remaining = problem.duration - v["elapsed"]
        last = remaining <= 1.01 * v["dt"]
        dt = where(last, remaining, v["dt"])
        (y, embedded), system = take_step(problem, method, v, problem.t_span[0] + v["elapsed"], dt)
        assert embedded is not None
        rates = first_negative(method, system)
        trouble = step_status(problem, system, rates, y)
        scaled = (y - embedded) / (v["atol"] + v["rtol"] * maximum(y, v["y"]))
        square = where(trouble, 1e100, minimum((scaled * scaled).sum() / n, 1e100))
        log_error = 0.5 * apply(Op.LOG2_RATIO, maximum(square, 1e-20), 1.0)
        accept = v["active"] * (square <= 1)
        reject = v["active"] - accept
        factor = _step_factor(log_error, v["log_error"], accept, method.order)

        # A step in trouble is tried again shorter; the trouble is real once no step avoids it.
        shortest = maximum(where(trouble, 1e-14, 1e-16) * v["elapsed"], _SHORTEST)
        stuck = reject * (dt <= shortest)
        arrived = accept * last
        spent = (v["active"] - arrived) * (v["steps"] + v["rejected"] + 1 >= v["max_steps"])
        ended = maximum(stuck, spent)
        status = where(stuck * trouble, trouble, Status.STEP_LIMIT)
        accepted = extremes.update(v, y) | {
            "y": y,
            "elapsed": where(last, problem.duration, v["elapsed"] + dt),
            "log_error": maximum(log_error, -13.0),
        }
        return {name: where(accept, new, v[name]) for name, new in accepted.items()} | {
            "dt": where(v["active"], minimum(dt * factor, v["longest"]), v["dt"]),
            "steps": v["steps"] + accept,
            "rejected": v["rejected"] + reject,
            "status": where(ended, status, v["status"]),
            "active": v["active"] - maximum(arrived, ended),
            "rates": where(v["active"], rates, v["rates"]),
        }

    scalars = ("elapsed", "steps", "rejected", "dt", "log_error", "status", "active")
    state = {"y": n} | dict.fromkeys(scalars, 1) | extremes.state | {"rates": len(problem.flows)}
    settings = dict.fromkeys(("rtol", "atol", "max_steps", "longest"), 1)
    return Program(update, state, step_inputs(problem, method) | settings)


def _step_factor(log_error: Vector, previous: Vector, accept: Vector, order: int) -> Vector:
    exponent = where(accept, _PAST * previous - _PRESENT * log_error, 0 - log_error) / order
    return minimum(maximum(_SAFETY * apply(Op.EXP2, exponent), _SHRINK), _GROW)


def start_adaptive(kernel: Kernel, ensemble: Ensemble, stepping: Adaptive) -> Runs:
    problem, y = ensemble.problem, ensemble.start["y"]
    largest = y.max(axis=0)
    atol = stepping.atol or stepping.rtol * 1e-6 * np.where(largest > 0, largest, 1)
    longest = np.full(len(ensemble), problem.duration)
    if not problem.autonomous:
        widths = [find_pulses(problem, column).narrowest for column in ensemble.parameters.T]
        # The estimate cannot see what a rate does after the last stage, such as the sun rising.
        share = min(1, 2 * stepping.rtol ** (1 / ensemble.method.order))
        longest = np.maximum(share * np.array(widths), problem.duration / 1e5)[ensemble.variant]
    dt = np.minimum(_first_step(ensemble, atol + stepping.rtol * y), longest)
    settings = {"rtol": stepping.rtol, "atol": atol, "max_steps": stepping.max_steps}
    control = {"dt": dt, "longest": longest, "active": 1.0}
    start = {**ensemble.start, **Extremes(problem).start(), **settings, **control}
    return Runs(kernel, len(ensemble), start)


def _first_step(ensemble: Ensemble, tolerance: Array) -> Array:
    """A hundredth of the time in which the state changes by its own size (Hairer and Wanner)."""
    problem, y = ensemble.problem, ensemble.start["y"]
    rates = problem.evaluate(problem.rates, problem.t_span[0], ensemble.start["parameters"], y)
    with np.errstate(all="ignore"):
        speed = (np.abs(np.subtract(*problem.balance(rates))) / tolerance).max(axis=0)
        dt = 0.01 * np.maximum((y / tolerance).max(axis=0), 1) / speed
    return np.asarray(np.fmax(np.fmin(dt, 1e-3 * problem.duration), _SHORTEST))


def run_adaptive(
    ensemble: Ensemble, stepping: Adaptive, reference: ReferenceAt, pause: Pause = never_stop
) -> Outcome:
    kernel = compiled(adaptive_program, ensemble.problem, ensemble.method, ensemble.width)
    runs = start_adaptive(kernel, ensemble, stepping)
    # The lanes go in lockstep, so a call's time grows with their number.
    rows = max(1, min(rows_at_once(kernel), 10**9 // (kernel.operations * len(ensemble))))
    while runs["active"].any():
        pause()
        runs.advance(rows)
    metrics = Extremes(ensemble.problem).metrics(runs, ensemble)
    metrics["error_end"] = error_end(runs["y"], reference(np.array([1]))[:, ensemble.variant, 0])
    status = runs["status"][0].astype(np.int64)
    return conclude(status, metrics, runs["steps"][0], runs["rejected"][0], runs["y"])
