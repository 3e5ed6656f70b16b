"""Find the next time at which a step must end: a switch in time, or the peak of a pulse.

A study finds all of these before its runs (`discontinuities/segments.py`). A host may pass any
times and parameters, so each cell searches for itself, with the same tests. It looks ahead over a
stretch that doubles while it is clear, and is halved while it holds a stop or may hold one.
"""

from dataclasses import replace
from functools import lru_cache, partial, reduce

from mprk_service.arithmetic.duals import Dual, Duals
from mprk_service.arithmetic.intervals import Interval, Intervals
from mprk_service.arithmetic.loops import iterate
from mprk_service.arithmetic.recorder import Recorder
from mprk_service.arithmetic.routine import Op, Routine
from mprk_service.arithmetic.vector import Vector, apply, maximum, minimum, where
from mprk_service.discontinuities.instants import FINEST_SHARE, SWITCH_MARGIN, TIME_ROUND_OFF
from mprk_service.discontinuities.segments import Segment
from mprk_service.discontinuities.switch_set import Point
from mprk_service.discontinuities.switches import switches_of
from mprk_service.discontinuities.time_pulses import curved_slots
from mprk_service.model.problem import Problem

_MOST_ROUNDS = 2000  # then the segment ends where the search has got to
# Some bounds never clear a stretch. So mere doubt counts only for one that is longer than a share
# of the span, which starts at 2^-60 and doubles every 8 rounds.
_FIRST_DOUBTED, _DOUBTED_GROWTH = -60.0, 1 / 8


def next_segment(
    problem: Problem, parameters: Vector, t: Vector, t_end: Vector, needed: Vector
) -> Segment:
    """The segment that begins at t, in the lanes where the condition `needed` holds."""
    switches = switches_of(problem)
    if not switches.in_time and not curved_slots(switches):
        return Segment(end=t_end, earliest=t, latest=t_end, halts=t.arithmetic.constant([1.0]))
    span = t_end - t

    def margin(time: Vector) -> Vector:
        return minimum(maximum(SWITCH_MARGIN * abs(time), FINEST_SHARE * span), 0.25 * span)

    earliest, last = t + margin(t), t_end - margin(t_end)
    (clear_to, stretch, _), _ = iterate(
        partial(_look_ahead, problem),
        [earliest, span, t.arithmetic.constant([0.0])],
        given=[parameters, last, span],
        needed=needed,
        most=_MOST_ROUNDS,
    )
    halts = clear_to >= last
    beyond = clear_to + minimum(stretch, margin(clear_to))
    return Segment(
        end=where(halts, t_end, minimum(beyond, last)),
        earliest=earliest,
        latest=where(halts, last, maximum(clear_to - margin(clear_to), earliest)),
        halts=halts,
    )


def _look_ahead(
    problem: Problem,
    clear_to: Vector,
    stretch: Vector,
    rounds: Vector,
    parameters: Vector,
    last: Vector,
    span: Vector,
) -> tuple[list[Vector], Vector]:
    """One round. It ends the search at `last`, or with a stop within the finest stretch."""
    ahead = minimum(clear_to + stretch, last)
    differs, doubtful = _judge(problem, parameters, clear_to, ahead)
    finest = maximum(TIME_ROUND_OFF * abs(clear_to), FINEST_SHARE * span)
    doubted = maximum(finest, span * apply(Op.EXP2, _FIRST_DOUBTED + _DOUBTED_GROWTH * rounds))
    blocked = differs | (doubtful & (stretch > doubted))
    found = differs & (stretch <= finest)
    clear_to = where(blocked, clear_to, ahead)
    stretch = stretch * where(found, 1.0, where(blocked, 0.5, 2.0))
    return [clear_to, stretch, rounds + 1], ~found & (clear_to < last)


def _judge(problem: Problem, parameters: Vector, t: Vector, later: Vector) -> tuple[Vector, Vector]:
    """Whether a stop lies between two times for sure, and whether one may."""
    call, constant = t.arithmetic.call, t.arithmetic.constant
    switches, y = switches_of(problem), constant([0.0] * len(problem.species))
    start, end = Point(t, parameters, y), Point(later, parameters, y)
    differs = doubtful = constant([0.0])
    if timed := switches.in_time:
        differs = (abs(call(timed.modes, *end) - call(timed.modes, *start)) > 0).any()
        doubtful = timed.may_cross_and_return(start, end, 0.0, 0.0).any()
    if curved_slots(switches):
        turns, may_turn = (call(test, *start, later) for test in _turning_tests(problem))
        differs, doubtful = differs | turns, doubtful | may_turn
    return differs, doubtful


@lru_cache(maxsize=16)
def _turning_tests(problem: Problem) -> tuple[Routine, Routine]:
    """From a point and a later time: whether a curved function of the time turns, and may turn."""
    switches = switches_of(problem)
    curved = replace(switches.rates, outputs=curved_slots(switches))
    recorder = Recorder(curved.n_inputs + 1)
    do, zero, later = recorder.apply, recorder.constant(0), recorder.inputs[-1]

    def slopes(start: int, end: int) -> list[Interval]:
        duals = Duals(Intervals(recorder))
        others = (Dual(Interval(i, i), {}) for i in recorder.inputs[1:-1])
        values = curved.replay(duals, [duals.variable(Interval(start, end), 0), *others])
        return [x.slopes.get(0, Interval(zero, zero)) for x in values]

    def falls(slope: int) -> int:
        return do(Op.LESS, slope, zero)

    turns = [
        do(Op.ABS, do(Op.SUB, falls(a.low), falls(b.low)))
        for a, b in zip(slopes(0, 0), slopes(later, later), strict=True)
    ]
    may_turn = [do(Op.MUL, falls(x.low), do(Op.LESS, zero, x.high)) for x in slopes(0, later)]
    sure, possible = (recorder.finish([reduce(partial(do, Op.MAX), x)]) for x in (turns, may_turn))
    return sure, possible
