import numpy as np
import pytest

from mprk_service.arithmetic.doubles import evaluate
from mprk_service.arithmetic.recorder import Recorder
from mprk_service.arithmetic.routine import Op
from mprk_service.arithmetic.stored import Knots, Stored
from mprk_service.kernel.body import Program
from mprk_service.kernel.kernel import Kernel, Runs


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

    def update(v):
        return {"out": v["x"].arithmetic.call(routine, v["x"])}

    runs = Runs(Kernel(Program(update, {"out": 3}, {"x": 1}), taped=taped), len(x), {"x": x})
    runs.advance(1)
    np.testing.assert_array_equal(runs["out"][0], [np.sum(np.array(knots) <= v) for v in x])
    np.testing.assert_array_equal(runs["out"], evaluate(routine, [x], x.shape))
