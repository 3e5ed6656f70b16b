"""Compiled functions that a loop calls after each pass, for work that differs from lane to lane.

A body has no branch, so it can neither search nor write to a place of each run's own. A watcher
does so one lane at a time. It keeps a run's addresses in that run's state, as floats.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mprk_service.arithmetic.doubles import Array, Indices
from mprk_service.kernel.body import Body
from mprk_service.kernel.ir import Function, Mask
from mprk_service.kernel.machine import Code, compile_function

ARGUMENTS = "ptr noalias %slots, ptr noalias %data"


class Watcher(NamedTuple):
    code: Code
    """watch(slots, data), called as a body is."""
    data: Array


def watched(body: Body, watchers: Sequence[Watcher]) -> tuple[Code, Indices]:
    """The code and the tape of a body that makes the pass, and then calls the watchers."""
    calls: list[tuple[Code, NDArray[Any]]] = [(body.code, body.tape), *watchers]
    addresses = [(code.address, data.ctypes.data) for code, data in calls]
    return _caller(len(calls)), np.array(addresses, dtype=np.int64)


@cache
def _caller(calls: int) -> Code:
    f = Function("watched", ARGUMENTS, 1)
    for call in range(calls):
        code, data = (
            f.value(f"load ptr, ptr {f.offset('i64', '%data', 2 * call + i)}") for i in range(2)
        )
        f.do(f"call void {code}(ptr %slots, ptr {data})")
    f.do("ret void")
    return compile_function(str(f), "watched")


@contextmanager
def each_lane(f: Function, *conditions: Mask) -> Iterator[str]:
    """Repeat the body for the index of each lane in which any of the conditions holds."""
    bits, left = "0", f.value("alloca i64")
    for condition in conditions:
        own = f.value(f"bitcast {f.flags} {condition.name} to i{f.width}")
        bits = f.value(f"or i64 {bits}, {f.value(f'zext i{f.width} {own} to i64')}")
    f.do(f"store i64 {bits}, ptr {left}")
    with f.loop(f.call("i64", "llvm.ctpop.i64", ("i64", bits))):
        bits = f.value(f"load i64, ptr {left}")
        f.do(f"store i64 {f.value(f'and i64 {bits}, {f.index(bits, 1, -1)}')}, ptr {left}")
        yield f.call("i64", "llvm.cttz.i64", ("i64", bits), ("i1", "true"))


class Lane:
    """One lane's values in an array of slots. Values and addresses are LLVM names."""

    def __init__(self, f: Function, slots: str, index: str) -> None:
        self._f, self._first = f, f.offset("double", slots, index)

    def _place(self, slot: str | int) -> str:
        return self._f.offset(f"[{self._f.width} x double]", self._first, slot)

    def read(self, slot: str | int) -> str:
        return self._f.value(f"load double, ptr {self._place(slot)}")

    def write(self, slot: str | int, value: str) -> None:
        self._f.do(f"store double {value}, ptr {self._place(slot)}")

    def read_whole(self, slot: int) -> str:
        return self._f.value(f"fptosi double {self.read(slot)} to i64")

    def write_whole(self, slot: int, value: str) -> None:
        self.write(slot, self._f.value(f"sitofp i64 {value} to double"))

    def read_address(self, slot: int) -> str:
        return self._f.value(f"inttoptr i64 {self.read_whole(slot)} to ptr")
