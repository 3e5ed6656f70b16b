"""The compiled loop for runs that differ in length: a lane whose run has ended takes the next."""

import ctypes
from collections.abc import Callable
from functools import cache

from mprk_service.kernel.driver import subnormals_flushed
from mprk_service.kernel.ir import Function
from mprk_service.kernel.machine import Code, compile_function

_POINTERS = ("body", "slots", "tape", "memory", "waiting")
_COUNTS = ("stride", "n_waiting", "passes", "n_state", "n_held", "active")


def refilling_driver(width: int) -> Callable[..., None]:
    """drive(*_POINTERS, *_COUNTS) works on the runs listed in `waiting`, for up to `passes` passes.

    `memory` is (n_held, stride). A run has ended when its slot `active` is 0, and a pass must then
    leave its state alone.
    """
    arguments = [ctypes.c_void_p] * len(_POINTERS) + [ctypes.c_int64] * len(_COUNTS)
    return _code(width).function(None, *arguments)


@cache
def _code(width: int) -> Code:
    arguments = [f"ptr %{name}" for name in _POINTERS] + [f"i64 %{name}" for name in _COUNTS]
    f = Function("refill", ", ".join(arguments), width)
    owners, taken, busy = (f.value(f"alloca i64, i32 {size}") for size in (width, 1, 1))

    def read(pointer: str, index: str | int = 0) -> str:
        return f.value(f"load i64, ptr {f.offset('i64', pointer, index)}")

    def write(value: str | int, pointer: str, index: str | int = 0) -> None:
        f.do(f"store i64 {value}, ptr {f.offset('i64', pointer, index)}")

    def cell(slot: str, lane: str) -> str:
        return f.offset("double", f.slot(slot), lane)

    def move(lane: str, run: str, *, load: bool) -> None:
        with f.loop("%n_held" if load else "%n_state") as slot:
            places = f.offset("double", "%memory", f.index(slot, "%stride", run)), cell(slot, lane)
            source, target = places if load else places[::-1]
            f.do(f"store double {f.value(f'load double, ptr {source}')}, ptr {target}")

    def release(lane: str) -> None:
        with f.when(f.value(f"icmp sge i64 {read(owners, lane)}, 0")):
            move(lane, read(owners, lane), load=False)
            write(-1, owners, lane)
            write(f.index(read(busy), 1, -1), busy)

    def refill() -> None:
        with f.loop(str(width)) as lane:
            active = f.value(f"load double, ptr {cell('%active', lane)}")
            with f.when(f.value(f"fcmp oeq double {active}, 0.0")):
                release(lane)
                with f.when(f.value(f"icmp slt i64 {read(taken)}, %n_waiting")):
                    run = read("%waiting", read(taken))
                    move(lane, run, load=True)
                    write(run, owners, lane)
                    for counter in (taken, busy):
                        write(f.index(read(counter), 1, 1), counter)

    write(0, taken)
    write(0, busy)
    with f.loop(str(width)) as lane:  # even an idle lane needs valid addresses to look up
        move(lane, read("%waiting"), load=True)
        f.do(f"store double 0.0, ptr {cell('%active', lane)}")
        write(-1, owners, lane)
    with subnormals_flushed(f):
        refill()
        finished = f.label()
        with f.loop("%passes"):
            f.do("call void %body(ptr %slots, ptr %tape)")
            active = f.load(f.slot("%active")).compare("one", 0).name
            ones = f.value(f"zext {f.flags} {active} to {f.integers}")
            count = f.call("i64", f"llvm.vector.reduce.add.v{width}i64", (f.integers, ones))
            with f.when(f.value(f"icmp slt i64 {count}, {read(busy)}")):
                refill()
                idle = f.value(f"icmp eq i64 {read(busy)}, 0")
                f.do(f"br i1 {idle}, label %{finished}, label %{finished}.not")
                f.start_block(f"{finished}.not")
        f.do(f"br label %{finished}")
        f.start_block(finished)
    with f.loop(str(width)) as lane:
        release(lane)
    f.do("ret void")
    return compile_function(str(f), "refill")
