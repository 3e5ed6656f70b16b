"""Small systems: the whole pass as straight-line code, with the sparsity folded in."""

from mprk_service.arithmetic.recorder import Recorder
from mprk_service.arithmetic.routine import Op, Routine
from mprk_service.arithmetic.vector import Elementwise
from mprk_service.kernel.body import ARGUMENTS, Body, Program
from mprk_service.kernel.cost import unrolled_cost
from mprk_service.kernel.instructions import EMIT
from mprk_service.kernel.ir import Function, Lanes
from mprk_service.kernel.machine import compile_function
from mprk_service.kernel.shortcut import Shortcut, Value

_PASSES_AFTER_FAILURE = 32


def trace(program: Program) -> Routine:
    """From all the program's slots to those of the next state."""
    recorder = Recorder(program.n_slots)
    arithmetic = Elementwise(recorder)
    values = {name: arithmetic.vector(recorder.inputs[at]) for name, at in program.slots.items()}
    new = program.update(values)
    return recorder.finish([node for name in program.state for node in new[name].data])


class _Emitter:
    """Its numbers are vector values, or the indices of slots that are loaded when used."""

    def __init__(self, width: int) -> None:
        self.function = Function("body", ARGUMENTS, width)

    def loaded(self, value: Lanes | int) -> Lanes:
        return self.function.load(self.function.slot(value)) if isinstance(value, int) else value

    def constant(self, value: float) -> Lanes | int:
        return self.function.lanes(value)

    def apply(self, op: Op, *args: Lanes | int) -> Lanes | int:
        return EMIT[op](*map(self.loaded, args))


def unrolled_text(routine: Routine, width: int, *, shortcut: bool = False) -> str:
    emitter = _Emitter(width)
    if shortcut:
        _try_shortcut(routine, emitter.function)
    inputs: list[Lanes | int] = list(range(routine.n_inputs))
    _finish(emitter.function, [emitter.loaded(value) for value in routine.replay(emitter, inputs)])
    return str(emitter.function)


def _finish(f: Function, results: list[Lanes]) -> None:
    for slot, value in enumerate(results):
        f.store(value, f.slot(slot))
    f.do("ret void")


def _try_shortcut(routine: Routine, f: Function) -> None:
    """After a failure it rests for some passes, which the slot after the program's counts."""
    short, attempt, taken, failed, full = Shortcut(f), *(f.label() for _ in range(4))
    counter = f.slot(routine.n_inputs)
    left = f.value(f"sub i64 {f.value(f'load i64, ptr {counter}')}, 1")
    f.do(f"store i64 {left}, ptr {counter}")
    f.do(f"br i1 {f.value(f'icmp slt i64 {left}, 0')}, label %{attempt}, label %{full}")
    f.start_block(attempt)
    results = list(
        map(short.lanes, routine.replay(short, list(map(Value, range(routine.n_inputs)))))
    )
    sound = f.call("i1", f"llvm.vector.reduce.and.v{f.width}i1", (f.flags, short.holds().name))
    f.do(f"br i1 {sound}, label %{taken}, label %{failed}")
    f.start_block(taken)
    _finish(f, results)
    f.start_block(failed)
    f.do(f"store i64 {_PASSES_AFTER_FAILURE}, ptr {counter}")
    f.do(f"br label %{full}")
    f.start_block(full)


def unrolled_body(program: Program, width: int, *, shortcut: bool = False) -> Body:
    routine = trace(program)
    text = unrolled_text(routine, width, shortcut=shortcut)
    return Body(
        compile_function(text, "body"), width, program.n_slots + 1, unrolled_cost(routine, program)
    )
