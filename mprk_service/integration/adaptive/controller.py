"""The loop body of adaptive runs. Each lane keeps its own time and step, under a PI controller.

The time span is cut into legs at the stops, and a lane reads its leg from a stored table. A leg
opens with a pass that only takes the rates. Where a leg ends in an event, the lane goes idle.
"""

from enum import IntEnum
from functools import partial

from mprk_service.arithmetic.routine import Op
from mprk_service.arithmetic.vector import Vector, apply, maximum, minimum, where
from mprk_service.discontinuities.switch_set import Point
from mprk_service.discontinuities.switches import switches_of
from mprk_service.integration.accumulators.metrics import Extremes
from mprk_service.integration.accumulators.outputs import (
    OutputStep,
    doubt_state,
    output_inputs,
    output_state,
)
from mprk_service.integration.adaptive.switch_watch import passage
from mprk_service.integration.adaptive.tolerance import StepError, tolerance_inputs
from mprk_service.integration.ensemble import step_inputs
from mprk_service.integration.rate_watch import first_negative, step_status
from mprk_service.integration.status import Status
from mprk_service.kernel.body import Program, Values
from mprk_service.model.problem import Problem
from mprk_service.schemes.family import Method
from mprk_service.schemes.linear.stage import Evaluation, System

LEG = ("end", "earliest", "latest", "halts")
"""The columns of the table."""
SHORTEST = 1e-250
_SAFETY, _SHRINK, _GROW = 0.9, 0.2, 5.0
_PRESENT, _PAST = 0.7, 0.4  # Gustafsson's gains, each over the order
_INSTANT = 1e-4  # a step that is at most this share of the usual one takes no time to speak of
_MOST_STRIKES = 500


class Limit(IntEnum):
    """Why a run ended with step_limit."""

    BUDGET = 1
    NO_STEP = 2
    CHATTER = 3


def _program(problem: Problem, method: Method, *, stops: bool) -> Program:
    n, n_flows, extremes = len(problem.species), len(problem.flows), Extremes(problem)
    watched = switches_of(problem).in_state

    def update(v: Values) -> Values:
        leg = {
            name: apply(Op.LOOKUP, v["table"], v["leg"] + i) if stops else v[name]
            for i, name in enumerate(LEG)
        }
        # The time is t + t_rest, so that steps far below its round-off still add up.
        remaining = (leg["end"] - v["t"]) - v["t_rest"]
        last = remaining <= 1.01 * v["dt"]
        dt = where(v["opening"], 0.0, where(last, remaining, v["dt"]))
        window = leg["earliest"], leg["latest"]
        known = Evaluation(minimum(maximum(v["t"], window[0]), window[1]), v["y"], v["first_rates"])
        system = System(problem, v["parameters"], v["t"], dt, window, known)
        new, embedded = method.step(system, v["y"], v)[:2]
        assert embedded is not None
        y = where(v["opening"], v["y"], new)
        last_rates = system.rates(y, 1.0)
        rates = first_negative(method, system)
        trouble = step_status(problem, system, rates, y)
        error = StepError(problem, v, y, dt, (known.rates, last_rates))
        outputs = OutputStep(problem, v, dt, (known, Evaluation(system.time(1.0), y, last_rates)))
        output_errors, doubts = outputs.judge(error)
        log_error = where(trouble, 100.0, error.log2(embedded, method.order, output_errors))
        trying, good = v["active"] * (1 - v["opening"]), log_error <= 0
        factor = _step_factor(log_error, v["log_error"], good, method.order)
        proposed = dt * factor
        # Short steps at a stop or a switch say nothing about how long the usual one can be.
        usual = where(factor < _GROW, proposed, maximum(proposed, v["usual"]))
        crossing = {}
        if watched:
            points = [Point(at.t, v["parameters"], at.y) for at in system.evaluations]
            share, jumped = passage(
                watched, points, error.tolerance / v["rtol"], v["rtol"], error.bulge
            )
            clear, instant = share >= 1, dt <= _INSTANT * v["usual"]
            crosses = jumped * clear * instant * (trouble <= 0)
            good = maximum(good * clear, crosses)
            usual = where(
                jumped * (factor >= _GROW), _GROW * v["usual"], where(crosses, v["usual"], usual)
            )
            usual = minimum(usual, problem.duration)
            proposed = where(crosses, usual, where(clear, proposed, dt * maximum(share, 1e-9)))
            crossing = {"strikes": where(instant, v["strikes"] + crosses, 0.0)}
            restarts = maximum(last, crosses)
        else:
            restarts = last
        accept = trying * good
        reject, arrived = trying - accept, accept * last

        # A step in trouble is tried again shorter; the trouble is real once no step avoids it.
        shortest = where(trouble, 1e-14 * (v["t"] - problem.t_span[0]), 1e-30 * v["unbroken"])
        stuck = (trying - arrived) * (dt <= maximum(shortest, SHORTEST)) * (proposed < dt)
        finished = arrived * (leg["end"] >= problem.t_span[1])
        spent = (trying - finished) * (v["steps"] + v["rejected"] + 1 >= v["max_steps"])
        limit = where(stuck, Limit.NO_STEP, spent * Limit.BUDGET)
        if watched:
            limit = where(trying * (v["strikes"] >= _MOST_STRIKES), Limit.CHATTER, limit)
        rest = v["t_rest"] + dt
        t = v["t"] + rest
        accepted = extremes.update(v, y) | outputs.state() | doubts | crossing
        accepted |= {
            "y": y,
            "t": where(last, leg["end"], t),
            "t_rest": where(last, 0.0, rest - (t - v["t"])),
            "unbroken": where(restarts, 0.0, v["unbroken"] + dt),
            "log_error": maximum(minimum(log_error, 0.0), -13.0),
            "usual": usual,
        }
        return {name: where(accept, value, v[name]) for name, value in accepted.items()} | {
            "dt": where(trying, where(arrived, usual, proposed), v["dt"]),
            "steps": v["steps"] + accept,
            "rejected": v["rejected"] + reject,
            "leg": v["leg"] + len(LEG) * arrived,
            "opening": where(v["active"], arrived, v["opening"]),
            "limit": maximum(limit, v["limit"]),
            "status": where(limit, where(stuck * trouble, trouble, Status.STEP_LIMIT), v["status"]),
            "active": where(maximum(limit, arrived * leg["halts"]), 0.0, v["active"]),
            "first_rates": where(v["active"] - reject, last_rates, v["first_rates"]),
            "rates": where(v["active"], rates, v["rates"]),
        }

    scalars = ["t", "steps", "t_rest", "unbroken", "rejected", "dt", "usual", "log_error", "leg"]
    scalars += ["opening", "limit", "status", "active"] + ["strikes"] * bool(watched)
    state = {"y": n} | dict.fromkeys(scalars, 1) | extremes.state
    state |= {"first_rates": n_flows, "rates": n_flows}
    state |= output_state(problem) | doubt_state(problem)
    inputs = dict.fromkeys(("max_steps", *(("table",) if stops else LEG)), 1) | output_inputs(
        problem
    )
    return Program(update, state, step_inputs(problem, method) | tolerance_inputs(problem) | inputs)


one_leg_program = partial(_program, stops=False)
legs_program = partial(_program, stops=True)


def _step_factor(log_error: Vector, previous: Vector, accept: Vector, order: int) -> Vector:
    exponent = where(accept, _PAST * previous - _PRESENT * log_error, 0 - log_error) / order
    return minimum(maximum(_SAFETY * apply(Op.EXP2, exponent), _SHRINK), _GROW)
