"""Which values in the rates could form a narrow pulse as the state moves.

Sums, products, quotients and low powers of terms of one sign change no faster, in relative terms,
than the species do. Mass action, Michaelis-Menten and mild Hill laws are of that kind, and need no
watching. A pulse takes a high power, or a steep function of a value that is *sharp*: one that can
change by many times its own size, such as a difference, an exponential or a signed
species.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from mprk_service.arithmetic.doubles import Array, Doubles, Flags
from mprk_service.arithmetic.operations import OPERATIONS, Op, Trait, having
from mprk_service.arithmetic.routine import UNUSED
from mprk_service.discontinuities.reads import Reads
from mprk_service.discontinuities.switches import switches_of
from mprk_service.model.problem import Problem

_HIGHEST_MILD_DEGREE = 24  # a pulse of that degree is a fifth as wide as its argument is large
_STEEP = having(Trait.STEEP | Trait.MAGNIFIES_SMALL)
_PIECEWISE_CONSTANT = having(Trait.PIECEWISE_CONSTANT)
_KEEP_SIGN = having(Trait.KEEPS_ZERO) & having(Trait.RISING)
_MOVING_STATE = Reads.STATE | Reads.MOTION


class _Shape(NamedTuple):
    """Of a value in the rates. Each field broadcasts over the variants."""

    value: Any
    """If it follows from parameters alone. NaN where those are not known."""
    positive: Any
    """Whether it is never negative."""
    negative: Any
    degree: Any = 0.0
    """How many times faster than a species it can change, in relative terms, unless it is sharp."""
    sharp: Any = np.False_


def may_pulse(problem: Problem, parameters: Array) -> Flags:
    """For each variant, whether its steps must be tested for pulses in the state."""
    flags = np.zeros(parameters.shape[1], dtype=bool)
    if steep_slots(problem):
        for steep in _steep_values(problem, parameters).values():
            flags |= steep
    return flags


@lru_cache(maxsize=64)
def steep_slots(problem: Problem) -> frozenset[int]:
    """The slots of `Switches.rates` that could start a pulse, for any values of the parameters."""
    return frozenset(_steep_values(problem, np.full((len(problem.parameters), 1), np.nan)))


def _steep_values(problem: Problem, parameters: Array) -> dict[int, Flags]:
    """By slot, in which variants it is steep, if in any."""
    switches, steep = switches_of(problem), {}
    shapes = {slot: _constant(value) for slot, value in switches.rates.constants.items()}
    species = _Shape(None, np.True_, np.False_, 1.0)
    shapes |= dict.fromkeys(range(switches.rates.n_inputs), species)
    through_zero = _Shape(None, np.False_, np.False_, 1.0, np.True_)
    shapes |= {1 + len(problem.parameters) + i: through_zero for i in problem.signed}
    if problem.t_span[0] < 0:
        shapes[0] = through_zero
    for i, values in enumerate(parameters):
        shapes[1 + i] = _constant(np.nan if i in problem.changed_parameters else values)
    with np.errstate(all="ignore"):
        for code, target, *slots in switches.rates.code.tolist():
            op, args = Op(code), [shapes[slot] for slot in slots if slot != UNUSED]
            shapes[target] = shape = _apply(op, args)
            if switches.reads[target] & _MOVING_STATE == _MOVING_STATE:
                found = _magnifies(op, args) | ~(np.asarray(shape.degree) <= _HIGHEST_MILD_DEGREE)
                if found.any():
                    steep[target] = found
    return steep


def _constant(value: Any) -> _Shape:
    return _Shape(value, np.greater_equal(value, 0), np.less_equal(value, 0))


def _magnifies(op: Op, args: list[_Shape]) -> Any:
    a, b = args[0], args[-1]
    if op is Op.POW:
        return a.sharp | b.sharp
    return b.sharp if op in _STEEP else np.False_


def _apply(op: Op, args: list[_Shape]) -> _Shape:
    a, b = args[0], args[-1]
    never_negative = np.bool_((OPERATIONS[op].bounds or (-1, 0))[0] >= 0)
    if all(arg.value is not None for arg in args):
        value = Doubles().apply(op, *(arg.value for arg in args))
        # A comparison would hide that an operand is unknown.
        return _constant(np.where(np.isnan(sum(arg.value for arg in args)), np.nan, value))
    if op in _PIECEWISE_CONSTANT:
        return _Shape(None, never_negative, np.False_)
    if op is Op.SELECT:
        a = args[1]
    sharp, degree = a.sharp | b.sharp, np.maximum(a.degree, b.degree)
    match op:
        case Op.NEG:
            return a._replace(positive=a.negative, negative=a.positive)
        case Op.SUB:
            return _apply(Op.ADD, [a, _apply(Op.NEG, [b])])
        case Op.ADD | Op.MIN | Op.MAX | Op.SELECT:
            positive, negative = a.positive & b.positive, a.negative & b.negative
            return _Shape(None, positive, negative, degree, sharp | ~(positive | negative))
        case Op.MUL | Op.DIV:
            positive = (a.positive & b.positive) | (a.negative & b.negative)
            negative = (a.positive & b.negative) | (a.negative & b.positive)
            return _Shape(None, positive, negative, a.degree + b.degree, sharp)
        case Op.POW if b.value is not None:
            return _Shape(None, a.positive, np.False_, a.degree * np.abs(b.value), sharp)
        case Op.POW | Op.EXP:
            return _Shape(None, a.positive | (op is Op.EXP), np.False_, degree, np.True_)
    if op in _KEEP_SIGN:
        return a
    return _Shape(None, never_negative, np.False_, degree, sharp | (op is not Op.ABS))
