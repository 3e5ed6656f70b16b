"""A `Kernel` is a compiled program. `Runs` holds the states of many runs, and advances them."""

import ctypes
import math
import time
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from mprk_service.arithmetic.doubles import Array, Indices
from mprk_service.arithmetic.routine import Op
from mprk_service.kernel.body import Program
from mprk_service.kernel.driver import driver
from mprk_service.kernel.machine import NotCachedError, host, only_from_cache
from mprk_service.kernel.native import MOST_COMPILED
from mprk_service.kernel.refill import refilling_driver
from mprk_service.kernel.tape import Trace, taped_body
from mprk_service.kernel.unrolled import unrolled_body
from mprk_service.kernel.watchers import Watcher, watched

MOST_UNROLLED = 3000
"""Operations in a pass. Compile time grows faster than the code, and the gain shrinks."""
_ALLOWANCE_FOR_LOOPS = 1.5
"""A pass with loops may be that much longer. They cut its code in pieces, and are slow on tape."""
_SECONDS_BEFORE_COMPILING = 5e-5
"""Of running, for each operation of a tape's routines. Compiling one takes four times as long."""
_SECONDS_BEFORE_SHORTCUT = 20 * _SECONDS_BEFORE_COMPILING
"""Likewise for each operation of unrolled code. It is more, since a shortcut gains less."""
_SHARE_IF_CACHED = 0.05
"""Of those times, for code that is on disk: its text must still be written, to find it there."""
_SHORT_PASS_WITH_32_REGISTERS, _SHORT_PASS = 600, 300
"""Up to so many operations, the registers suffice for four vectors at once instead of two."""
T = TypeVar("T")
_BODY = ctypes.PYFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p)


class Kernel:
    """A program, compiled for `width` lanes: unrolled if it is short, and else as a tape.

    `taped` overrides that choice. Every width and both forms do the same operations in the same
    order, and so give the same bits.
    """

    _seconds_run, _seconds_until_speed_up = 0.0, math.inf
    patience = 1.0
    """How many times longer than usual it runs before it is made faster, unless that is on disk."""

    def __init__(self, program: Program, width: int | None = None, *, taped: bool | None = None):
        trace = Trace(program)
        self.program, self.operations = program, trace.operations
        # Several vectors in flight hide a step's long chain of dependent operations.
        has_32_registers = host().doubles_per_vector == 8 or host().is_arm  # AVX-512 and NEON
        short = _SHORT_PASS_WITH_32_REGISTERS if has_32_registers else _SHORT_PASS
        in_flight = 4 if self.operations <= short else 2
        width = width or in_flight * host().doubles_per_vector
        if taped is None:
            allowance = _ALLOWANCE_FOR_LOOPS if trace.rounds_taken else 1
            taped = self.operations > allowance * MOST_UNROLLED
        if taped:
            self.body = taped_body(trace, width)
            if trace.routine_length <= MOST_COMPILED:
                self._seconds_until_speed_up = _SECONDS_BEFORE_COMPILING * trace.routine_length
        else:
            self.body = unrolled_body(program, width)
            has_blend = any(v.data.action is Op.LOG2_RATIO and v.size > 1 for v in trace.steps)
            if has_blend:
                self._seconds_until_speed_up = _SECONDS_BEFORE_SHORTCUT * self.operations
        self.drive = driver(width)

    def timed(self, call: Callable[..., T], *arguments: int) -> T:
        """Call a driver. Once the kernel has run for long enough to repay it, it is made faster."""
        start = time.thread_time()
        result = call(*arguments)
        before = self._seconds_run
        self._seconds_run += time.thread_time() - start
        if self._seconds_run > self.patience * self._seconds_until_speed_up:
            self.speed_up()
        elif before <= _SHARE_IF_CACHED * self._seconds_until_speed_up < self._seconds_run:
            self._speed_up_if_cached()
        return result

    def _speed_up_if_cached(self) -> None:
        if not self.body.tape.size:
            return
        due = self._seconds_until_speed_up
        try:
            with only_from_cache():
                self.speed_up()
        except NotCachedError:
            self._seconds_until_speed_up = due

    def speed_up(self) -> None:
        """Compile a tape's routines, or give unrolled code its shortcut. No bit changes."""
        self._seconds_until_speed_up, width = math.inf, self.body.width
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
    """The state and the inputs of `count` runs.

    `runs[name]` is a vector of the program, as a writable array (size, count). `start` gives their
    first values; the others start at 0.
    """

    def __init__(self, kernel: Kernel, count: int, start: Mapping[str, Array | float]) -> None:
        program = kernel.program
        self._count, self._slots = count, program.slots
        self._n_state, self._n_row = sum(program.state.values()), sum(program.row.values())
        lanes = count + -count % kernel.body.width
        self._memory = np.zeros((program.n_slots - self._n_row, lanes))
        self._use(kernel)
        self.watchers: list[Watcher] = []
        """Called after each pass. A spare lane has 0 wherever they were set up after the start."""
        for name, value in start.items():
            self[name][...] = value
        self._memory[:, count:] = self._memory[:, count - 1 : count]

    def _use(self, kernel: Kernel) -> None:
        self._kernel, self._workspace = kernel, kernel.body.workspace()
        # The workspace has their addresses, and `speed_up` may drop the body that holds them.
        self._stored_arrays = kernel.body.constants

    def __contains__(self, name: str) -> bool:
        return name in self._slots

    def __getitem__(self, name: str) -> Array:
        return self._memory[self._slots[name], : self._count]

    @property
    def width(self) -> int:
        return self._kernel.body.width

    def slot(self, name: str) -> int:
        """Where a vector begins in the workspace."""
        return int(self._slots[name].start)

    def _drive(self, drive: Callable[..., T], arrays: Sequence[NDArray[Any]], *counts: int) -> T:
        body = self._kernel.body  # held here, since another thread's `speed_up` may replace it
        code, tape = watched(body, self.watchers) if self.watchers else (body.code, body.tape)
        pointers = (array.ctypes.data for array in (self._workspace, tape, *arrays))
        return self._kernel.timed(drive, code.address, *pointers, *counts)

    def switch(self, kernel: Kernel) -> None:
        """Go on with another kernel, which has the same vectors and the same width."""
        assert (kernel.program.slots, kernel.body.width) == (self._slots, self._kernel.body.width)
        if kernel is not self._kernel:
            self._use(kernel)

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
        recorded = np.empty((rows, record))
        active = self._slots["active"].start if "active" in self._slots else -1
        counts = lanes, rows, self._n_state, n_held, self._n_row, record, active
        done = self._drive(self._kernel.drive, (self._memory, table, offsets, recorded), *counts)
        return recorded[:done]

    def advance_active(self, passes: int) -> None:
        """Make up to `passes` passes in all, with each lane on some run that is still active."""
        waiting = np.flatnonzero(self["active"]).astype(np.int64)
        if not len(waiting):
            return
        (n_held, stride), active = self._memory.shape, self._slots["active"].start
        counts = stride, len(waiting), passes, self._n_state, n_held, active
        self._drive(refilling_driver(self.width), (self._memory, waiting), *counts)
