"""What can be told of an expression's sign, while only signed species are negative.

Each recorded node gets bounds from those of its operands. Of a parameter only the sign is used
where that is enough, and its values only to find the sign of a constant such as 1 - p. So a
variant is treated alike on its own and in a sweep.
"""

import math
from collections.abc import Container, Sequence
from typing import NamedTuple, TypeAlias

from mprk_service.arithmetic.doubles import Doubles
from mprk_service.arithmetic.operations import OPERATIONS, Trait, having
from mprk_service.arithmetic.recorder import Recorder
from mprk_service.arithmetic.routine import Op
from mprk_service.arithmetic.stored import Stored

Bounds: TypeAlias = tuple[float, float]
ANY: Bounds = (-math.inf, math.inf)
_NOT_NEGATIVE: Bounds = (0.0, math.inf)
_RISING = having(Trait.RISING)


class _Known(NamedTuple):
    bounds: Bounds
    values: Bounds | None
    """Its least and greatest value in the study, if it depends on parameters alone."""
    uses_state: bool


class Signs:
    """Answers for the nodes of one recorder, given bounds on t and on each parameter."""

    def __init__(
        self, recorder: Recorder, time: Bounds, parameters: Sequence[Bounds], signed: Container[int]
    ) -> None:
        self._recorder = recorder
        self._known = [_Known(_sign_only(time), None, False)]
        self._known += [_Known(_sign_only(values), values, False) for values in parameters]
        n_species = len(recorder.inputs) - len(self._known)
        self._known += [
            _Known(ANY if i in signed else _NOT_NEGATIVE, None, True) for i in range(n_species)
        ]

    def sign(self, node: int) -> int:
        """1 if it cannot be negative, else -1 if it cannot be positive, else 0."""
        low, high = self._of(node).bounds
        return 1 if low >= 0 else -1 if high <= 0 else 0

    def uses_state(self, node: int) -> bool:
        return self._of(node).uses_state

    def is_constant(self, node: int) -> bool:
        """Whether the node depends on neither t nor a species."""
        return self._of(node).values is not None

    def _of(self, node: int) -> _Known:
        while len(self._known) <= node:
            self._known.append(self._derive(len(self._known)))
        return self._known[node]

    def _derive(self, node: int) -> _Known:
        op, args = self._recorder.operation(node)
        if op is None:
            value = self._recorder.value_of(node)
            assert value is not None
            ends = (value.values.min(), value.values.max()) if isinstance(value, Stored) else None
            bounds = _nan_as_unbounded(*(ends or (value, value)))
            return _Known(bounds, bounds, False)
        known = [self._known[arg] for arg in args]
        bounds, values = self._bounds(op, args, [k.bounds for k in known]), None
        if len(given := [k.values for k in known if k.values]) == len(known):
            values = self._bounds(op, args, given)
            if bounds[0] < 0 < bounds[1]:
                bounds = _sign_only(values)
        return _Known(bounds, values, any(k.uses_state for k in known))

    def _bounds(self, op: Op, args: Sequence[int], bounds: Sequence[Bounds]) -> Bounds:
        (a, b), (c, d) = bounds[0], bounds[-1]
        match op:
            case Op.NEG:
                return -b, -a
            case Op.ADD:
                return _nan_as_unbounded(a + c, b + d)
            case Op.SUB:
                return _nan_as_unbounded(a - d, b - c)
            case Op.MUL:
                low, high = _product(bounds[0], bounds[1])
                return (max(low, 0) if args[0] == args[1] else low), high
            case Op.DIV if self._is_share(*args):
                return 0.0, 1.0
            case Op.DIV if 0 < c <= d < math.inf:
                return min(a / c, a / d), max(b / c, b / d)
            case Op.DIV:
                return _product(bounds[0], _sign_only(bounds[1]))
            case Op.POW | Op.GAMMA if a >= 0:
                return _NOT_NEGATIVE
            case Op.MOD if c >= 0:
                return 0.0, d
            case Op.LOOKUP:
                return a, b
            case Op.SELECT:
                return min(bounds[1][0], c), max(bounds[1][1], d)
        if op in _RISING:
            ends = (Doubles().apply(op, *end) for end in zip(*bounds, strict=True))
            low, high = _nan_as_unbounded(*ends)
            return (max(low, 0) if op is Op.SQRT else low), high
        return OPERATIONS[op].bounds or ANY

    def _is_share(self, part: int, whole: int) -> bool:
        """Whether part / whole lies between 0 and 1 by its form, as x / (K + x) does."""
        op, summands = self._recorder.operation(whole)
        return op is Op.ADD and part in summands and all(self.sign(s) > 0 for s in summands)


def _nan_as_unbounded(low: float, high: float) -> Bounds:
    low, high = -math.inf if math.isnan(low) else low, math.inf if math.isnan(high) else high
    return float(low), float(high)


def _product(first: Bounds, second: Bounds) -> Bounds:
    corners = [x * y if x and y else 0.0 for x in first for y in second]
    return min(corners), max(corners)


def _sign_only(bounds: Bounds) -> Bounds:
    return _NOT_NEGATIVE if bounds[0] >= 0 else (-math.inf, 0.0) if bounds[1] <= 0 else ANY
