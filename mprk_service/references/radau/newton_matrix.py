"""The sparse LU of I - c J for a complex c: the real one's routines, run on pairs of numbers."""

from typing import NamedTuple, TypeAlias

from mprk_service.arithmetic.recorder import Recorder
from mprk_service.arithmetic.routine import Op, Routine
from mprk_service.schemes.linear.lu import SparseLU

_Pair: TypeAlias = tuple[int, int | None]
"""Nodes for the real and the imaginary part; None if the number is real."""


class ComplexLU(NamedTuple):
    """A complex vector is its real parts, and then its imaginary parts."""

    factor: Routine
    """From (c, the real entries of J) to the factors."""
    solve: Routine
    """From (a right-hand side, the factors) to the solution."""


def complex_lu(lu: SparseLU) -> ComplexLU:
    entries, n = range(2, 1 + lu.factor.n_inputs), len(lu.solve.outputs)
    factors = len(lu.factor.outputs)
    given: list[_Pair] = [(i, n + i) for i in range(n)]
    given += [(2 * n + i, 2 * n + factors + i) for i in range(factors)]
    return ComplexLU(
        _on_pairs(lu.factor, [(0, 1), *((i, None) for i in entries)]), _on_pairs(lu.solve, given)
    )


def _on_pairs(routine: Routine, inputs: list[_Pair]) -> Routine:
    pairs = _Pairs(Recorder(sum(1 + (imaginary is not None) for _, imaginary in inputs)))
    real, imaginary = zip(*map(pairs.parts, routine.replay(pairs, inputs)), strict=True)
    return pairs.recorder.finish(real + imaginary)


class _Pairs:
    """Sizes and comparisons only guard the pivots, so they may be rough."""

    def __init__(self, recorder: Recorder) -> None:
        self.recorder = recorder

    def constant(self, value: float) -> _Pair:
        return self.recorder.constant(value), None

    def parts(self, x: _Pair) -> tuple[int, int]:
        return x[0], self.recorder.constant(0) if x[1] is None else x[1]

    def apply(self, op: Op, *args: _Pair) -> _Pair:
        do = self.recorder.apply
        if op is Op.LESS or all(imaginary is None for _, imaginary in args):
            return do(op, *(real for real, _ in args)), None
        if op in (Op.MUL, Op.FMA):
            return self._fused(args[0], args[1], args[2] if op is Op.FMA else self.constant(0))
        real, imaginary = zip(*map(self.parts, args), strict=True)
        if op is Op.ABS:
            return do(Op.ADD, do(op, *real), do(op, *imaginary)), None
        if op is Op.DIV:
            x, y = real[1], imaginary[1]
            share = do(Op.DIV, self.recorder.constant(1), do(Op.FMA, x, x, do(Op.MUL, y, y)))
            inverse = do(Op.MUL, x, share), do(Op.MUL, do(Op.NEG, y), share)
            return self.apply(Op.MUL, args[0], inverse)
        if op is Op.SELECT:
            return do(op, *real), do(op, real[0], *imaginary[1:])
        assert op in (Op.NEG, Op.ADD, Op.SUB), op
        return do(op, *real), do(op, *imaginary)

    def _fused(self, a: _Pair, b: _Pair, c: _Pair) -> _Pair:
        do, (real, imaginary) = self.recorder.apply, self.parts(c)
        if a[1] is not None:
            imaginary = do(Op.FMA, a[1], b[0], imaginary)
        if b[1] is not None:
            imaginary = do(Op.FMA, a[0], b[1], imaginary)
            real = real if a[1] is None else do(Op.FMA, do(Op.NEG, a[1]), b[1], real)
        return do(Op.FMA, a[0], b[0], real), imaginary
