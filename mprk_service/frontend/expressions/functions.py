"""The operators and functions of expressions, each as the operations that it records.

Conditions are 1 or 0, and any other number counts as true unless it is 0. Whatever can jump or
kink is made of operations with the trait JUMP or KINK, where the search for switches finds it.
Smooth functions hold none of those.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from itertools import pairwise

from mprk_service.arithmetic.operations import FUNCTION_NAMES, OPERATIONS
from mprk_service.arithmetic.recorder import Recorder
from mprk_service.arithmetic.routine import Op

_HIGHEST_PRODUCT = 16
"""Powers up to this are multiplied out. Beyond it the round-off would add up."""


@dataclass(frozen=True)
class Function:
    """An operator or a function that an expression may use."""

    record: Callable[..., int]
    """From a recorder and the arguments' nodes to the result's node."""
    arity: int = 1
    or_more: bool = False
    """Whether it also takes more arguments than `arity`, as min does."""


def _plain(op: Op) -> Function:
    return Function(lambda r, *args: r.apply(op, *args), op.arity)


def _of_several(op: Op) -> Function:
    return Function(lambda r, *args: reduce(partial(r.apply, op), args), 2, or_more=True)


def _power(r: Recorder, base: int, exponent: int) -> int:
    """Small whole and half powers are products and roots: exact at zero, and fast."""
    value = r.value_of(exponent)
    is_constant = r.value_of(base) is not None
    if value is None or is_constant or abs(value) > _HIGHEST_PRODUCT or 2 * value % 1 != 0:
        return r.apply(Op.POW, base, exponent)
    result = r.apply(Op.SQRT, base) if value % 1 else r.constant(1)
    for _ in range(int(abs(value))):
        result = r.apply(Op.MUL, result, base)
    return result if value >= 0 else r.apply(Op.DIV, r.constant(1), result)


def _log_base(r: Recorder, x: int, base: int) -> int:
    return r.apply(Op.SNAP, r.apply(Op.DIV, r.apply(Op.LOG, x), r.apply(Op.LOG, base)))


def _equal(r: Recorder, a: int, b: int) -> int:
    below, above = r.apply(Op.LESS_EQUAL, a, b), r.apply(Op.LESS_EQUAL, b, a)
    return r.apply(Op.SELECT, below, above, r.constant(0))


def is_condition(r: Recorder, node: int) -> bool:
    """Logic is recorded as a SELECT with a 0 or a 1 in one branch, and a condition in the other."""
    while True:
        op, args = r.operation(node)
        if op is not Op.SELECT:
            return op in (Op.LESS, Op.LESS_EQUAL) or r.value_of(node) in (0, 1)
        others = [arg for arg in args[1:] if r.value_of(arg) not in (0, 1)]
        if len(others) != 1:
            return not others
        node = others[0]


def _truth(r: Recorder, node: int) -> int:
    return node if is_condition(r, node) else _not(r, _equal(r, node, r.constant(0)))


def _where(r: Recorder, condition: int, yes: int, no: int) -> int:
    return r.apply(Op.SELECT, _truth(r, condition), yes, no)


def _not(r: Recorder, a: int) -> int:
    return _where(r, a, r.constant(0), r.constant(1))


def _and(r: Recorder, a: int, b: int) -> int:
    return _where(r, a, _truth(r, b), r.constant(0))


COMPARISONS: dict[str, Callable[[Recorder, int, int], int]] = {
    "<": lambda r, a, b: r.apply(Op.LESS, a, b),
    ">": lambda r, a, b: r.apply(Op.LESS, b, a),
    "<=": lambda r, a, b: r.apply(Op.LESS_EQUAL, a, b),
    ">=": lambda r, a, b: r.apply(Op.LESS_EQUAL, b, a),
    "==": _equal,
    "!=": lambda r, a, b: _not(r, _equal(r, a, b)),
}


def chain(symbols: Sequence[str]) -> Function:
    """One comparison, or several as in a < t <= b."""

    def record(r: Recorder, *args: int) -> int:
        links = zip(symbols, pairwise(args), strict=True)
        return reduce(partial(_and, r), [COMPARISONS[symbol](r, *pair) for symbol, pair in links])

    return Function(record, len(symbols) + 1)


def _ceil(r: Recorder, x: int) -> int:
    return r.apply(Op.SUB, r.constant(0), r.apply(Op.FLOOR, r.apply(Op.NEG, x)))


def _tan(r: Recorder, x: int) -> int:
    return r.apply(Op.DIV, r.apply(Op.SIN, x), r.apply(Op.COS, x))


def _asin(r: Recorder, x: int) -> int:
    square = r.apply(Op.MUL, r.apply(Op.SUB, r.constant(1), x), r.apply(Op.ADD, r.constant(1), x))
    return r.apply(Op.ATAN, r.apply(Op.DIV, x, r.apply(Op.SQRT, square)))


def _acos(r: Recorder, x: int) -> int:
    ratio = r.apply(Op.DIV, r.apply(Op.SUB, r.constant(1), x), r.apply(Op.ADD, r.constant(1), x))
    return r.apply(Op.MUL, r.constant(2), r.apply(Op.ATAN, r.apply(Op.SQRT, ratio)))


def _cosh(r: Recorder, x: int) -> int:
    both = r.apply(Op.ADD, r.apply(Op.EXP, x), r.apply(Op.EXP, r.apply(Op.NEG, x)))
    return r.apply(Op.MUL, r.constant(0.5), both)


def _sinh(r: Recorder, x: int) -> int:
    """A difference of exponentials would cancel near 0."""
    return r.apply(Op.MUL, r.apply(Op.TANH, x), _cosh(r, x))


OPERATORS = {
    "+": _plain(Op.ADD),
    "-": _plain(Op.SUB),
    "*": _plain(Op.MUL),
    "/": _plain(Op.DIV),
    "^": Function(_power, 2),
    "negative": _plain(Op.NEG),
    "not": Function(_not),
    "and": Function(_and, 2),
    "or": Function(lambda r, a, b: _where(r, a, r.constant(1), _truth(r, b)), 2),
}
FUNCTIONS = {
    # min, max and where pick one of their arguments, and need more than their operation.
    **{
        name: _plain(op) for op, name in FUNCTION_NAMES.items() if not OPERATIONS[op].picks_first_if
    },
    "log_base": Function(_log_base, 2),
    "ceil": Function(_ceil),
    "tan": Function(_tan),
    "asin": Function(_asin),
    "acos": Function(_acos),
    "sinh": Function(_sinh),
    "cosh": Function(_cosh),
    "min": _of_several(Op.MIN),
    "max": _of_several(Op.MAX),
    "where": Function(_where, 3),
}
