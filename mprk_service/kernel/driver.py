"""The compiled loop around a body: over groups of lanes, and over the rows of a table."""

import ctypes
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache

from mprk_service.kernel.ir import Function
from mprk_service.kernel.machine import Code, compile_function, host

_POINTERS = ("body", "slots", "tape", "memory", "table", "offsets", "record")
_COUNTS = ("lanes", "rows", "n_state", "n_held", "n_row", "n_record", "active")
_FLUSH_ON_X86 = 0x8040  # the bits "flush to zero" and "denormals are zero" of MXCSR
_FLUSH_ON_ARM = 1 << 24  # the bit FZ of FPCR, which does both


def driver(width: int) -> Callable[..., int]:
    """drive(*_POINTERS, *_COUNTS), which returns the rows done by the last group.

    `memory` is (n_held, lanes): the state, then the inputs. Lane i reads its rows from `table` at
    `offsets[i]`, which must not fall from lane to lane. `record` gets the first `n_record` slots of
    lane 0 after each row. `active` is a slot, or -1. ctypes releases the GIL during the call.
    """
    arguments = [ctypes.c_void_p] * len(_POINTERS) + [ctypes.c_int64] * len(_COUNTS)
    return _code(width).function(ctypes.c_int64, *arguments)


@cache
def _code(width: int) -> Code:
    arguments = [f"ptr %{name}" for name in _POINTERS] + [f"i64 %{name}" for name in _COUNTS]
    f = Function("drive", ", ".join(arguments), width, returns="i64")
    done = f.value("alloca i64")
    f.do(f"store i64 0, ptr {done}")
    with subnormals_flushed(f), f.loop(f.value(f"sdiv i64 %lanes, {width}")) as group:
        first = f.index(group, width)

        def in_memory(slot: str) -> str:
            return f.offset("double", "%memory", f.index(slot, "%lanes", first))

        with f.loop("%n_held") as slot:
            f.store(f.load(in_memory(slot)), f.slot(slot))
        f.do(f"store i64 0, ptr {done}")
        finished = f.label()
        with f.loop("%rows") as row:
            with f.when(f.value("icmp sge i64 %active, 0")):
                active = f.load(f.slot("%active")).compare("one", 0).name
                any_active = f.call("i1", f"llvm.vector.reduce.or.v{width}i1", (f.flags, active))
                f.do(f"br i1 {any_active}, label %{finished}.not, label %{finished}")
                f.start_block(f"{finished}.not")
            _read_row(f, row, f.offset("i64", "%offsets", first))
            f.do("call void %body(ptr %slots, ptr %tape)")
            with f.loop("%n_record") as slot:
                value = f.value(f"load double, ptr {f.slot(slot)}")
                place = f.offset("double", "%record", f.index(row, "%n_record", slot))
                f.do(f"store double {value}, ptr {place}")
            f.do(f"store i64 {f.index(row, 1, 1)}, ptr {done}")
        f.do(f"br label %{finished}")
        f.start_block(finished)
        with f.loop("%n_state") as slot:
            f.store(f.load(f.slot(slot)), in_memory(slot))
    f.do(f"ret i64 {f.value(f'load i64, ptr {done}')}")
    return compile_function(str(f), "drive")


def _read_row(f: Function, row: str, offsets: str) -> None:
    """Copy each lane's row into the slots: one broadcast if all lanes share it."""
    start = f.offset("double", "%table", f.index(row, "%n_row"))
    first, last = (
        f.value(f"load i64, ptr {f.offset('i64', offsets, i)}") for i in (0, f.width - 1)
    )

    def entry(lane: int, column: str) -> str:
        offset = f.value(f"load i64, ptr {f.offset('i64', offsets, lane)}")
        place = f.offset("double", f.offset("double", start, column), offset)
        return f.value(f"load double, ptr {place}")

    with f.when(f.value(f"icmp eq i64 {first}, {last}")), f.loop("%n_row") as column:
        f.store(f.broadcast(entry(0, column)), f.slot(f.index(column, 1, "%n_held")))
    with f.when(f.value(f"icmp ne i64 {first}, {last}")), f.loop("%n_row") as column:
        vector = f.assemble(entry(lane, column) for lane in range(f.width))
        f.store(vector, f.slot(f.index(column, 1, "%n_held")))


@contextmanager
def subnormals_flushed(f: Function) -> Iterator[None]:
    """Count numbers below 2e-308 as 0. Vanishing species produce them, and x86 is slow on them.

    Arm does the same, so that both give the same bits.
    """
    if host().is_x86:
        saved, changed = f.value("alloca i32"), f.value("alloca i32")
        f.call("void", "llvm.x86.sse.stmxcsr", ("ptr", saved))
        mode = f.value(f"or i32 {f.value(f'load i32, ptr {saved}')}, {_FLUSH_ON_X86}")
        f.do(f"store i32 {mode}, ptr {changed}")
        f.call("void", "llvm.x86.sse.ldmxcsr", ("ptr", changed))
        yield
        f.call("void", "llvm.x86.sse.ldmxcsr", ("ptr", saved))
    elif host().is_arm:
        saved = f.call("i64", "llvm.aarch64.get.fpcr")
        mode = f.value(f"or i64 {saved}, {_FLUSH_ON_ARM}")
        f.call("void", "llvm.aarch64.set.fpcr", ("i64", mode))
        yield
        f.call("void", "llvm.aarch64.set.fpcr", ("i64", saved))
    else:
        yield
