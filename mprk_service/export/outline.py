"""A step as operations on whole vectors, and calls of the routines that it is made of.

A routine that every stage calls, such as the linear solve, is then printed once. So a file's
length, and the time to compile it, hardly depend on the number of stages.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import cache
from itertools import accumulate
from typing import NamedTuple, TypeAlias

from mprk_service.arithmetic.doubles import Doubles
from mprk_service.arithmetic.recorder import Recorder
from mprk_service.arithmetic.routine import Loop, Op, Routine
from mprk_service.arithmetic.vector import Elementwise, Vector
from mprk_service.export.lowering import lowered

MOST_UNROLLED = 2000
"""Up to so many operations a step without loops is one routine, which runs faster."""


class Input(NamedTuple):
    name: str


class Constant(NamedTuple):
    values: tuple[float, ...]


class Each(NamedTuple):
    """An operation on each element."""

    op: Op


class Reduction(NamedTuple):
    """An operation that folds a vector to one value."""

    op: Op


class Call(NamedTuple):
    routine: Routine
    starts: tuple[int, ...]
    """Where each argument lies among the routine's inputs. Those it never reads are left out."""
    repeats: bool = False
    """If so, it is the round of a loop, and the first argument is the loop's first state."""


class Node(NamedTuple):
    """A vector of `size` values, and how it follows from the nodes with the numbers `args`."""

    what: Input | Constant | Each | Reduction | Call
    size: int
    args: tuple[int, ...] = ()


Function: TypeAlias = Callable[..., Vector]


class Recording:
    """An arithmetic that records nodes. What is asked for twice is one node."""

    def __init__(self) -> None:
        self._nodes: list[Node] = []
        self._numbers: dict[tuple[object, ...], int] = {}
        self.rounds_taken: list[tuple[Loop, Vector]] = []
        self.lowered = cache(lowered)

    def input(self, name: str, size: int) -> Vector:
        return self._add(Input(name), size)

    def needed_for(self, results: Iterable[int]) -> dict[int, Node]:
        """The nodes that lead to those with these numbers, in order."""
        needed = set(results)
        for number in reversed(range(len(self._nodes))):
            if number in needed:
                needed.update(self._nodes[number].args)
        return {number: self._nodes[number] for number in sorted(needed)}

    def constant(self, values: Sequence[float]) -> Vector:
        return self._add(Constant(tuple(map(float, values))), len(values))

    def apply(self, op: Op, *args: Vector) -> Vector:
        given = [self._nodes[arg.data].what for arg in args]
        numbers = [c.values[0] for c in given if isinstance(c, Constant) and len(c.values) == 1]
        if len(numbers) == len(args):
            return self.constant([Doubles().apply(op, *numbers)])
        return self._add(Each(op), max(arg.size for arg in args), *args)

    def reduce(self, op: Op, vector: Vector) -> Vector:
        return vector if vector.size == 1 else self._add(Reduction(op), 1, vector)

    def call(self, routine: Routine, *inputs: Vector) -> Vector:
        return self._call(routine, inputs, repeats=False)

    def loop(self, loop: Loop, state: Vector, *given: Vector) -> Vector:
        return self._call(loop.round, (state, *given), repeats=True)

    def _call(self, routine: Routine, inputs: Sequence[Vector], *, repeats: bool) -> Vector:
        return self._add_call(self.lowered(routine), inputs, repeats=repeats)

    def _add_call(self, routine: Routine, inputs: Sequence[Vector], *, repeats: bool) -> Vector:
        starts = accumulate((vector.size for vector in inputs), initial=0)
        read = {i: v for i, v in zip(starts, inputs, strict=False) if routine.reads(i, i + v.size)}
        return self._add(Call(routine, tuple(read), repeats), len(routine.outputs), *read.values())

    def _add(
        self, what: Input | Constant | Each | Reduction | Call, size: int, *args: Vector
    ) -> Vector:
        node = Node(what, size, tuple(arg.data for arg in args))
        # As mere tuples, a sum equals a reduction by sums, and 0.0 equals -0.0.
        key = type(what), node, repr(what) if isinstance(what, Constant) else None
        number = self._numbers.setdefault(key, len(self._nodes))
        if number == len(self._nodes):
            self._nodes.append(node)
        return Vector(self, size, number)


class Outline(Recording):
    """The recording of `function`. `nodes` has what its `result` needs, in order."""

    def __init__(self, function: Function, inputs: dict[str, int]) -> None:
        super().__init__()
        self.result: int = function(*(self.input(k, n) for k, n in inputs.items())).data
        self.nodes = self.needed_for([self.result])

    @property
    def operations(self) -> int:
        return sum(
            len(node.what.routine.code) if isinstance(node.what, Call) else node.size
            for node in self.nodes.values()
        )


def outline_of(function: Function, inputs: dict[str, int]) -> Outline:
    """Record a function of vectors. `inputs` has the name and the size of each argument."""
    outline = Outline(function, inputs)
    if outline.operations > MOST_UNROLLED or outline.rounds_taken:
        return outline
    recorder = Recorder(sum(inputs.values()))
    scalars, slots = Elementwise(recorder), iter(recorder.inputs)
    vectors = [scalars.vector([next(slots) for _ in range(size)]) for size in inputs.values()]
    whole = recorder.finish(function(*vectors).data)
    return Outline(lambda *given: given[0].arithmetic.call(whole, *given), inputs)
