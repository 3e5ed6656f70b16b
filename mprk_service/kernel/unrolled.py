"""Small systems: the whole pass as straight-line code, with the sparsity folded in."""

from mprk_service.arithmetic.recorder import Recorder
from mprk_service.arithmetic.routine import Op, Routine
from mprk_service.arithmetic.vector import Elementwise
from mprk_service.kernel.body import ARGUMENTS, Body, Program
from mprk_service.kernel.cost import unrolled_cost
from mprk_service.kernel.instructions import EMIT
from mprk_service.kernel.ir import Function, Lanes
from mprk_service.kernel.machine import compile_function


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


def unrolled_text(routine: Routine, width: int) -> str:
    emitter = _Emitter(width)
    inputs: list[Lanes | int] = list(range(routine.n_inputs))
    results = [emitter.loaded(value) for value in routine.replay(emitter, inputs)]
    for slot, value in enumerate(results):
        emitter.function.store(value, emitter.function.slot(slot))
    emitter.function.do("ret void")
    return str(emitter.function)


def unrolled_body(program: Program, width: int) -> Body:
    routine = trace(program)
    code = compile_function(unrolled_text(routine, width), "body")
    return Body(code, width, program.n_slots, unrolled_cost(routine, program))
