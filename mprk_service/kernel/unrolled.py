"""Small systems: the whole pass as straight-line code, with the sparsity folded in.

The workspace holds the program's slots, then the shortcut's counter, and then the address of each
stored array.
"""

from mprk_service.arithmetic.recorder import Recorder
from mprk_service.arithmetic.routine import Op, Routine
from mprk_service.arithmetic.stored import Stored
from mprk_service.arithmetic.vector import Elementwise
from mprk_service.kernel.body import ARGUMENTS, Body, Program
from mprk_service.kernel.cost import unrolled_cost
from mprk_service.kernel.instructions import EMIT
from mprk_service.kernel.ir import Function, Lanes
from mprk_service.kernel.lookup import shared_address
from mprk_service.kernel.machine import compile_function
from mprk_service.kernel.shortcut import Shortcut, Value

_PASSES_AFTER_FAILURE = 32  # without the shortcut, which would most likely fail again


def trace(program: Program) -> Routine:
    """One pass as a routine, from all the program's slots to those of the next state."""
    recorder = Recorder(program.n_slots)
    arithmetic = Elementwise(recorder)
    values = {name: arithmetic.vector(recorder.inputs[at]) for name, at in program.slots.items()}
    new = program.update(values)
    return recorder.finish([node for name in program.state for node in new[name].data])


def _address_slots(routine: Routine) -> dict[Stored, int]:
    arrays = (value for value in routine.constants.values() if isinstance(value, Stored))
    return {array: slot for slot, array in enumerate(arrays, start=routine.n_inputs + 1)}


class _Emitter:
    """Its numbers are vector values, or the indices of slots that are loaded when used."""

    def __init__(self, routine: Routine, width: int) -> None:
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


def unrolled_text(routine: Routine, width: int, *, shortcut: bool = False) -> str:
    """The LLVM text of body(slots, tape), for the routine that `trace` gave."""
    emitter = _Emitter(routine, width)
    if shortcut:
        _try_shortcut(routine, emitter)
    inputs: list[Lanes | int] = list(range(routine.n_inputs))
    _finish(emitter.function, [emitter.loaded(value) for value in routine.replay(emitter, inputs)])
    return str(emitter.function)


def _finish(f: Function, results: list[Lanes]) -> None:
    for slot, value in enumerate(results):
        f.store(value, f.slot(slot))
    f.do("ret void")


def _try_shortcut(routine: Routine, emitter: _Emitter) -> None:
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
    results = [short.lanes(value) for value in routine.replay(short, inputs)]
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
    n_slots = program.n_slots + 1 + len(addresses)
    return Body(code, width, n_slots, unrolled_cost(routine, program), addresses)
