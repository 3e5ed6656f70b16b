"""Very many events with `at` are carried out within the kernel. That must change no result."""

import numpy as np
import pytest

import mprk_service as mprk
from mprk_service.integration.events import EventQueue
from tests.helpers import compute, path_of, without_compiling

EVENTS = [
    {"at": "first", "every": 1.5, "add": {"gut": "dose"}},
    {"at": 3, "every": 3, "count": 3, "set": {"blood": "blood / 2", "k": "1.1 * k"}},
    {"at": [0, 4.4, 12], "add": {"out": "gut"}},
]
PATIENT = {
    "name": "patient",
    "parameters": {"first": 0.7, "k": 0.4, "dose": 2},
    "species": {"gut": 1, "blood": 0, "out": 1},
    "flows": {"gut -> blood": "k * gut", "blood -> out": "where(t < 6, 0.3, 0.2) * blood"},
    "events": EVENTS,
    "outputs": {"top": "max(blood)", "area": "integral(blood)", "then": "at(gut, 3)"},
    "t_span": [0, 12],
}
STEPPINGS = [
    ("MPRK43II(1/2)", {"steps": 16}),
    ("MPBDF3", {"dt": 0.35}),
    ("RODAS4mp", {"rtol": 1e-5}),
]


def in_python_and_in_the_kernel(monkeypatch, work):
    without_compiling(monkeypatch)
    in_python = work()
    monkeypatch.setattr("mprk_service.integration.triggers._MANY_FIRINGS", 0)
    return in_python, work()


@pytest.mark.parametrize(("scheme", "stepping"), STEPPINGS)
def test_every_metric_and_cost_is_the_same(monkeypatch, scheme, stepping):
    variants = {"first": [0, 0.7, 1.5], "k": 0.4, "dose": [2, -0.9]}
    study = {"problems": [PATIENT | {"parameters": variants}], "schemes": scheme, **stepping}
    study["save"] = {"times": [0, 3, 5, 12]}
    one, other = in_python_and_in_the_kernel(monkeypatch, lambda: compute(study))
    assert 0 < np.count_nonzero(one.status) < one.status.size
    np.testing.assert_array_equal(other.status, one.status)
    # Within the kernel, a run that an event has spoilt stops at once, and so costs less.
    one, other = (result.where(one.status == 0) for result in (one, other))
    for name, values in one.data_vars.items():
        np.testing.assert_allclose(other[name], values, rtol=1e-9, atol=1e-14, err_msg=name)


@pytest.mark.parametrize(("scheme", "stepping"), STEPPINGS)
@pytest.mark.parametrize("dose", [2, -0.4])
def test_the_path_and_its_message_are_the_same(monkeypatch, scheme, stepping, dose):
    one, other = in_python_and_in_the_kernel(
        monkeypatch, lambda: path_of(PATIENT, scheme, parameters={"dose": dose}, **stepping)
    )
    assert (one.status, one.message) == (other.status, other.message)
    good = len(other.t) if one.status else None  # it may lack the step up to the spoiling event
    assert len(one.t) - 1 <= len(other.t)
    np.testing.assert_allclose(other.t, one.t[:good], rtol=1e-14)
    np.testing.assert_allclose(other.y, one.y[:good], rtol=1e-12)


@pytest.mark.parametrize("stepping", [{"steps": 10}, {"rtol": 1e-8}], ids=str)
def test_ninety_thousand_doses_never_leave_the_kernel(monkeypatch, stepping):
    monkeypatch.delattr(EventQueue, "fire_due")
    doses = [{"at": 0, "every": 0.011, "add": {"a": 1}}]
    problem = {"species": {"a": 0}, "flows": {"a ->": "a"}, "events": doses, "t_span": [0, 1000]}
    path = mprk.solve(problem, "RODAS4mp", times=[1000], check=False, **stepping)
    assert path.item() == pytest.approx(np.exp(-0.001) / -np.expm1(-0.011), rel=1e-8)
