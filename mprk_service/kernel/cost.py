"""What a pass of a kernel costs, in units of one multiplication or addition in unrolled code.

The weights are constants, so a cost is the same on every machine. `benchmarks/rivals.py` checks
them against measured time.
"""

import numpy as np

from mprk_service.arithmetic.routine import Op, Routine
from mprk_service.kernel.body import Program

_WEIGHTS: dict[int, int] = {
    Op.DIV: 4,
    Op.SQRT: 8,
    Op.LESS: 2,
    Op.LESS_EQUAL: 2,
    Op.SELECT: 2,
    Op.EXP2: 18,
    Op.LOG2_RATIO: 20,
    Op.EXP: 24,
    Op.LOG: 32,
    Op.SIN: 32,
    Op.COS: 32,
    Op.TANH: 32,
    Op.LOG2: 32,
    Op.LOG10: 32,
    Op.ATAN: 32,
    Op.ERF: 64,
    Op.GAMMA: 150,
    Op.LGAMMA: 150,
    Op.DIGAMMA: 150,
    Op.POW: 72,
    Op.MOD: 12,
    Op.LOOKUP: 16,
    Op.LOCATE: 64,
}
_BY_CODE = np.array([_WEIGHTS.get(op, 1) for op in range(max(Op) + 1)])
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
    return size * (_WEIGHTS.get(op, 1) + _STREAMED) + _DISPATCH
