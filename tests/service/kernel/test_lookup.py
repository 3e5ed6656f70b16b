import gc
import os
import subprocess
import sys
import weakref

import numpy as np
import pytest

from mprk_service.arithmetic.doubles import evaluate
from mprk_service.arithmetic.recorder import Recorder
from mprk_service.arithmetic.routine import Op
from mprk_service.arithmetic.stored import Knots, Stored
from mprk_service.kernel.body import Program
from mprk_service.kernel.kernel import Kernel, Runs
from tests.service.arithmetic.samples import calling


@pytest.mark.parametrize("taped", [False, True])
@pytest.mark.parametrize(
    "knots", [[3.0], np.linspace(-1, 7, 33), np.geomspace(1e-9, 1e9, 1000)], ids=len
)
def test_the_kernel_finds_and_reads_what_numpy_does(knots, taped):
    recorder, values = Recorder(1), np.arange(len(knots)) ** 2.0
    count = recorder.apply(Op.LOCATE, recorder.constant(Knots(knots)), 0)
    read = [recorder.apply(Op.LOOKUP, recorder.constant(Stored(values)), i) for i in (count, 0)]
    routine = recorder.finish([count, *read])
    x = np.r_[knots, np.nextafter(knots, -9), np.nextafter(knots, 1e99) + 1e-300, -np.inf, np.inf]
    x = np.append(x[np.abs(x) > 1e-305], np.nan)

    runs = Runs(Kernel(calling(routine), taped=taped), len(x), {"x": x[None]})
    runs.advance(1)
    np.testing.assert_array_equal(runs["out"][0], [np.sum(np.array(knots) <= v) for v in x])
    np.testing.assert_array_equal(runs["out"], evaluate(routine, [x], x.shape))


PRINT_ALL_LLVM_TEXTS = """
import hashlib
import llvmlite.binding as llvm
import mprk_service as mprk
from mprk_service.kernel import kernel

parse, build = llvm.parse_assembly, kernel.Kernel.__init__

def printing(text, context):
    print(text.partition("(")[0], hashlib.sha256(text.encode()).hexdigest())
    return parse(text, context)

def build_every_form(self, program, width=None, *, taped=None):
    for taped in (True, False):
        build(self, program, 2, taped=taped)
        self.speed_up()

llvm.parse_assembly, kernel.Kernel.__init__ = printing, build_every_form
problem = {
    "species": {"A": 1, "B": 0},
    "flows": {"A -> B": "f(t) * A"},
    "tables": {"f": {"x": [0, 1, 3], "y": [1, 2, 1]}},
    "t_span": [0, 4],
}
mprk.solve(problem, "MPRK22(1)", steps=8, check=False)
"""


def test_the_llvm_text_is_the_same_in_every_process():
    first, second = (
        subprocess.check_output(
            [sys.executable, "-c", f"moved = bytearray({seed} * 9999)\n{PRINT_ALL_LLVM_TEXTS}"],
            env=os.environ | {"PYTHONHASHSEED": seed, "MPRK_CACHE": ""},
            text=True,
        )
        for seed in "12"
    )
    assert first.count("@body") >= 3
    assert "@piece" in first
    assert first == second


def reading(values):
    recorder = Recorder(1)
    return recorder.finish([recorder.apply(Op.LOOKUP, recorder.constant(Stored(values)), 0)])


def test_tables_share_their_code_but_not_their_values():
    kernels = [Kernel(calling(reading(values))) for values in ([1, 2], [3, 4, 5])]
    assert kernels[0].body.code is kernels[1].body.code
    for kernel, last in zip(kernels, (2, 5), strict=True):
        runs = Runs(kernel, 1, {"x": 9.0})
        runs.advance(1)
        assert runs["out"].item() == last


def test_runs_keep_their_arrays_when_the_kernel_is_traced_again():
    def update(v):
        return {"out": v["x"].arithmetic.call(reading([1, 2]), v["x"])}

    kernel = Kernel(Program(update, {"out": 1}, {"x": 1}))
    runs = Runs(kernel, 1, {"x": 1.0})
    (array,) = (weakref.ref(stored.values) for stored in kernel.body.constants.values())
    kernel.speed_up()
    gc.collect()
    assert array() is not None
    runs.advance(1)
    assert runs["out"].item() == 2
