"""Coefficients and masses that are expressions in parameters.

Masses, flows and invariants are found from numbers. So these expressions are worked out for one
variant, and the problem holds only for variants with the same values of the parameters they read.
"""

import math
import operator
from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import TypeAlias

from mprk_service.arithmetic.doubles import Doubles
from mprk_service.arithmetic.routine import Op
from mprk_service.arithmetic.stored import Stored
from mprk_service.errors import shown
from mprk_service.frontend.expressions.scope import Scope
from mprk_service.frontend.network.linear_algebra import as_meant
from mprk_service.reading.field import Field

_Number: TypeAlias = Fraction | float
"""A float is not finite, or is a table."""
_RATIONAL: dict[Op, Callable[..., Fraction]] = {
    Op.ADD: operator.add,
    Op.SUB: operator.sub,
    Op.MUL: operator.mul,
    Op.DIV: operator.truediv,
    Op.NEG: operator.neg,
}
_MOST_BITS = 400  # in a fraction, so that repeated squaring cannot blow it up
_SMALLEST, _LARGEST = 1e-100, 1e100  # as far as a coefficient that is typed can go


class Coefficients:
    """Works them out for the parameters' `values`. `pinned` gathers the values that were read."""

    def __init__(self, scope: Scope, values: Mapping[str, float]) -> None:
        self._scope, self._values = scope, values
        self.pinned: dict[str, float] = {}

    def read(self, field: Field, what: str, *, may_be_zero: bool) -> Fraction:
        """The value of an expression. `what` names it in a refusal."""
        scope = self._scope
        routine = scope.recorder.finish([scope.node(field)])
        slots = {*routine.code[:, 2:].ravel().tolist(), *routine.outputs}
        names = {i: name for i, name in enumerate(scope.parameters, 1) if i in slots}
        if any(0 <= slot < routine.n_inputs and slot not in names for slot in slots):
            field.refuse(
                f"the {what} {shown(field.text())} may use parameters, but no t or species."
            )
        used = {name: self._values[name] for name in names.values()}
        self.pinned |= used
        inputs: list[_Number] = [math.nan] * routine.n_inputs
        for slot, name in names.items():
            inputs[slot] = as_meant(used[name])
        (value,) = routine.replay(_Exactly(), inputs)
        if not (_SMALLEST <= value <= _LARGEST or (may_be_zero and value == 0)):
            listed = ", ".join(f"{name}={number:g}" for name, number in used.items())
            found = f"{_rounded(value):g} (with {listed})" if used else f"{_rounded(value):g}"
            allowed = "0 or positive" if may_be_zero else "positive"
            field.refuse(
                f"the {what} {shown(field.text())} is {found}, "
                f"but must be {allowed}, from {_SMALLEST:g} to {_LARGEST:g}."
            )
        return Fraction(value)


class _Exactly:
    """Fractions as far as they go, so that `share` and `1 - share` add up to exactly 1."""

    def constant(self, value: float) -> _Number:
        return value if isinstance(value, Stored) or not math.isfinite(value) else as_meant(value)

    def apply(self, op: Op, *args: _Number) -> _Number:
        by_zero = op is Op.DIV and not args[1]
        if op in _RATIONAL and not by_zero and all(isinstance(arg, Fraction) for arg in args):
            result = _RATIONAL[op](*args)
            if max(abs(result.numerator), result.denominator).bit_length() <= _MOST_BITS:
                return result
        return self.constant(float(Doubles().apply(op, *map(_rounded, args))))


def _rounded(number: _Number) -> float:
    return float(number) if isinstance(number, Fraction) else number
