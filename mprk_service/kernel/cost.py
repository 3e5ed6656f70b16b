"""What a pass of a kernel costs, in units of one multiplication or addition in unrolled code.

The weights, here and in the table of operations, are constants, so a cost is the same on every
machine. `benchmarks/rivals.py` checks them against measured time.
"""

import math

import numpy as np

from mprk_service.arithmetic.operations import OPERATIONS, Op
from mprk_service.arithmetic.routine import Loop, Routine
from mprk_service.kernel.body import Program

_BY_CODE = np.array([0, *(OPERATIONS[op].cost for op in Op)])  # they are numbered from 1
_MOVE = 2  # to read a value of the table, or to store one of the state
_PASS = 8  # to call the body
_DISPATCH = 11  # to decode an instruction of a tape
_STREAMED = 2  # to load and store an element of a vector on a tape


def _arithmetic(routine: Routine) -> int:
    return int(_BY_CODE[routine.code[:, 0]].sum())


def pass_cost(program: Program) -> int:
    """What every pass costs beside its arithmetic: to read a row and to store the state."""
    return _MOVE * (sum(program.state.values()) + sum(program.row.values())) + _PASS


def unrolled_cost(routine: Routine, program: Program) -> int:
    """Of a pass without its rounds. Each doubling of its length adds a tenth: registers run out."""
    fraction, doublings = math.frexp(len(routine.code))  # unlike log2, the same on every machine
    return int((_arithmetic(routine) + pass_cost(program)) * (doublings + 2 * fraction + 0.5) / 10)


def round_cost(loop: Loop) -> int:
    """Of one round of a loop, which loads and stores its state."""
    return _arithmetic(loop.round) + _MOVE * len(loop.round.outputs)


def call_cost(routine: Routine, *, native: bool) -> int:
    """Of a call on a tape. Unless the routine is compiled, inputs and outputs are copied too."""
    if native:
        moves = len(routine.outputs) + min(routine.n_inputs, len(routine.code))
        return _arithmetic(routine) * 8 // 5 + moves + _DISPATCH
    instructions, copies = (len(routine.outputs) + n for n in (len(routine.code), routine.n_inputs))
    return _arithmetic(routine) + _DISPATCH * instructions + _STREAMED * copies


def vector_cost(op: Op, size: int) -> int:
    """Of one instruction of a tape, on a vector of that size."""
    return size * (OPERATIONS[op].cost + _STREAMED) + _DISPATCH
