"""A compiled program, and the runs that it carries."""

import ctypes
import math
import time
from collections.abc import Callable, Mapping
from functools import partial
from typing import TypeVar

import numpy as np

from mprk_service.arithmetic.doubles import Array, Indices
from mprk_service.arithmetic.routine import Op
from mprk_service.kernel.body import Program
from mprk_service.kernel.driver import driver
from mprk_service.kernel.machine import host
from mprk_service.kernel.native import MOST_COMPILED
from mprk_service.kernel.refill import refilling_driver
from mprk_service.kernel.tape import Trace, taped_body
from mprk_service.kernel.unrolled import unrolled_body

MOST_UNROLLED = 3000
"""Operations in a pass. Compile time grows faster than the code, and the gain shrinks."""
_PATIENCE_SECONDS = 5e-5  # for each operation of a routine; compiling it takes four times that
_SHORTCUT_PATIENCE = 20  # times as much, since a shortcut gains less
T = TypeVar("T")
_FOUR_VECTORS_UP_TO, _WITH_FEWER_REGISTERS = 600, 300  # with AVX-512, and without
_BODY = ctypes.PYFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p)


class Kernel:
    """Every width and both paths do the same operations in the same order."""

    _patience = math.inf

    def __init__(self, program: Program, width: int | None = None, *, taped: bool | None = None):
        trace = Trace(program)
        self.program, self.operations = program, trace.operations
        # Several vectors in flight hide a step's long chain of dependent operations.
        short = _FOUR_VECTORS_UP_TO if host().doubles_per_vector == 8 else _WITH_FEWER_REGISTERS
        in_flight = 4 if self.operations <= short else 2
        width = width or in_flight * host().doubles_per_vector
        if self.operations > MOST_UNROLLED if taped is None else taped:
            self.body = taped_body(trace, width)
            if trace.routine_length <= MOST_COMPILED:
                self._patience = _PATIENCE_SECONDS * trace.routine_length
        else:
            self.body = unrolled_body(program, width)
            if any(
                vector.data.action is Op.LOG2_RATIO and vector.size > 1 for vector in trace.steps
            ):
                self._patience = _PATIENCE_SECONDS * _SHORTCUT_PATIENCE * self.operations
        self.drive = driver(width)

    def timed(self, call: Callable[..., T], *arguments: int) -> T:
        """Once the kernel has run for long enough to repay it, it is made faster."""
        start = time.thread_time()
        result = call(*arguments)
        self._patience -= time.thread_time() - start
        if self._patience < 0:
            self.speed_up()
        return result

    def speed_up(self) -> None:
        """Compile a tape's routines, or give unrolled code its shortcut. No bit changes."""
        self._patience, width = math.inf, self.body.width
        if self.body.tape.size:
            self.body = taped_body(Trace(self.program), width, native=True)
        else:
            self.body = unrolled_body(self.program, width, shortcut=True)

    def single_pass(self) -> tuple[dict[str, Array], Callable[[], None]]:
        """The vectors of lane 0 by name, and a call that updates them, with least overhead."""
        slots, body = self.body.workspace(), self.body
        function = _BODY(body.code.address)
        function.keeps_alive = body  # type: ignore[attr-defined]
        pointers = (array.ctypes.data_as(ctypes.c_void_p) for array in (slots, body.tape))
        views = {name: slots[at, 0] for name, at in self.program.slots.items()}
        return views, partial(function, *pointers)


class Runs:
    """The state and the inputs of `count` runs. Each vector is an array (size, count)."""

    def __init__(self, kernel: Kernel, count: int, start: Mapping[str, Array | float]) -> None:
        program = kernel.program
        self._kernel, self._count, self._slots = kernel, count, program.slots
        self._n_state, self._n_row = sum(program.state.values()), sum(program.row.values())
        lanes = count + -count % kernel.body.width
        self._memory = np.zeros((program.n_slots - self._n_row, lanes))
        self._workspace = kernel.body.workspace()
        for name, value in start.items():
            self[name][...] = value
        self._memory[:, count:] = self._memory[:, count - 1 : count]

    def __contains__(self, name: str) -> bool:
        return name in self._slots

    def __getitem__(self, name: str) -> Array:
        return self._memory[self._slots[name], : self._count]

    def switch(self, kernel: Kernel) -> None:
        """Go on with another kernel, which has the same vectors and the same width."""
        assert (kernel.program.slots, kernel.body.width) == (self._slots, self._kernel.body.width)
        if kernel is not self._kernel:
            self._kernel, self._workspace = kernel, kernel.body.workspace()

    def advance(
        self, rows: int, table: Array | None = None, source: Indices | None = None, record: int = 0
    ) -> Array:
        """Make up to `rows` passes; run i reads the rows `table[source[i]]`, with `source` sorted.

        Returns, for each pass of a single run, the first `record` values of its state.
        """
        n_held, lanes = self._memory.shape
        table = np.empty((1, rows, 0)) if table is None else np.ascontiguousarray(table, float)
        offsets = np.zeros(lanes, dtype=np.int64)
        if source is not None:
            offsets[: self._count], offsets[self._count :] = source, source[-1]
        if table.shape[1:] != (rows, self._n_row) or offsets[-1] >= len(table):
            raise ValueError(f"a table of shape {table.shape} does not fit the program")
        offsets *= rows * self._n_row
        recorded, body = np.empty((rows, record)), self._kernel.body
        arrays = self._workspace, body.tape, self._memory, table, offsets, recorded
        active = self._slots["active"].start if "active" in self._slots else -1
        counts = lanes, rows, self._n_state, n_held, self._n_row, record, active
        done = self._kernel.timed(
            self._kernel.drive, body.code.address, *(a.ctypes.data for a in arrays), *counts
        )
        return recorded[:done]

    def advance_active(self, passes: int) -> None:
        """Make up to `passes` passes in all, with each lane on some run that is still active."""
        waiting, body = np.flatnonzero(self["active"]).astype(np.int64), self._kernel.body
        if len(waiting):
            arrays = self._workspace, body.tape, self._memory, waiting
            n_held, stride = self._memory.shape
            counts = (
                stride,
                len(waiting),
                passes,
                self._n_state,
                n_held,
                self._slots["active"].start,
            )
            self._kernel.timed(
                refilling_driver(body.width),
                body.code.address,
                *(a.ctypes.data for a in arrays),
                *counts,
            )
