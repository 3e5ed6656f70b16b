"""The compiled loop that evaluates pieces. NumPy would take longer than the runs themselves."""

import ctypes
from collections.abc import Callable
from functools import cache

import numpy as np

from mprk_service.arithmetic.doubles import Array, Indices
from mprk_service.kernel.ir import Function, Lanes
from mprk_service.kernel.machine import compile_function
from mprk_service.references.radau.collocation import STAGES

_POINTERS = ("rows", "opens", "edges", "times", "out")
_COUNTS = ("variants", "species", "size", "n_times")


def piece_values(rows: Array, opens: Array, edges: Indices, times: Array) -> Array:
    """(variants, species, times). Variant i has the pieces from `edges[i]` up to the next edge."""
    counts = len(edges) - 1, rows.shape[1] // (STAGES + 1), rows.shape[1], len(times)
    out = np.empty((*counts[:2], len(times)))
    kinds = (float, float, np.int64, float)
    arrays = [*map(np.ascontiguousarray, (rows, opens, edges, times), kinds), out]
    _loop()(*(array.ctypes.data for array in arrays), *counts)
    return out


@cache
def _loop() -> Callable[..., None]:
    arguments = [f"ptr %{name}" for name in _POINTERS] + [f"i64 %{name}" for name in _COUNTS]
    f = Function("values", ", ".join(arguments), 1)

    def read(pointer: str, index: str | int) -> Lanes:
        return f.load(f.offset("double", pointer, index))

    found = f.value("alloca i64")
    with f.loop("%variants") as variant:
        first, stop = (
            f.value(f"load i64, ptr {f.offset('i64', '%edges', f.index(variant, 1, i))}")
            for i in (0, 1)
        )
        f.do(f"store i64 {first}, ptr {found}")
        with f.loop("%n_times") as k:
            t = read("%times", k)
            _walk(f, found, t, 1, f.index(stop, 1, -1))
            _walk(f, found, t, -1, first)
            piece = f.value(f"load i64, ptr {found}")
            row = f.offset("double", "%rows", f.index(piece, "%size"))
            share = ((t - read(row, 0)) * read(row, 1)).clamp(0, 1)
            x = share.fma(2, -1)
            with f.loop("%species") as i:
                start = f.offset("double", row, f.index(i, 1, 2))
                y, *terms = (read(start, f.index("%species", p)) for p in range(STAGES + 1))
                value = terms[-1]
                for term in terms[-2::-1]:
                    value = value.fma(x, term)
                place = f.index(f.index(variant, "%species", i), "%n_times", k)
                f.store(value.fma(share, y), f.offset("double", "%out", place))
    f.do("ret void")
    code = compile_function(str(f), "values")
    types = [ctypes.c_void_p] * len(_POINTERS) + [ctypes.c_int64] * len(_COUNTS)
    return code.function(None, *types)


def _walk(f: Function, found: str, t: Lanes, step: int, limit: str) -> None:
    """Move the index at `found` one way, up to `limit`, while t lies beyond its piece."""
    again = f.label()
    f.do(f"br label %{again}")
    f.start_block(again)
    piece = f.value(f"load i64, ptr {found}")
    with f.when(f.value(f"icmp ne i64 {piece}, {limit}")):
        edge = f.load(f.offset("double", "%opens", f.index(piece, 1, max(step, 0))))
        beyond = t.compare("oge" if step > 0 else "olt", edge).name
        with f.when(f.value(f"extractelement {f.flags} {beyond}, i32 0")):
            f.do(f"store i64 {f.index(piece, 1, step)}, ptr {found}")
            f.do(f"br label %{again}")
            f.start_block(f.label())
