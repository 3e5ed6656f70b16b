"""The loop body of adaptive runs. Each lane keeps its own time and step, under a PI controller.

One pass tries one step, in four parts:

    land      cut the step so that it ends at the next stop of the schedule
    judge     estimate its error, and look for switches and pulses that it has passed
    propose   choose the next step
    give up   end a run that cannot go on

A lane reads its segment of the schedule from a table. Each segment opens with a pass that only
takes the rates. Where a segment halts, the lane goes idle until Python wakes it.

With events that have `when`, a step must also pass their search, which may ask for a shorter one.
A pass that ends at one of their instants carries them out, and the next one opens anew.
"""

import math
from collections.abc import Callable
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

from mprk_service.arithmetic.routine import Op
from mprk_service.arithmetic.vector import Vector, apply, maximum, minimum, where
from mprk_service.discontinuities.crossings import passage
from mprk_service.discontinuities.instants import instant_width
from mprk_service.discontinuities.segments import SEGMENT_SIZE, Segment
from mprk_service.discontinuities.state_pulses import Box, may_hide_pulse
from mprk_service.discontinuities.switch_set import Point
from mprk_service.discontinuities.switches import switches_of
from mprk_service.discontinuities.triggers.search import StepEnd, judge
from mprk_service.integration.accumulators.accumulator import (
    Accumulators,
    Accuracy,
    Measures,
    TakenStep,
)
from mprk_service.integration.adaptive.step_size import SHORTEST_STEP, STEP_ROUND_OFF, StepSizeRule
from mprk_service.integration.adaptive.tolerance import StepError, tolerance_inputs, tolerance_state
from mprk_service.integration.ensemble import count_rounds, round_state, step_inputs
from mprk_service.integration.rate_watch import first_negative, step_status
from mprk_service.integration.status import Status
from mprk_service.integration.triggers import after_instant, with_triggers
from mprk_service.kernel.body import Program, Values
from mprk_service.model.problem import Problem
from mprk_service.schemes.family import Method
from mprk_service.schemes.linear.stage import Evaluation, System

_RULE = StepSizeRule(safety=0.9, least_factor=0.2, most_factor=5.0)
_PRESENT_GAIN, _PAST_GAIN = 0.7, 0.4  # Gustafsson's, each over the order
_STRETCH = 1.01  # a step may be this much longer than proposed, to spare a sliver before a stop
_LOG_ERROR_IN_TROUBLE = 100.0  # shrinks the step as far as the rule allows
_LEAST_LOG_ERROR = -13.0  # or one exact step would hold back the next
_INSTANT_SHARE = 1e-4  # of the typical step; a shorter one takes no time to speak of
_LEAST_SHARE_AT_SWITCH = 1e-9  # of a step that passed a switch, for the next try
_STALLED_SHARE = 1e-30  # of the time since a restart; twice a double's digits, as the clock has
_SHARE_AT_PULSE = 0.5  # of a step that may hide one, for the next try
_MOST_INSTANT_CROSSINGS = 500  # in a row, before that counts as chatter

_SCALARS = {
    "t": "the time, but for t_rest",
    "steps": "accepted so far",
    "t_rest": "what t has rounded off, so that steps far below its round-off still add up",
    "since_restart": "the time since the last stop or jump",
    "rejected": "steps so far",
    "dt": "the step to try",
    "typical_dt": "the step that the solution allows where no stop or switch is near",
    "log_error": "of the last accepted step, for the PI controller",
    "segment": "its position in the table",
    "opening": "whether this pass opens a segment",
    "limit": "the Limit that ended the run",
    "status": "the Status",
    "active": "0 while it halts, and once it has ended",
}
"""A lane's state beside y, its rates and the accumulators. Paths record y and the first two."""


class Limit(IntEnum):
    """Why a run ended with step_limit."""

    MAX_STEPS = 1
    STEP_TOO_SHORT = 2
    CHATTER = 3


class _Trial(NamedTuple):
    """A step that has been tried."""

    dt: Vector
    y: Vector
    last_rates: Vector
    suspect_rates: Vector
    """The first that had a negative one among them, to name the flow."""
    trouble: Vector
    """A Status."""
    error: StepError
    log_error: Vector
    points: list[Point]
    """Where it took the rates."""
    measured: Values
    """The accumulators' state, should it be accepted."""


class _Proposal(NamedTuple):
    good: Vector
    """Whether the step may stand."""
    dt: Vector
    typical_dt: Vector
    crosses: Vector
    """Whether the step crosses a jump in the state."""
    crossings: Values
    """The count of instant crossings, if switches are watched."""


class _Controller:
    def __init__(
        self, problem: Problem, method: Method, measures: Measures, stops: bool, pulses: bool
    ) -> None:
        self._tests_pulses = pulses
        self._problem, self._method, self._has_stops = problem, method, stops
        self._accumulators = Accumulators(measures, problem)
        self._watched = switches_of(problem).in_state

    def program(self) -> Program:
        problem, accumulators = self._problem, self._accumulators
        state = {"y": len(problem.species)} | dict.fromkeys(_SCALARS, 1)
        state |= dict.fromkeys(("first_rates", "suspect_rates"), len(problem.flows))
        state |= round_state(problem, self._method) | tolerance_state(problem)
        if self._watched:
            state["instant_crossings"] = 1
        if self._tests_pulses:
            state |= {"pulse_retries": 1, "searched_to": 1}
        inputs = step_inputs(problem, self._method) | tolerance_inputs(problem) | {"max_steps": 1}
        inputs |= dict.fromkeys(["table"] if self._has_stops else Segment._fields, 1)
        program = Program(self._pass, state | accumulators.state, inputs | accumulators.inputs)
        return with_triggers(problem, program) if problem.has_agenda else program

    def _pass(self, v: Values) -> Values:
        if self._has_stops:
            segment = Segment.read(v["table"], v["segment"])
        else:
            segment = Segment(*(v[name] for name in Segment._fields))
        dt, lands = _land(v, segment, self._problem.max_step)
        if self._problem.has_agenda:
            probe = where(v["probe"], v["probe"], dt)
            dt, lands = probe, lands & (probe >= dt - instant_width(self._problem, segment.end))
        trial = self._judge(v, segment, dt)
        proposal = self._propose(v, trial)

        trying, search = v["active"] & ~v["opening"], dict[str, Vector]()
        if self._tests_pulses:
            proposal, search = self._heed_pulses(v, trial, proposal, trying)
        conclude = self._heed_triggers if self._problem.has_agenda else self._conclude
        return conclude(v, segment, trial, proposal, trying & proposal.good, lands) | search

    def _heed_triggers(
        self,
        v: Values,
        segment: Segment,
        trial: _Trial,
        proposal: _Proposal,
        good: Vector,
        lands: Vector,
    ) -> dict[str, Vector]:
        """As `_conclude`, if the search agrees; and with the events at the step's end."""
        end = where(lands, segment.end, v["t"] + (v["t_rest"] + trial.dt))
        ends = StepEnd(v["t"], v["y"], v["first_rates"]), StepEnd(end, trial.y, trial.last_rates)
        verdict = judge(self._problem, v, ends, trial.dt, good)
        # A probe says little of the step that the solution allows.
        following = where(v["probe"], proposal.typical_dt, proposal.dt)
        proposal = proposal._replace(
            dt=where(verdict.stands, following, where(good, v["dt"], proposal.dt)),
            crosses=proposal.crosses | verdict.at_instant,
        )
        new = self._conclude(v, segment, trial, proposal, verdict.stands, lands)
        new |= verdict.state | {"opening": new["opening"] | verdict.at_instant}
        return after_instant(self._problem, self._accumulators, {**v, **new}, verdict.at_instant)

    def _conclude(
        self,
        v: Values,
        segment: Segment,
        trial: _Trial,
        proposal: _Proposal,
        accept: Vector,
        lands: Vector,
    ) -> dict[str, Vector]:
        """The state after a step that is accepted or rejected."""
        dt, trying = trial.dt, v["active"] & ~v["opening"]
        reject, arrived = trying - accept, accept & lands
        limit, status = self._give_up(v, segment, trial, proposal, trying, arrived)

        rest = v["t_rest"] + dt
        t = v["t"] + rest
        accepted = {
            **trial.measured,
            **trial.error.state,
            **proposal.crossings,
            "y": trial.y,
            "t": where(lands, segment.end, t),
            "t_rest": where(lands, 0.0, rest - (t - v["t"])),
            "since_restart": where(lands | proposal.crosses, 0.0, v["since_restart"] + dt),
            "log_error": maximum(minimum(trial.log_error, 0.0), _LEAST_LOG_ERROR),
            "typical_dt": proposal.typical_dt,
        }
        return {name: where(accept, value, v[name]) for name, value in accepted.items()} | {
            "dt": where(trying, where(arrived, proposal.typical_dt, proposal.dt), v["dt"]),
            **count_rounds(v, trying),
            "steps": v["steps"] + accept,
            "rejected": v["rejected"] + reject,
            "segment": v["segment"] + SEGMENT_SIZE * arrived,
            "opening": where(v["active"], arrived, v["opening"]),
            "limit": maximum(limit, v["limit"]),
            "status": status,
            "active": where(limit | (arrived & segment.halts), 0.0, v["active"]),
            "first_rates": where(v["active"] - reject, trial.last_rates, v["first_rates"]),
            "suspect_rates": where(v["active"], trial.suspect_rates, v["suspect_rates"]),
        }

    def _judge(self, v: Values, segment: Segment, dt: Vector) -> _Trial:
        problem, method, window = self._problem, self._method, (segment.earliest, segment.latest)
        start = minimum(maximum(v["t"], segment.earliest), segment.latest)
        first = Evaluation(start, v["y"], v["first_rates"])
        system = System(problem, v["parameters"], v["t"], dt, window, first)
        new, embedded = method.step(system, v["y"], v)
        assert embedded is not None
        y = where(v["opening"], v["y"], new)
        last = Evaluation(system.time(1.0), y, system.rates(y, 1.0))

        suspect_rates = first_negative(method, system)
        trouble = step_status(problem, system, suspect_rates, y)
        error = StepError(problem, v, y, dt, (first.rates, last.rates))
        step = TakenStep(
            dt, y, lambda: (first, last), Accuracy(error.tolerance, error.noise, y - embedded)
        )
        measured = self._accumulators.update(v, step)
        log_error = error.log2(embedded, method.order, measured.errors)
        log_error = where(trouble, _LOG_ERROR_IN_TROUBLE, log_error)
        points = [Point(at.t, v["parameters"], at.y) for at in (*system.evaluations[:-1], last)]
        return _Trial(
            dt, y, last.rates, suspect_rates, trouble, error, log_error, points, measured.state
        )

    def _propose(self, v: Values, trial: _Trial) -> _Proposal:
        log_error, good = trial.log_error, trial.log_error <= 0
        smoothed = _PAST_GAIN * v["log_error"] - _PRESENT_GAIN * log_error
        exponent = where(good, smoothed, 0 - log_error) / self._method.order
        factor = _RULE.bounded(_RULE.safety * apply(Op.EXP2, exponent))
        dt = trial.dt * factor
        typical, no = _RULE.typical_step(dt, factor, v["typical_dt"]), dt.arithmetic.constant([0.0])
        proposal = _Proposal(good, dt, typical, crosses=no, crossings={})
        return self._heed_switches(v, trial, proposal, factor) if self._watched else proposal

    def _heed_switches(
        self, v: Values, trial: _Trial, smooth: _Proposal, factor: Vector
    ) -> _Proposal:
        """Close in on a switch in the state, and cross a jump with a step that takes no time."""
        scale = trial.error.tolerance / v["rtol"]
        share, jumped = passage(
            self._watched, trial.points, scale, v["rtol"], trial.error.curvature
        )
        clear, instant = share >= 1, trial.dt <= _INSTANT_SHARE * v["typical_dt"]
        crosses = jumped & clear & instant & (trial.trouble <= 0)
        typical = where(
            jumped & (factor >= _RULE.most_factor),
            _RULE.most_factor * v["typical_dt"],
            where(crosses, v["typical_dt"], smooth.typical_dt),
        )
        typical = minimum(typical, self._problem.duration)
        shorter = trial.dt * maximum(share, _LEAST_SHARE_AT_SWITCH)
        return _Proposal(
            good=(smooth.good & clear) | crosses,
            dt=where(crosses, typical, where(clear, smooth.dt, shorter)),
            typical_dt=typical,
            crosses=crosses,
            crossings={"instant_crossings": where(instant, v["instant_crossings"] + crosses, 0.0)},
        )

    def _heed_pulses(
        self, v: Values, trial: _Trial, proposal: _Proposal, trying: Vector
    ) -> tuple[_Proposal, dict[str, Vector]]:
        """Shorten a step that may hide a pulse, for as long as the run has `pulse_retries` left."""
        start, end = trial.points[0], trial.points[-1]
        box = Box.around(self._problem, start, end, trial.error.curvature)
        hides = may_hide_pulse(self._problem, start, end, box, trial.error.tolerance)
        searching = v["pulse_retries"] > 0
        # A step that crosses a jump is too short to hide anything.
        retry = trying & searching & hides & proposal.good & ~proposal.crosses
        search = {
            "pulse_retries": v["pulse_retries"] - retry,
            "searched_to": where(searching, v["t"], v["searched_to"]),
        }
        dt = where(retry, _SHARE_AT_PULSE * trial.dt, proposal.dt)
        return proposal._replace(good=proposal.good & ~retry, dt=dt), search

    def _give_up(
        self,
        v: Values,
        segment: Segment,
        trial: _Trial,
        proposal: _Proposal,
        trying: Vector,
        arrived: Vector,
    ) -> tuple[Vector, Vector]:
        """The Limit that ends the run now, or 0; and its Status."""
        start, end = self._problem.t_span
        # A step in trouble is tried again shorter; the trouble is real once no step avoids it.
        shortest = where(
            trial.trouble, STEP_ROUND_OFF * (v["t"] - start), _STALLED_SHARE * v["since_restart"]
        )
        too_short = trial.dt <= maximum(shortest, SHORTEST_STEP)
        stuck = (trying - arrived) & too_short & (proposal.dt < trial.dt)
        finished = arrived & (segment.end >= end)
        spent = (trying - finished) & (v["steps"] + v["rejected"] + 1 >= v["max_steps"])
        limit = where(stuck, Limit.STEP_TOO_SHORT, spent * Limit.MAX_STEPS)
        if self._watched:
            chatters = trying & (v["instant_crossings"] >= _MOST_INSTANT_CROSSINGS)
            limit = where(chatters, Limit.CHATTER, limit)
        cause = where(stuck & trial.trouble, trial.trouble, Status.STEP_LIMIT)
        return limit, where(limit, cause, v["status"])


def _land(v: Values, segment: Segment, max_step: float) -> tuple[Vector, Vector]:
    """The step to try, and whether it reaches the segment's end."""
    remaining = (segment.end - v["t"]) - v["t_rest"]
    dt, reach = v["dt"], _STRETCH * v["dt"]
    if max_step < math.inf:
        dt, reach = minimum(dt, max_step), minimum(reach, max_step)
    lands = remaining <= reach
    return where(v["opening"], 0.0, where(lands, remaining, dt)), lands


@lru_cache(maxsize=64)
def adaptive_program(
    measures: Measures, *, stops: bool, pulses: bool
) -> Callable[[Problem, Method], Program]:
    """What to compile. Without `stops`, the one segment is an input; without `pulses`, no lane may
    need their test. Either gives the same bits, and is quicker."""
    return lambda problem, method: _Controller(problem, method, measures, stops, pulses).program()
