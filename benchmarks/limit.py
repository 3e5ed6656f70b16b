"""The least time that a step could take: its operations, at this core's best rates."""

import re
from collections import Counter

from benchmarks.measure import medians, seconds
from mprk_service.arithmetic.vector import fma
from mprk_service.integration.fixed.metrics_run import metrics_program
from mprk_service.kernel.body import Program
from mprk_service.kernel.kernel import Kernel, Runs
from mprk_service.kernel.machine import host
from mprk_service.kernel.unrolled import trace, unrolled_text

_DEPTH, _PASSES = 40, 20_000
# A comparison and its select become one minimum or maximum.
_KINDS = {
    "fmul|llvm.fma": "multiply",
    "fdiv": "divide",
    "fadd|fsub|select|llvm.fabs|add|sub|and|shl|ashr": "other",
}


def count_operations(sweep):
    lines = unrolled_text(
        trace(metrics_program(sweep.problem, sweep.ensemble.method)), 1
    ).splitlines()
    return Counter(
        kind
        for line in lines
        for names, kind in _KINDS.items()
        if re.search(rf"(= |call .*@)({names})\b", line)
    )


def _throughput(operation, chains):
    """Independent chains, long enough that nothing but the arithmetic counts."""

    def update(v):
        x, z = v["x"], v["z"]
        for _ in range(_DEPTH):
            x, z = operation(x, z, v["c"])
        return {"x": x, "z": z}

    width, state = host().doubles_per_vector, {"x": chains, "z": chains}
    kernel = Kernel(Program(update, state, {"c": 1}), width, taped=False)
    runs = Runs(kernel, width, {"x": 1.5, "z": 1.5, "c": 0.7})
    return lambda: (
        seconds(lambda: runs.advance(_PASSES)) * 1e9 / (_PASSES * _DEPTH * chains * width)
    )


def least_nanoseconds(counts):
    both = 12 if host().doubles_per_vector == 8 else 7  # as many as the registers hold
    each = medians(
        {
            "multiply": _throughput(lambda x, z, c: (fma(x, c, c), z), 12),
            "divide": _throughput(lambda x, z, c: (c / x, z), 12),
            "pair": _throughput(lambda x, z, c: (fma(x, c, c), z + c), both),
        },
        repeats=7,
    )
    everything = counts.total() * each["pair"] / 2
    return max(everything, *(counts[kind] * each[kind] for kind in ("multiply", "divide")))
