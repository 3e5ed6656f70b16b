"""What a pass of a kernel costs, in units of one multiplication or addition in unrolled code.

The weights are constants, so a cost is the same on every machine. `benchmarks/rivals.py` checks
them against measured time.
"""

import numpy as np

from mprk_service.arithmetic.operations import OPERATIONS, Op
from mprk_service.arithmetic.routine import Routine
from mprk_service.kernel.body import Program

_BY_CODE = np.array([0, *(OPERATIONS[op].cost for op in Op)])  # they are numbered from 1
_MOVE, _PASS = 2, 8  # to read a value of the table or store one of the state; to call the body
_DISPATCH, _STREAMED = 11, 2  # on a tape: an instruction of a routine; an element of a vector


def _arithmetic(routine: Routine) -> int:
    return int(_BY_CODE[routine.code[:, 0]].sum())


def pass_cost(program: Program) -> int:
    """To read a row and store the state."""
    return _MOVE * (sum(program.state.values()) + sum(program.row.values())) + _PASS


def unrolled_cost(routine: Routine, program: Program) -> int:
    """Each doubling of the code's length adds a tenth, as fewer values stay in registers."""
    return (_arithmetic(routine) + pass_cost(program)) * (len(routine.code).bit_length() + 2) // 10


def call_cost(routine: Routine, *, native: bool) -> int:
    """On a tape. Unless the routine is compiled, that also copies inputs and gathers outputs."""
    if native:
        moves = len(routine.outputs) + min(routine.n_inputs, len(routine.code))
        return _arithmetic(routine) * 8 // 5 + moves + _DISPATCH
    instructions, copies = (len(routine.outputs) + n for n in (len(routine.code), routine.n_inputs))
    return _arithmetic(routine) + _DISPATCH * instructions + _STREAMED * copies


def vector_cost(op: Op, size: int) -> int:
    """On a tape."""
    return size * (OPERATIONS[op].cost + _STREAMED) + _DISPATCH
