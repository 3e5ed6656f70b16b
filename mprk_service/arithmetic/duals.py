"""Sparse forward-mode differentiation, on top of any other kind of number."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Generic

from mprk_service.arithmetic.operations import OPERATIONS, Op, Scalars, T, Trait, having

_PIECEWISE_CONSTANT = having(Trait.PIECEWISE_CONSTANT)


class TooDenseError(Exception):
    """The derivatives have more entries than the budget allows."""


@dataclass(frozen=True)
class Dual(Generic[T]):
    value: T
    slopes: Mapping[int, T]
    """The derivatives that can be non-zero, by variable."""


class Duals(Generic[T]):
    """Numbers that carry their derivatives, which are computed with `base`.

    `budget` limits the derivatives that all operations together may read.
    """

    carries_derivatives = True

    def __init__(self, base: Scalars[T], budget: float = float("inf")) -> None:
        self._base = base
        self._budget = budget

    def constant(self, value: float) -> Dual[T]:
        return Dual(self._base.constant(value), {})

    def variable(self, value: T, index: int) -> Dual[T]:
        """An independent variable. Derivatives by it are found under `index`."""
        return Dual(value, {index: self._base.constant(1.0)})

    def apply(self, op: Op, *args: Dual[T]) -> Dual[T]:
        do, row = self._base.apply, OPERATIONS[op]
        values = [arg.value for arg in args]
        result = do(op, *values)
        self._budget -= sum(len(arg.slopes) for arg in args)
        if self._budget < 0:
            raise TooDenseError
        if op in _PIECEWISE_CONSTANT:
            return Dual(result, {})
        if row.picks_first_if:
            first = row.picks_first_if.evaluate(self._base, values, result)
            return Dual(result, self._choose(first, *args[-2:]))
        slopes: dict[int, T] = {}
        for position, arg in enumerate(args):
            if arg.slopes:
                factor = row.derivatives[position].evaluate(self._base, values, result)
                for key, slope in arg.slopes.items():
                    term = do(Op.MUL, factor, slope)
                    slopes[key] = do(Op.ADD, slopes[key], term) if key in slopes else term
        return Dual(result, slopes)

    def _choose(self, condition: T, yes: Dual[T], no: Dual[T]) -> dict[int, T]:
        zero = self._base.constant(0.0)
        return {
            key: self._base.apply(
                Op.SELECT, condition, yes.slopes.get(key, zero), no.slopes.get(key, zero)
            )
            for key in {**yes.slopes, **no.slopes}
        }
