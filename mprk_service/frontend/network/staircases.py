"""Rates written as sums of steps in time, such as 0.3 * (t > 1) + 0.6 * (t > 2) - 0.9 * (t > 6).

Where such a sum should come back to 0, round-off may leave it just below. That would end a run
as a negative rate, so it is made 0.
"""

from mprk_service.arithmetic.operations import Op, Trait, having
from mprk_service.arithmetic.recorder import Recorder
from mprk_service.frontend.expressions.signs import Signs

_ROUND_OFF = 1e-15  # of the sum of the terms' sizes
_PIECEWISE_CONSTANT = having(Trait.PIECEWISE_CONSTANT)


def without_negative_round_off(recorder: Recorder, signs: Signs, rate: int) -> int:
    """The node of a one-way rate. Its value is the same wherever those sums are not negative."""
    if signs.sign(rate) > 0:
        return rate
    return recorder.finish([rate]).replay(_Staircases(recorder, signs), recorder.inputs)[0]


class _Staircases:
    """Records an expression again, with each sum of steps mended."""

    def __init__(self, recorder: Recorder, signs: Signs) -> None:
        self.constant, self._do, self._signs = recorder.constant, recorder.apply, signs
        self._steps: set[int] = set()
        self._sizes: dict[int, int] = {}

    def apply(self, op: Op, *args: int) -> int:
        do, signs, node = self._do, self._signs, self._do(op, *args)
        if signs.uses_state(node) or signs.is_constant(node):
            return node
        if op not in _PIECEWISE_CONSTANT:
            if not all(arg in self._steps or signs.is_constant(arg) for arg in args):
                return node
            if op in (Op.ADD, Op.SUB):
                size = do(Op.ADD, *map(self._size, args))
                node = node if signs.sign(node) else self._mended(node, size)
                self._sizes[node] = size
        self._steps.add(node)
        return node

    def _size(self, node: int) -> int:
        """Written without abs, which would be a switch."""
        do = self._do
        if node in self._sizes:
            return self._sizes[node]
        return do(Op.ADD, do(Op.POSITIVE_PART, node), do(Op.POSITIVE_PART, do(Op.NEG, node)))

    def _mended(self, node: int, size: int) -> int:
        do = self._do
        beyond = do(Op.SUB, do(Op.MUL, size, self.constant(-_ROUND_OFF)), node)
        return do(Op.SELECT, do(Op.POSITIVE_PART, beyond), node, do(Op.POSITIVE_PART, node))
