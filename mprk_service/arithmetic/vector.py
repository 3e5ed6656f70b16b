"""The number type that schemes are written in: one value for each species or flow, or just one."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any, Generic, Protocol, TypeAlias

from mprk_service.arithmetic.routine import LOOP_COUNTERS, Loop, Op, Routine, Scalars, T

Operand: TypeAlias = "Vector | float"


class Arithmetic(Protocol):
    """Carries out the operations of vectors. A vector of size 1 broadcasts."""

    rounds_taken: list[tuple[Loop, "Vector"]]
    """Each loop so far, with the number of rounds that each lane needed."""

    def constant(self, values: Sequence[float]) -> "Vector": ...

    def apply(self, op: Op, *args: "Vector") -> "Vector": ...

    def reduce(self, op: Op, vector: "Vector") -> "Vector": ...

    def call(self, routine: Routine, *inputs: "Vector") -> "Vector":
        """Run a routine on the inputs, laid end to end."""

    def loop(self, loop: Loop, state: "Vector", *given: "Vector") -> "Vector":
        """The state after the loop. Only `loops.iterate` calls this."""


@dataclass(frozen=True, eq=False)
class Vector:
    """Its operators work element by element, and leave the work to its `arithmetic`."""

    arithmetic: Arithmetic
    size: int
    data: Any
    """Whatever the arithmetic keeps of it."""

    def __add__(self, other: Operand) -> "Vector":
        return apply(Op.ADD, self, other)

    def __sub__(self, other: Operand) -> "Vector":
        return apply(Op.SUB, self, other)

    def __rsub__(self, other: float) -> "Vector":
        return apply(Op.SUB, other, self)

    def __mul__(self, other: Operand) -> "Vector":
        return apply(Op.MUL, self, other)

    def __truediv__(self, other: Operand) -> "Vector":
        return apply(Op.DIV, self, other)

    def __rtruediv__(self, other: float) -> "Vector":
        return apply(Op.DIV, other, self)

    def __pow__(self, other: Operand) -> "Vector":
        return apply(Op.POW, self, other)

    def __abs__(self) -> "Vector":
        return apply(Op.ABS, self)

    def __lt__(self, other: Operand) -> "Vector":
        return apply(Op.LESS, self, other)

    def __le__(self, other: Operand) -> "Vector":
        return apply(Op.LESS_EQUAL, self, other)

    def __gt__(self, other: Operand) -> "Vector":
        return apply(Op.LESS, other, self)

    def __ge__(self, other: Operand) -> "Vector":
        return apply(Op.LESS_EQUAL, other, self)

    # A condition is 1 where it holds, and 0 where it does not.
    def __and__(self, other: "Vector") -> "Vector":
        return apply(Op.MUL, self, other)

    def __or__(self, other: "Vector") -> "Vector":
        return apply(Op.MAX, self, other)

    def __invert__(self) -> "Vector":
        return apply(Op.SUB, 1.0, self)

    def any(self) -> "Vector":
        return self.max()

    def all(self) -> "Vector":
        return self.min()

    __radd__ = __add__
    __rmul__ = __mul__

    def sum(self) -> "Vector":
        return self.arithmetic.reduce(Op.ADD, self)

    def product(self) -> "Vector":
        return self.arithmetic.reduce(Op.MUL, self)

    def min(self) -> "Vector":
        return self.arithmetic.reduce(Op.MIN, self)

    def max(self) -> "Vector":
        return self.arithmetic.reduce(Op.MAX, self)


def apply(op: Op, *operands: Operand) -> Vector:
    """Element by element. At least one operand must be a vector; plain numbers broadcast."""
    arithmetic = next(x.arithmetic for x in operands if isinstance(x, Vector))
    vectors = [x if isinstance(x, Vector) else arithmetic.constant([x]) for x in operands]
    return arithmetic.apply(op, *vectors)


minimum = partial(apply, Op.MIN)
maximum = partial(apply, Op.MAX)
where = partial(apply, Op.SELECT)
fma = partial(apply, Op.FMA)
sqrt = partial(apply, Op.SQRT)


class Elementwise(Generic[T]):
    """Vectors as lists of some kind of scalar."""

    def __init__(self, scalars: Scalars[T]) -> None:
        self._scalars = scalars
        self.rounds_taken: list[tuple[Loop, Vector]] = []

    def vector(self, items: Sequence[T]) -> Vector:
        return Vector(self, len(items), items)

    def constant(self, values: Sequence[float]) -> Vector:
        return self.vector([self._scalars.constant(value) for value in values])

    def apply(self, op: Op, *args: Vector) -> Vector:
        self._check_own(args)
        size = max(arg.size for arg in args)
        columns = [[arg.data[0]] * size if arg.size == 1 else arg.data for arg in args]
        return self.vector([self._scalars.apply(op, *row) for row in zip(*columns, strict=True)])

    def reduce(self, op: Op, vector: Vector) -> Vector:
        return self.vector([reduce(partial(self._scalars.apply, op), vector.data)])

    def call(self, routine: Routine, *inputs: Vector) -> Vector:
        self._check_own(inputs)
        return self.vector(routine.replay(self._scalars, [x for v in inputs for x in v.data]))

    def loop(self, loop: Loop, state: Vector, *given: Vector) -> Vector:
        """Scalars cannot branch, so this takes every round that any lane could need."""
        for _ in range(loop.most):
            state = self.call(loop.round, state, *given)
        if getattr(self._scalars, "carries_derivatives", False):
            counters, going = state.data[:LOOP_COUNTERS], self._scalars.constant(1.0)
            for _ in range(loop.polishing):
                values = self.call(loop.round, self.vector([going, *state.data[1:]]), *given)
                state = self.vector([*counters, *values.data[LOOP_COUNTERS:]])
        return state

    def _check_own(self, vectors: Sequence[Vector]) -> None:
        if any(vector.arithmetic is not self for vector in vectors):
            raise ValueError("two arithmetics meet: what a loop's round uses must be given to it")
