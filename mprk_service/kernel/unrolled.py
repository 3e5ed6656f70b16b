"""Small systems: the whole pass as straight-line code and loops, with the sparsity folded in.

The workspace holds the program's slots, then the state of each loop, then the shortcut's counter,
and then the address of each stored array.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mprk_service.arithmetic.recorder import Recorder
from mprk_service.arithmetic.routine import Loop, Op, Routine, Scalars, T
from mprk_service.arithmetic.stored import Stored
from mprk_service.arithmetic.vector import Elementwise, Vector
from mprk_service.kernel.body import ARGUMENTS, Body, Program
from mprk_service.kernel.cost import unrolled_cost
from mprk_service.kernel.instructions import EMIT
from mprk_service.kernel.ir import Function, Lanes
from mprk_service.kernel.lookup import shared_address
from mprk_service.kernel.machine import compile_function
from mprk_service.kernel.shortcut import Shortcut, Value

_PASSES_AFTER_FAILURE = 32  # without the shortcut, which would most likely fail again


class _PlacedLoop(NamedTuple):
    round: Routine
    arguments: Sequence[int]
    """The slots of its first state, and of what it is given."""
    state: range
    """The inputs of the pass that stand for its last state."""


@dataclass(frozen=True, eq=False)
class Pass(Routine):
    """From the workspace's slots to those of the next state, with loops between instructions."""

    loops: tuple[_PlacedLoop, ...]


class _Recording(Elementwise[int]):
    """What a loop gives becomes new inputs, and what it takes becomes further outputs."""

    def __init__(self, recorder: Recorder) -> None:
        super().__init__(recorder)
        self._recorder = recorder
        self._loops: list[_PlacedLoop] = []

    def loop(self, loop: Loop, state: Vector, *given: Vector) -> Vector:
        first, nodes = len(self._recorder.inputs), [x for v in (state, *given) for x in v.data]
        self._loops.append(_PlacedLoop(loop.round, nodes, range(first, first + state.size)))
        return self.vector([self._recorder.new_input() for _ in range(state.size)])

    def finish(self, outputs: list[int]) -> Pass:
        whole = self._recorder.finish(outputs + [x for loop in self._loops for x in loop.arguments])
        slots = iter(whole.outputs[len(outputs) :])
        loops = (p._replace(arguments=[next(slots) for _ in p.arguments]) for p in self._loops)
        results = whole.outputs[: len(outputs)]
        return Pass(
            whole.code, whole.n_slots, whole.n_inputs, whole.constants, results, tuple(loops)
        )


def trace(program: Program) -> Pass:
    """One pass of the program, on scalars."""
    recorder = Recorder(program.n_slots)
    arithmetic = _Recording(recorder)
    values = {name: arithmetic.vector(recorder.inputs[at]) for name, at in program.slots.items()}
    new = program.update(values)
    return arithmetic.finish([node for name in program.state for node in new[name].data])


def _address_slots(routine: Pass) -> dict[Stored, int]:
    routines = routine, *(loop.round for loop in routine.loops)
    arrays = dict.fromkeys(
        x for r in routines for x in r.constants.values() if isinstance(x, Stored)
    )
    return {array: slot for slot, array in enumerate(arrays, start=routine.n_inputs + 1)}


class _Emitter:
    """Its numbers are vector values, or the indices of slots that are loaded when used."""

    def __init__(self, routine: Pass, width: int) -> None:
        self.function = Function("body", ARGUMENTS, width)
        self._address_slots = _address_slots(routine)

    def loaded(self, value: Lanes | int) -> Lanes:
        return self.function.load(self.function.slot(value)) if isinstance(value, int) else value

    def constant(self, value: float) -> Lanes:
        if isinstance(value, Stored):
            return shared_address(self.function, self._address_slots[value])
        return self.function.lanes(value)

    def apply(self, op: Op, *args: Lanes | int) -> Lanes | int:
        return EMIT[op](*map(self.loaded, args))

    def emit(
        self, routine: Pass, scalars: Scalars[T], inputs: list[T], lanes: Callable[[T], Lanes]
    ) -> list[Lanes]:
        """Write the pass with `scalars`, whose inputs must be loaded only where they are used."""
        slots, done = routine.start(scalars, inputs), 0
        for loop in routine.loops:
            needed = np.flatnonzero(np.isin(routine.code[:, 1], loop.arguments))
            ready = int(np.max(needed + 1, initial=done))
            routine.run(scalars, slots, slice(done, ready))
            self._emit_loop(loop, [lanes(slots[slot]) for slot in loop.arguments])
            done = ready
        routine.run(scalars, slots, slice(done, None))
        return [lanes(slots[slot]) for slot in routine.outputs]

    def _emit_loop(self, loop: _PlacedLoop, arguments: list[Lanes]) -> None:
        f, size = self.function, len(loop.state)
        _store(f, arguments[:size], loop.state.start)
        with f.repeat(lambda: f.any_positive(f.slot(loop.state.start))):
            inputs: list[Lanes | int] = [*loop.state, *arguments[size:]]
            _store(f, [self.loaded(x) for x in loop.round.replay(self, inputs)], loop.state.start)


def unrolled_text(routine: Pass, width: int, *, shortcut: bool = False) -> str:
    """The LLVM text of body(slots, tape), for the routine that `trace` gave."""
    emitter = _Emitter(routine, width)
    if shortcut:
        _try_shortcut(routine, emitter)
    inputs: list[Lanes | int] = list(range(routine.n_inputs))
    _finish(emitter.function, emitter.emit(routine, emitter, inputs, emitter.loaded))
    return str(emitter.function)


def _store(f: Function, values: list[Lanes], first: int) -> None:
    for slot, value in enumerate(values, first):
        f.store(value, f.slot(slot))


def _finish(f: Function, results: list[Lanes]) -> None:
    _store(f, results, 0)
    f.do("ret void")


def _try_shortcut(routine: Pass, emitter: _Emitter) -> None:
    """Write the short pass, which returns if it was valid. The full pass must follow it."""
    f = emitter.function
    short = Shortcut(f, emitter.constant)
    attempt, taken, failed, full = (f.label() for _ in range(4))
    counter = f.slot(routine.n_inputs)
    left = f.value(f"sub i64 {f.value(f'load i64, ptr {counter}')}, 1")
    f.do(f"store i64 {left}, ptr {counter}")
    f.do(f"br i1 {f.value(f'icmp slt i64 {left}, 0')}, label %{attempt}, label %{full}")
    f.start_block(attempt)
    inputs = [Value(slot) for slot in range(routine.n_inputs)]
    results = emitter.emit(routine, short, inputs, short.lanes)
    valid = f.call("i1", f"llvm.vector.reduce.and.v{f.width}i1", (f.flags, short.is_valid().name))
    f.do(f"br i1 {valid}, label %{taken}, label %{failed}")
    f.start_block(taken)
    _finish(f, results)
    f.start_block(failed)
    f.do(f"store i64 {_PASSES_AFTER_FAILURE}, ptr {counter}")
    f.do(f"br label %{full}")
    f.start_block(full)


def unrolled_body(program: Program, width: int, *, shortcut: bool = False) -> Body:
    """Compile a pass for `width` lanes. Its workspace is the same with the shortcut and without."""
    routine = trace(program)
    code = compile_function(unrolled_text(routine, width, shortcut=shortcut), "body")
    addresses = {slot: array for array, slot in _address_slots(routine).items()}
    n_slots = routine.n_inputs + 1 + len(addresses)
    return Body(code, width, n_slots, unrolled_cost(routine, program), addresses)
