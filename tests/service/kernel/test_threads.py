"""A worker runs a second task beside a long one. Neither may free code that the other runs."""

import gc
import weakref

import pytest

from mprk_service.kernel import driver, refill
from mprk_service.kernel.body import Program
from mprk_service.kernel.kernel import Kernel, Runs
from mprk_service.kernel.machine import compile_function


@pytest.mark.parametrize(
    ("module", "make"), [(driver, driver.driver), (refill, refill.refilling_driver)]
)
def test_a_driver_holds_its_code_where_no_cache_does(module, make):
    """That is how the slower of two threads is left, when both miss the caches at once."""
    module._code.cache_clear()
    compile_function.cache_clear()
    drive, code = make(2), weakref.ref(module._code(2))
    module._code.cache_clear()
    compile_function.cache_clear()
    gc.collect()
    assert code() is not None
    del drive


def test_a_body_lives_through_a_call_in_which_it_is_replaced():
    kernel = Kernel(Program(lambda v: {"x": v["x"] + 1}, {"x": 1}, {}), taped=True)
    runs, drive = Runs(kernel, 1, {}), kernel.drive
    body = weakref.ref(kernel.body)

    def overtaken(*arguments):
        kernel.speed_up()
        gc.collect()
        assert body() is not None
        return drive(*arguments)

    kernel.drive = overtaken
    runs.advance(3)
    assert runs["x"].item() == 3
