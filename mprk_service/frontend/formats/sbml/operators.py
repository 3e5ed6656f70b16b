"""SBML's operators and functions, in terms of ours."""

import math
import operator
from collections.abc import Callable
from functools import partial, reduce
from itertools import pairwise

from mprk_service.frontend.formats.sbml.terms import (
    ONE,
    ZERO,
    Term,
    apply,
    number,
    total,
    truth,
    where,
)

_TWO = number(2)
_SERIES_LIMIT = number(1e-3)
"""Below it, two terms of the series for asinh or atanh are as accurate as the logarithm."""


def _piecewise(*args: Term) -> Term:
    result = args[-1] if len(args) % 2 else number(math.nan)
    for value, condition in reversed(list(zip(args[::2], args[1::2], strict=False))):
        result = where(condition, value, result)
    return result


def _chain(op: str, first: Term, *others: Term) -> Term:
    return reduce(operator.and_, (apply(op, *pair) for pair in pairwise((first, *others))), ONE)


def _extreme(op: str, first: Term, *others: Term) -> Term:
    return reduce(partial(apply, op), others, first)


def _odd(function: Callable[[Term], Term], x: Term) -> Term:
    """Continue a function of x >= 0 to negative x."""
    return where(apply("<", x, ZERO), -function(-x), function(x))


def _root(degree: Term, x: Term) -> Term:
    if degree.value == 2:
        return apply("sqrt", x)
    if degree.value is not None and degree.value % 2 == 1:
        return _odd(lambda size: apply("^", size, ONE / degree), x)
    return apply("^", x, ONE / degree)


def _rem(a: Term, b: Term) -> Term:
    """What `quotient` leaves, with the sign of a: nothing if a / b rounds to a whole number."""
    ratio = apply("abs", a / b)
    rest = _odd(lambda size: apply("mod", size, apply("abs", b)), a)
    return where(apply("==", apply("floor", ratio), ratio), ZERO, rest)


def _log(base: Term, x: Term) -> Term:
    own = {10.0: "log10", 2.0: "log2"}.get(base.value or 0)
    return apply(own, x) if own else apply("log_base", x, base)


def _near_zero(x: Term, cubic: float, elsewhere: Term) -> Term:
    """The logarithm of a number near 1 loses digits, so a series stands in."""
    small = apply("<", apply("abs", x), _SERIES_LIMIT)
    return where(small, x + number(cubic) * x * x * x, elsewhere)


def _asinh(x: Term) -> Term:
    return _near_zero(x, -1 / 6, _odd(lambda y: apply("log", y + apply("sqrt", y * y + ONE)), x))


def _acosh(x: Term) -> Term:
    return apply("log", x + apply("sqrt", x - ONE) * apply("sqrt", x + ONE))


def _atanh(x: Term) -> Term:
    return _near_zero(x, 1 / 3, apply("log", (ONE + x) / (ONE - x)) / _TWO)


def _unary(name: str) -> Callable[[Term], Term]:
    return lambda x: apply(name, x)


# By the name of libsbml's node type. A function's signature says how many arguments it takes.
OPERATORS: dict[str, Callable[..., Term]] = {
    "CONSTANT_E": lambda: number(math.e),
    "CONSTANT_PI": lambda: number(math.pi),
    "CONSTANT_TRUE": lambda: ONE,
    "CONSTANT_FALSE": lambda: ZERO,
    "NAME_AVOGADRO": lambda: number(6.02214179e23),  # as Level 3 fixes it
    "PLUS": lambda *args: total(list(args)),
    "MINUS": lambda a, b=None: -a if b is None else a - b,
    "TIMES": lambda *args: reduce(operator.mul, args, ONE),
    "DIVIDE": lambda a, b: a / b,
    "POWER": lambda a, b: apply("^", a, b),
    "FUNCTION_POWER": lambda a, b: apply("^", a, b),
    "FUNCTION_ROOT": _root,
    "FUNCTION_LOG": _log,
    "FUNCTION_LN": _unary("log"),
    "FUNCTION_CEILING": _unary("ceil"),
    "FUNCTION_FACTORIAL": lambda n: apply("gamma", n + ONE),
    "FUNCTION_PIECEWISE": _piecewise,
    "FUNCTION_MIN": partial(_extreme, "min"),
    "FUNCTION_MAX": partial(_extreme, "max"),
    "FUNCTION_QUOTIENT": lambda a, b: _odd(_unary("floor"), a / b),
    "FUNCTION_REM": _rem,
    **{
        f"FUNCTION_{name.upper()}": _unary(name)
        for name in ("abs", "exp", "floor", "sin", "cos", "tan", "sinh", "cosh", "tanh")
    },
    **{f"FUNCTION_ARC{name.upper()}": _unary(f"a{name}") for name in ("sin", "cos", "tan")},
    "FUNCTION_ARCSINH": _asinh,
    "FUNCTION_ARCCOSH": _acosh,
    "FUNCTION_ARCTANH": _atanh,
    "FUNCTION_SEC": lambda x: ONE / apply("cos", x),
    "FUNCTION_CSC": lambda x: ONE / apply("sin", x),
    "FUNCTION_COT": lambda x: ONE / apply("tan", x),
    "FUNCTION_SECH": lambda x: ONE / apply("cosh", x),
    "FUNCTION_CSCH": lambda x: ONE / apply("sinh", x),
    "FUNCTION_COTH": lambda x: ONE / apply("tanh", x),
    "FUNCTION_ARCSEC": lambda x: apply("acos", ONE / x),
    "FUNCTION_ARCCSC": lambda x: apply("asin", ONE / x),
    "FUNCTION_ARCCOT": lambda x: apply("atan", ONE / x),
    "FUNCTION_ARCSECH": lambda x: _acosh(ONE / x),
    "FUNCTION_ARCCSCH": lambda x: _asinh(ONE / x),
    "FUNCTION_ARCCOTH": lambda x: _atanh(ONE / x),
    "LOGICAL_AND": lambda *args: reduce(operator.and_, args, ONE),
    "LOGICAL_OR": lambda *args: reduce(operator.or_, args, ZERO),
    "LOGICAL_XOR": lambda *args: reduce(partial(apply, "!="), map(truth, args), ZERO),
    "LOGICAL_NOT": lambda a: ~a,
    "LOGICAL_IMPLIES": lambda a, b: ~a | b,
    "RELATIONAL_EQ": partial(_chain, "=="),
    "RELATIONAL_NEQ": lambda a, b: apply("!=", a, b),
    "RELATIONAL_LT": partial(_chain, "<"),
    "RELATIONAL_LEQ": partial(_chain, "<="),
    "RELATIONAL_GT": partial(_chain, ">"),
    "RELATIONAL_GEQ": partial(_chain, ">="),
}
