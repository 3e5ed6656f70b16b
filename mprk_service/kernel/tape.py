"""Large systems: trace a pass on whole vectors, and lay it out as a tape of instructions."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mprk_service.arithmetic.routine import Loop, Op, Routine
from mprk_service.arithmetic.vector import Vector
from mprk_service.kernel.body import Body, Program
from mprk_service.kernel.cost import call_cost, pass_cost, vector_cost
from mprk_service.kernel.interpreter import BRANCH, CALL, LONGEST, header, interpreter
from mprk_service.kernel.machine import Code
from mprk_service.kernel.native import MOST_COMPILED, native_pieces


@dataclass(frozen=True, eq=False)
class _Node:
    action: Op | Routine | None
    """None for the program's own vectors and for constants."""
    args: tuple[Vector, ...] = ()
    reduces: bool = False
    """If so, the operation folds its one argument to a single value."""
    repeats: bool = False
    """If so, the routine is the round of a loop, and the first argument is its first state."""
    values: tuple[float, ...] = ()
    """Those of a constant."""


class Trace:
    """An arithmetic that records the vector operations of a pass.

    `steps` are those that the next state needs, in order, each once. `given` has the program's
    vectors by name, and `results` has the next state's.
    """

    def __init__(self, program: Program) -> None:
        self.program = program
        self._known: dict[Hashable, Vector] = {}
        self.rounds_taken: list[tuple[Loop, Vector]] = []
        self.given = {
            name: Vector(self, at.stop - at.start, _Node(None))
            for name, at in program.slots.items()
        }
        new = program.update(self.given)
        self.results = {name: new[name] for name in program.state}
        needed = set(self.results.values())
        for vector in reversed(self._known.values()):
            if vector in needed:
                needed.update(vector.data.args)
        self.steps = [vector for vector in self._known.values() if vector in needed]

    @property
    def operations(self) -> int:
        """How many scalar operations one pass takes at most, with one round of each loop."""
        return sum(
            len(node.action.code)
            if isinstance(node.action, Routine)
            else node.args[0].size
            if node.reduces
            else vector.size
            for vector in self.steps
            if (node := vector.data).action is not None
        )

    @property
    def routine_length(self) -> int:
        """The instructions of all the routines that it calls, each routine counted once."""
        actions = {vector.data.action for vector in self.steps}
        return sum(len(a.code) + len(a.outputs) for a in actions if isinstance(a, Routine))

    @property
    def cost(self) -> int:
        """Of one pass on a tape, in weighted operations, without the rounds of its loops."""
        native = self.routine_length <= MOST_COMPILED
        return pass_cost(self.program) + sum(
            call_cost(node.action, native=native)
            if isinstance(node.action, Routine)
            else vector_cost(node.action, max(arg.size for arg in node.args))
            for vector in self.steps
            if (node := vector.data).action is not None and not node.repeats
        )

    def constant(self, values: Sequence[float]) -> Vector:
        return self._add(len(values), _Node(None, values=tuple(map(float, values))))

    def apply(self, op: Op, *args: Vector) -> Vector:
        return self._add(max(arg.size for arg in args), _Node(op, args))

    def reduce(self, op: Op, vector: Vector) -> Vector:
        return self._add(1, _Node(op, (vector,), reduces=True))

    def call(self, routine: Routine, *inputs: Vector) -> Vector:
        return self._add(len(routine.outputs), _Node(routine, inputs))

    def loop(self, loop: Loop, state: Vector, *given: Vector) -> Vector:
        return self._add(state.size, _Node(loop.round, (state, *given), repeats=True))

    def _add(self, size: int, node: _Node) -> Vector:
        key = node.action, node.args, node.reduces, node.repeats, node.values
        return self._known.setdefault(key, Vector(self, size, node))


class _Layout:
    """Gives each vector its slots, reusing those of dead ones, and writes the instructions."""

    def __init__(self, trace: Trace, native_width: int | None) -> None:
        self._native_width = native_width
        self.pieces: dict[tuple[Routine, tuple[int, ...]], list[Code]] = {}
        self.n_slots = trace.program.n_slots
        self.constants: dict[int, float] = {}
        self.blocks: list[NDArray[np.int32]] = []
        self.order: list[int] = []
        """Indices of blocks. A routine has one block, however often it is called."""
        self._routines: dict[Routine, tuple[int, int]] = {}
        self._at = {trace.given[name]: at.start for name, at in trace.program.slots.items()}

        last_use = {arg: vector for vector in trace.steps for arg in vector.data.args}
        kept = set(trace.results.values())
        free: defaultdict[int, list[int]] = defaultdict(list)
        for vector in trace.steps:
            node = vector.data
            reuse = node.action is not None and free[vector.size]
            self._at[vector] = free[vector.size].pop() if reuse else self._reserve(vector.size)
            self._compute(vector)
            for arg in dict.fromkeys(node.args):
                if last_use[arg] is vector and arg not in kept and arg.data.action is not None:
                    free[arg.size].append(self._at[arg])
        moves = []
        for name, result in trace.results.items():
            source = self._at[result]
            if result.data.action is None:  # it may be overwritten before it is moved
                source = self._reserve(result.size)
                self._copy(source, self._at[result], result.size)
            moves.append((self._at[trace.given[name]], source, result.size))
        for move in moves:
            self._copy(*move)

    def _reserve(self, size: int) -> int:
        self.n_slots += size
        return self.n_slots - size

    def _compute(self, vector: Vector) -> None:
        node, target = vector.data, self._at[vector]
        if node.action is None:
            self.constants.update(enumerate(node.values, target))
        elif isinstance(node.action, Routine) and node.repeats:
            self._loop(node.action, vector, *node.args)
        elif isinstance(node.action, Routine):
            self._call(node.action, node.args, target)
        elif node.reduces:
            first, size = self._at[node.args[0]], node.args[0].size
            self._copy(target, first, 1)
            self._write(node.action, size - 1, (target, False), (target, False), (first + 1, True))
        else:
            operands = [(self._at[arg], arg.size > 1) for arg in node.args]
            self._write(node.action, vector.size, (target, True), *operands)

    def _loop(self, one_round: Routine, state: Vector, start: Vector, *given: Vector) -> None:
        target, following = self._at[state], self._reserve(state.size)
        self._copy(target, self._at[start], state.size)
        branch, test = np.zeros((1, 5), dtype=np.int32), len(self.blocks)
        self.blocks.append(branch)
        self.order.append(test)
        first_span = len(self.order)
        self._call(one_round, (state, *given), following)
        self._copy(target, following, state.size)
        self.order.append(test)
        branch[0, :4] = BRANCH, target, first_span, len(self.order)

    def _call(self, routine: Routine, args: Sequence[Vector], target: int) -> None:
        size = len(routine.outputs)
        if routine not in self._routines:
            base = self._reserve(routine.n_slots + size)
            gather = np.zeros((size, 5), dtype=np.int32)
            gather[:, 0], gather[:, 2] = Op.COPY, routine.outputs
            gather[:, 1] = routine.n_slots + np.arange(size)
            block = np.concatenate([routine.code, gather])
            block[:, 1:] = np.maximum(block[:, 1:], 0) + base
            self.constants.update((base + at, value) for at, value in routine.constants.items())
            self._routines[routine] = base, len(self.blocks)
            self.blocks.append(block)
        base, block_index = self._routines[routine]
        if self._native_width:
            self._call_native(routine, args, target, base, self._native_width)
            return
        slot = base
        for arg in args:
            self._copy(slot, self._at[arg], arg.size)
            slot += arg.size
        self.order.append(block_index)
        self._copy(target, base + routine.n_slots, size)

    def _call_native(
        self, routine: Routine, args: Sequence[Vector], target: int, base: int, width: int
    ) -> None:
        key = routine, tuple(arg.size for arg in args)
        if key not in self.pieces:
            self.pieces[key] = list(native_pieces(*key, base, width))
        places = [target, *(self._at[arg] for arg in args)]
        row = sum(map(len, self.blocks))
        self.blocks.append(np.array(places + [0] * (-len(places) % 5), np.int32).reshape(-1, 5))
        calls = [[CALL, p.address % 2**32, p.address >> 32, row, 0] for p in self.pieces[key]]
        self.order.append(len(self.blocks))
        self.blocks.append(np.array(calls, np.uint32).view(np.int32))

    def _copy(self, target: int, source: int, size: int) -> None:
        self._write(Op.COPY, size, (target, True), (source, True))

    def _write(self, op: Op, count: int, *operands: tuple[int, bool]) -> None:
        """The operands, target first, are each a first slot and whether it advances."""
        slots, advances = zip(*operands, *[(0, False)] * (4 - len(operands)), strict=True)
        for done in range(0, count, LONGEST):
            starts = [slot + done * moves for slot, moves in zip(slots, advances, strict=True)]
            head = header(op, min(LONGEST, count - done), advances)
            self.order.append(len(self.blocks))
            self.blocks.append(np.array([[head, *starts]], dtype=np.int32))


def taped_body(trace: Trace, width: int, *, native: bool = False) -> Body:
    """The pass as a tape. With `native` its routines are compiled; the workspace is the same."""
    layout = _Layout(trace, width if native else None)
    ends = np.cumsum([len(block) for block in layout.blocks])
    spans = [(ends[i] - len(layout.blocks[i]), ends[i]) for i in layout.order]
    head = np.append(len(spans), spans).astype(np.int32)
    tape = np.concatenate([head, *(block.ravel() for block in layout.blocks)])
    return Body(
        interpreter(width),
        width,
        layout.n_slots,
        trace.cost,
        layout.constants,
        tape,
        tuple(layout.pieces.values()),
    )
