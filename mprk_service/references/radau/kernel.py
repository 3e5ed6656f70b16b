"""The two bodies of a Radau step, joined into one that the kernel's driver can call.

A pass iterates until all lanes have settled, turns to the next step, and writes each lane's latest
piece to the address in its `cursor`.
"""

from functools import cache, lru_cache

import numpy as np

from mprk_service.arithmetic.routine import Routine
from mprk_service.kernel.body import ARGUMENTS, Body, Program, Values
from mprk_service.kernel.driver import driver
from mprk_service.kernel.ir import Function
from mprk_service.kernel.kernel import Kernel
from mprk_service.kernel.machine import Code, compile_function, host
from mprk_service.kernel.unrolled import trace
from mprk_service.model.problem import Problem
from mprk_service.references.radau.scope import MOST_OPERATIONS, least_operations, may_suit
from mprk_service.references.radau.step import Radau
from mprk_service.schemes.linear.jacobian import jacobian_routine
from mprk_service.schemes.linear.lu import links
from mprk_service.schemes.linear.ordering import solve_cost

_WORTH_COMPILING, _MOST_COMPILED = 128, 20_000  # variants; operations
_USUAL_ITERATIONS = 4
_REAL_LUS = 13  # a step has a real one, and three complex ones of four times the work
_SETTINGS = ("iterate", "iterate_tape", "turn", "turn_tape", "iterating", "cursor", "piece", "size")


class RadauKernels:
    """A problem's kernels, which all give the same bits."""

    def __init__(self, radau: Radau) -> None:
        self.program, self.routines = radau.turn, (trace(radau.iterate), trace(radau.turn))
        iterate, turn = (len(routine.code) for routine in self.routines)
        self._size, self.operations = iterate + turn, _USUAL_ITERATIONS * iterate + turn
        self._built: dict[tuple[int, bool], Kernel] = {}

    def suited_to(self, variants: int) -> Kernel:
        vector = host().doubles_per_vector
        kind = vector, False
        worth_compiling = variants >= _WORTH_COMPILING and self._size <= _MOST_COMPILED
        if not (worth_compiling or kind in self._built):
            kind = 1 if variants == 1 else vector, True
        if kind not in self._built:
            self._built[kind] = _Joined(self, *kind)
        return self._built[kind]


@lru_cache(maxsize=16)
def radau_kernels(problem: Problem, *, pulses: bool) -> RadauKernels | None:
    """None for a problem that is left to SciPy. `pulses` is as for `Radau`."""
    if not may_suit(problem):
        return None
    jacobian, entries = jacobian_routine(problem, problem.rates)
    lu = _REAL_LUS * solve_cost(len(problem.species), links(entries), MOST_OPERATIONS)
    if least_operations(problem) + len(jacobian.code) + lu > MOST_OPERATIONS:
        return None
    return RadauKernels(Radau(problem, jacobian, entries, pulses=pulses))


class _Joined(Kernel):
    def __init__(self, kernels: RadauKernels, width: int, taped: bool) -> None:
        self.program, self.operations = kernels.program, kernels.operations
        self.drive, slots = driver(width), self.program.slots
        # The bodies share one workspace, so the second keeps clear of what the first has taken.
        first = _body(kernels.routines[0], self.program.n_slots, width, taped)
        second = _body(kernels.routines[1], first.n_slots, width, taped)
        self._parts = first, second
        settings = [x for body in self._parts for x in (body.code.address, body.tape.ctypes.data)]
        settings += [slots[name].start for name in ("iterating", "cursor", "piece")]
        tape = np.array([*settings, self.program.state["piece"]], np.int64).view(np.int32)
        constants = {**first.constants, **second.constants}
        self.body = Body(_code(width), width, second.n_slots, second.cost, constants, tape)


def _body(routine: Routine, taken: int, width: int, taped: bool) -> Body:
    def update(v: Values) -> Values:
        return {"state": v["state"].arithmetic.call(routine, v["state"], v["held"])}

    n_state = len(routine.outputs)
    inputs = {"held": routine.n_inputs - n_state, "taken": taken - routine.n_inputs}
    return Kernel(Program(update, {"state": n_state}, inputs), width, taped=taped).body


@cache
def _code(width: int) -> Code:
    f = Function("body", ARGUMENTS, width)
    given = {
        name: f.value(f"load i64, ptr {f.offset('i64', '%tape', i)}")
        for i, name in enumerate(_SETTINGS)
    }

    def pointer(address: str) -> str:
        return f.value(f"inttoptr i64 {address} to ptr")

    def run(body: str) -> None:
        f.do(f"call void {pointer(given[body])}(ptr %slots, ptr {pointer(given[f'{body}_tape'])})")

    def read(slot: str, lane: str) -> str:
        return f.value(f"load double, ptr {f.offset('double', f.slot(slot), lane)}")

    again = f.label()
    f.do(f"br label %{again}")
    f.start_block(again)
    going = f.load(f.slot(given["iterating"])).compare("one", 0).name
    with f.when(f.call("i1", f"llvm.vector.reduce.or.v{width}i1", (f.flags, going))):
        run("iterate")
        f.do(f"br label %{again}")
        f.start_block(f.label())
    run("turn")
    with f.loop(str(width)) as lane:
        target = pointer(f.value(f"fptosi double {read(given['cursor'], lane)} to i64"))
        with f.loop(given["size"]) as i:
            value = read(f.index(i, 1, given["piece"]), lane)
            f.do(f"store double {value}, ptr {f.offset('double', target, i)}")
    f.do("ret void")
    return compile_function(str(f), "body")
