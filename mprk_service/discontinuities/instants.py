"""Times that differ by round-off are one instant, with one "before" and one "after".

At the instant itself, the state is the one after its events, and a comparison of the time with
it finds the two equal.
"""

from functools import lru_cache

import numpy as np

from mprk_service.arithmetic.doubles import Array
from mprk_service.arithmetic.duals import Dual, Duals
from mprk_service.arithmetic.operations import Op, Trait, having
from mprk_service.arithmetic.recorder import Recorder
from mprk_service.arithmetic.routine import Routine
from mprk_service.arithmetic.vector import Elementwise, Vector, apply, maximum, minimum, where
from mprk_service.model.problem import Problem

TIME_ROUND_OFF = 1e-14
"""Relative to a time: how far a sum of steps may lie from the time that was meant."""

SWITCH_MARGIN = 1e-12
"""Relative to a switch's time: how far from it the rates are taken, to be on one side for sure.
The kernel's functions round differently from NumPy's, which have located it."""

FINEST_SHARE = 1e-30
"""Of the time span: where a search for a time ends. Only next to t = 0 are doubles closer."""

_JUMPS = having(Trait.JUMP)
_SHORT_DIGITS = 12
_TWO_ULP = 4e-16


def round_off(times: Array, start: float) -> Array:
    """How far each time may lie from the one that was meant, in a span that begins at `start`."""
    return np.asarray(TIME_ROUND_OFF * np.maximum(np.abs(times), abs(start)))


def snapped(times: Array, onto: Array, start: float) -> Array:
    """The times, with those that differ from one of the sorted `onto` only by round-off moved."""
    if not len(onto):
        return times
    slack = round_off(times, start)
    nearest = onto[np.clip(np.searchsorted(onto, times + slack, side="right") - 1, 0, None)]
    return np.where(np.abs(nearest - times) <= slack, nearest, times)


def tidied(times: Array) -> Array:
    """The short decimals that these computed times stand for: 3 * 0.1 becomes 0.3."""
    with np.errstate(all="ignore"):
        scale = 10.0 ** np.clip(_SHORT_DIGITS - 1 - np.floor(np.log10(np.abs(times))), 0, 22)
        short = np.round(times * scale) / scale
    return np.where(np.abs(short - times) <= _TWO_ULP * np.abs(times), short, times)


def instant_width(problem: Problem, t: Vector) -> Vector:
    """As `round_off`, within a loop; and never 0."""
    least = max(TIME_ROUND_OFF * abs(problem.t_span[0]), FINEST_SHARE * problem.duration)
    return maximum(TIME_ROUND_OFF * abs(t), least)


def just_after(problem: Problem, t: Vector) -> Vector:
    """The shortest step from t that ends at another instant for sure."""
    return 4 * instant_width(problem, t)


def evaluate_at_instant(
    problem: Problem, routine: Routine, t: Array | float, parameters: Array, y: Array
) -> Array:
    """`Problem.evaluate` of the routine `at_instant`."""
    return problem.evaluate(at_instant(routine, problem.t_span[0]), t, parameters, y)


@lru_cache(maxsize=256)
def at_instant(routine: Routine, start: float) -> Routine:
    """The same routine, but a switch that only round-off parts from t counts as at t.

    So `t < 3 * 0.1` is false at 0.3, and `t <= 0.3` is true at 3 * 0.1.
    """
    if not jumps_in_time(routine):
        return routine
    recorder = Recorder(routine.n_inputs)
    numbers = _AtInstant(recorder, start)
    inputs = [numbers.variable(0, 0), *(Dual(node, {}) for node in recorder.inputs[1:])]
    return recorder.finish([x.value for x in routine.replay(numbers, inputs)])


@lru_cache(maxsize=256)
def jumps_in_time(routine: Routine) -> bool:
    """Whether a problem's routine may do so: it reads t, and has an operation that jumps."""
    return routine.reads(0, 1) and bool(np.isin(routine.code[:, 0], list(_JUMPS)).any())


class _AtInstant(Duals[int]):
    """Its slopes are by the time. They tell how far the time's round-off moves an operand."""

    def __init__(self, recorder: Recorder, start: float) -> None:
        super().__init__(recorder)
        self._vectors, self._zero = Elementwise(recorder), recorder.constant(0)
        self._slack = TIME_ROUND_OFF * maximum(abs(self._vector(0)), abs(start))

    def apply(self, op: Op, *args: Dual[int]) -> Dual[int]:
        result = super().apply(op, *args)
        if op not in _JUMPS:
            return result
        a, b, value = (self._vector(x.value) for x in (args[0], args[-1], result))
        slopes = self._vectors.vector([x.slopes.get(0, self._zero) for x in args])
        slack = self._slack * abs(slopes).sum()
        slack = where(slack < np.inf, slack, 0.0)
        if op is Op.MOD:
            at_whole_turn = minimum(abs(value), abs(b - value)) < slack
            return Dual(where(at_whole_turn, 0.0, value).data[0], result.slopes)
        if op in (Op.LESS, Op.FLOOR):
            return Dual(apply(op, *(a + slack, b)[: op.arity]).data[0], {})
        return Dual(apply(op, a, b + slack).data[0], {})

    def _vector(self, node: int) -> Vector:
        return self._vectors.vector([node])
