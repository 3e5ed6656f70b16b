"""Which tests are `slow`, and so left out of `make test-quick`.

A test is slow if it starts a process, which is seen from the helpers and fixtures that it uses, or
if it is listed here for the time that it computes. An unmarked test that starts a process fails.
"""

import inspect
import platform
import sys
from functools import cache
from types import CodeType

import pytest

HEAVY = {
    "test_deferred_correction_reaches_every_order",
    "test_fill_in_out_of_reach_is_refused",
    "test_fuzzed_structure",
    "test_kernel_agrees_with_mpmath",
    "test_stiff_problems_finish_and_converge",
    "test_the_loss_is_estimated_and_announced",
    "test_the_reference_and_adaptive_runs_are_right",
    "test_two_thousand_species_and_twenty_thousand_flows",
    "test_without_a_reference_the_other_metrics_remain",
}
"""Each computes for five seconds or more."""
_STARTS_A_PROCESS = {"subprocess", "Processes", "sync_playwright", "run_study"}
_AUDIT_EVENTS = {"subprocess.Popen", "os.fork", "os.posix_spawn", "os.system"}
_quick_test_runs = False


def _names_in(code):
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)


def _code_of(helper):
    """The functions behind a function or a class of the tests. None for anything else."""
    if not (inspect.isfunction(helper) or inspect.isclass(helper)):
        return []
    if not helper.__module__.startswith("tests."):
        return []
    members = vars(helper).values() if inspect.isclass(helper) else [inspect.unwrap(helper)]
    return list(filter(inspect.isfunction, members))


@cache
def _starts_a_process(test_or_fixture):
    waiting, seen = _code_of(test_or_fixture), set()
    while waiting:
        if (function := waiting.pop()) in seen:
            continue
        seen.add(function)
        for name in _names_in(function.__code__):
            if name in _STARTS_A_PROCESS:
                return True
            waiting += _code_of(function.__globals__.get(name))
    return False


@pytest.hookimpl(tryfirst=True)  # before `-m` selects
def pytest_collection_modifyitems(items):
    for item in items:
        fixtures = [f.func for same in item._fixtureinfo.name2fixturedefs.values() for f in same]
        if item.originalname in HEAVY or any(map(_starts_a_process, [item.function, *fixtures])):
            item.add_marker(pytest.mark.slow)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    global _quick_test_runs
    _quick_test_runs = item.get_closest_marker("slow") is None
    try:
        return (yield)
    finally:
        _quick_test_runs = False


pytest_runtest_setup = pytest_runtest_call  # a fixture may start it too


def _refuse_processes(event, arguments):
    if _quick_test_runs and event in _AUDIT_EVENTS:
        pytest.fail(
            f"This test starts a process, so mark it with pytest.mark.slow: {arguments[:2]}"
        )


platform.processor()  # h5py asks for it on import, and only the first call starts `uname`
sys.addaudithook(_refuse_processes)
