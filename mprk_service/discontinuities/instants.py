"""Times that differ by round-off are one instant, with one "before" and one "after".

At the instant itself, the state is the one after its events, and a comparison of the time with
it finds the two equal.
"""

from functools import lru_cache
from typing import Any

import numpy as np

from mprk_service.arithmetic.doubles import Array, Doubles
from mprk_service.arithmetic.duals import Dual, Duals
from mprk_service.arithmetic.operations import Op, Trait, having
from mprk_service.arithmetic.routine import Routine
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


def evaluate_at_instant(
    problem: Problem, routine: Routine, t: Array | float, parameters: Array, y: Array
) -> Array:
    """As `Problem.evaluate`, but a switch that only round-off parts from t counts as at t.

    So `t < 3 * 0.1` is false at 0.3, and `t <= 0.3` is true at 3 * 0.1.
    """
    if not jumps_in_time(routine):
        return problem.evaluate(routine, t, parameters, y)
    numbers = _AtInstant(round_off(np.asarray(t), problem.t_span[0]))
    inputs = [numbers.variable(t, 0), *(Dual(x, {}) for x in (*parameters, *y))]
    shape = np.broadcast_shapes(np.shape(t), parameters.shape[1:], y.shape[1:])
    return np.array(
        [np.broadcast_to(x.value, shape) for x in routine.replay(numbers, inputs)], float
    )


@lru_cache(maxsize=256)
def jumps_in_time(routine: Routine) -> bool:
    """Whether a problem's routine may do so: it reads t, and has an operation that jumps."""
    return routine.reads(0, 1) and bool(np.isin(routine.code[:, 0], list(_JUMPS)).any())


class _AtInstant(Duals[Any]):
    """Its slopes are by the time. They tell how far the time's round-off moves an operand."""

    def __init__(self, slack: Array) -> None:
        super().__init__(Doubles())
        self._slack = slack

    def apply(self, op: Op, *args: Dual[Any]) -> Dual[Any]:
        result = super().apply(op, *args)
        if op not in _JUMPS:
            return result
        a, b, do = args[0].value, args[-1].value, Doubles().apply
        with np.errstate(all="ignore"):
            slack = self._slack * sum(np.abs(x.slopes.get(0, 0.0)) for x in args)
            slack = np.where(np.isfinite(slack), slack, 0)
            if op is Op.MOD:
                at_whole_turn = np.minimum(abs(result.value), abs(b - result.value)) < slack
                return Dual(np.where(at_whole_turn, 0.0, result.value), result.slopes)
            if op in (Op.LESS, Op.FLOOR):
                return Dual(do(op, *(a + slack, b)[: op.arity]), {})
            return Dual(do(op, a, b + slack), {})
