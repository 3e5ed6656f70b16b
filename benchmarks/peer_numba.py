"""numba: one run at a time, on tuples that stay in registers."""

import math

import numba
import numpy as np
from numba.cpython.unsafe.tuple import tuple_setitem

from benchmarks.by_hand import PROBLEMS, mprk43

compiled = numba.njit(fastmath=True, error_model="numpy", forceinline=True)


def elementwise(formula):
    """(u, v, w) -> formula(u[i], v[i], w) for each i. LLVM unrolls it and drops what is unused."""
    formula = compiled(formula)

    @compiled
    def apply(u, v, w):
        out = u
        for i in range(len(u)):
            out = tuple_setitem(out, i, formula(u[i], v[i], w))
        return out

    return apply


_scale = elementwise(lambda r, _, w: w * r)
_axpy = elementwise(lambda r, s, w: w * r + s)
_log_ratio = elementwise(lambda u, v, _: math.log(u / v))
_blend = elementwise(lambda u, log, e: u * math.exp(e * log))


def prepare(name, sweep):
    operations = (
        lambda w, r: _scale(r, r, w),
        lambda w, r, s: _axpy(r, s, w),
        lambda u, v: _log_ratio(u, v, 0.0),
    )
    step = compiled(mprk43(*map(compiled, (*PROBLEMS[name], *operations)), _blend))
    y0, n, mass = tuple(sweep.y0), len(sweep.y0), sweep.y0.sum()

    @compiled
    def run(coefficients, dts, reference):
        sums = np.empty((len(coefficients), 4 * n + 2))
        for k, row in enumerate(coefficients):
            c = row[0], row[1], row[2], row[3], row[4], row[5], row[6], row[7], row[8], row[9]
            y, least, drift = y0, 1e300, 0.0
            squares = variation = gaps = _scale(y0, y0, 0.0)
            for m in range(len(dts)):
                new, total = step(y, c, dts[m]), 0.0
                for i in range(n):
                    gap = new[i] - reference[m + 1, i]
                    squares = tuple_setitem(squares, i, squares[i] + gap * gap)
                    variation = tuple_setitem(variation, i, variation[i] + abs(new[i] - y[i]))
                    gaps = tuple_setitem(gaps, i, max(gaps[i], abs(gap)))
                    least, total = min(least, new[i]), total + new[i]
                y, drift = new, max(drift, abs(total - mass))
            sums[k] = y + squares + variation + gaps + (least, drift)
        return sums

    coefficients = np.ascontiguousarray(sweep.coefficients.T)
    return lambda: run(coefficients, sweep.dts, sweep.reference)
