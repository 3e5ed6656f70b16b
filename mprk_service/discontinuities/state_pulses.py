"""One test for any smooth pulse or step in the state that may lie hidden within a time step.

Interval arithmetic bounds each steep value of the rates over the whole step. For a value that the
step resolves, those bounds are about as wide as its slopes at the step's ends explain. If they are
much wider, something happens in between that the ends do not show, and the step must be shorter.
"""

import math
from dataclasses import replace
from functools import lru_cache, partial, reduce
from typing import NamedTuple

from mprk_service.arithmetic.duals import Dual, Duals
from mprk_service.arithmetic.intervals import Interval, Intervals
from mprk_service.arithmetic.recorder import Recorder
from mprk_service.arithmetic.routine import Op, Routine
from mprk_service.arithmetic.vector import Vector, maximum, minimum, where
from mprk_service.discontinuities.sharpness import steep_slots
from mprk_service.discontinuities.switch_set import Point
from mprk_service.discontinuities.switches import switches_of
from mprk_service.model.flow_sums import flow_sums
from mprk_service.model.problem import Problem
from mprk_service.model.signed import if_signed

_MUCH_WIDER = 2.0
_ROUND_OFF, _UNDERFLOW = 1e-15, 1e-290  # of an operation: relative, and absolute
_NARROWEST, _NARROWEST_OF_SPAN = 1e-12, 1e-16
"""At a pole no step would do. So one below these shares of the time and of the span passes."""


class Box(NamedTuple):
    """The least and the greatest time and state that are looked at."""

    low: Point
    high: Point

    @classmethod
    def around(cls, problem: Problem, start: Point, end: Point, curvature: Vector) -> "Box":
        """Of a step. A species turns within it only if its `curvature` outweighs its change."""
        overshoot = 0.5 * maximum(0.5 * curvature - abs(end.y - start.y), 0.0)
        least = minimum(start.y, end.y)
        low = if_signed(problem, least - overshoot, maximum(least - overshoot, minimum(least, 0.0)))
        return cls(start._replace(y=low), end._replace(y=maximum(start.y, end.y) + overshoot))


def may_hide_pulse(
    problem: Problem, start: Point, end: Point, box: Box, tolerance: Vector
) -> Vector:
    """Whether, within the box, the rates or outputs may do what the step's ends do not show.

    It counts only if the rates could then move a species by more than its `tolerance`.
    """
    call, routines, dt = start.t.arithmetic.call, _routines(problem), end.t - start.t
    reach = maximum(maximum(start.y, end.y), box.high.y) - minimum(
        minimum(start.y, end.y), box.low.y
    )
    inputs = *start, end.t, end.y, box.low.t, box.low.y, box.high.t, box.high.y, reach
    spread = call(flow_sums(problem, leaving=True, entering=True), call(routines.spread, *inputs))
    matters = ~(dt * spread <= tolerance).all()
    hidden = (call(routines.in_rates, *inputs) & matters) | call(routines.in_outputs, *inputs)
    return where(dt > _NARROWEST * abs(end.t) + _NARROWEST_OF_SPAN * problem.duration, hidden, 0.0)


class _Routines(NamedTuple):
    in_rates: Routine
    in_outputs: Routine
    spread: Routine
    """The width of each flow's bounds."""


class _Explained(NamedTuple):
    value: int
    change: int
    """What its operands' changes explain to first order, as if none of them cancelled."""


class _FirstOrder:
    """Records values with the change that interval arithmetic would give them on a short step."""

    def __init__(self, recorder: Recorder) -> None:
        self._recorder, self._duals = recorder, Duals(recorder)

    def constant(self, value: float) -> _Explained:
        return _Explained(self._recorder.constant(value), self._recorder.constant(0))

    def apply(self, op: Op, *args: _Explained) -> _Explained:
        do, number = self._recorder.apply, self._recorder.constant
        moving = {i for i, arg in enumerate(args) if self._recorder.value_of(arg.change) != 0}
        operands = [
            self._duals.variable(x.value, i) if i in moving else Dual(x.value, {})
            for i, x in enumerate(args)
        ]
        result = self._duals.apply(op, *operands)
        if not result.slopes:
            return _Explained(result.value, number(0))
        change = do(Op.MUL, do(Op.ABS, result.value), number(_ROUND_OFF))
        for i, slope in result.slopes.items():
            part = do(Op.MUL, do(Op.ABS, slope), args[i].change)
            change = do(Op.ADD, change, do(Op.MAX, part, number(0)))  # 0 times infinity is 0
        return _Explained(result.value, change)


@lru_cache(maxsize=64)
def _routines(problem: Problem) -> _Routines:
    """They take the start, the end, the box's corners, and each species' reach."""
    rates, n, first = switches_of(problem).rates, len(problem.species), 1 + len(problem.parameters)
    recorder = Recorder(rates.n_inputs + 3 * (1 + n) + n)
    do, number, moving = recorder.apply, recorder.constant, [0, *range(first, first + n)]
    end, low, high = (
        dict(zip(moving, recorder.inputs[rates.n_inputs + k * (1 + n) :], strict=False))
        for k in range(3)
    )
    reach = dict(zip(moving, [do(Op.SUB, end[0], 0), *recorder.inputs[-n:]], strict=True))

    watched = set(steep_slots(problem))
    for _, target, *operands in rates.code.tolist():
        if not watched.isdisjoint(operands):
            watched.add(target)
    routine, every = (
        replace(rates, outputs=(*sorted(watched), *rates.outputs)),
        range(rates.n_inputs),
    )
    bounds = routine.replay(
        Intervals(recorder), [Interval(low.get(i, i), high.get(i, i)) for i in every]
    )
    at_start, at_end = (
        routine.replay(
            _FirstOrder(recorder),
            [_Explained(at.get(i, i), reach.get(i, number(0))) for i in every],
        )
        for at in ({}, end)
    )

    widths = [
        do(Op.SUB, do(Op.MAX, x.value, bound.high), do(Op.MIN, x.value, bound.low))
        for x, bound in zip(at_start, bounds, strict=True)
    ]
    in_rates, in_outputs = [number(0)], [number(0)]
    for slot, width, a, b in zip(sorted(watched), widths, at_start, at_end, strict=False):
        # Where a value has overflowed, its slope explains nothing.
        changes = (
            do(Op.SELECT, do(Op.LESS, x.change, number(math.inf)), x.change, number(0))
            for x in (a, b)
        )
        explained = do(Op.FMA, number(_MUCH_WIDER), do(Op.MAX, *changes), number(_UNDERFLOW))
        finite = do(Op.LESS, do(Op.MAX, do(Op.ABS, a.value), do(Op.ABS, b.value)), number(math.inf))
        suspect = do(Op.MUL, do(Op.LESS, explained, width), finite)
        (in_rates if slot < problem.rates.n_slots else in_outputs).append(suspect)
    any_rate, any_output = (reduce(partial(do, Op.MAX), part) for part in (in_rates, in_outputs))
    return _Routines(*map(recorder.finish, ([any_rate], [any_output], widths[len(watched) :])))
