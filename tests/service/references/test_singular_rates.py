"""Rates that grow without bound at a switch. Each integrates to 1, so A ends at 1/e."""

from math import exp

import pytest

import mprk_service as mprk
from tests.helpers import compute
from tests.service.discontinuities.test_switches import TRANSFER, model

SINGULAR = {
    "Weibull with a lag": ("where(t > 5, 0.3*(t-5)^(-0.7), 0)", 6, 5),
    "steep": ("where(t > 5, 0.1*(t-5)^(-0.9), 0)", 6, 5),
    "at the start": ("where(t > 0, 0.1*t^(-0.9), 0)", 1, 0),
    "on both sides": ("0.15*abs(t-1)^(-0.7)", 2, 1),
    "at the end": ("0.3*(1-t)^(-0.7)", 1, 1),
}


def transfer(rate, end):
    return model(TRANSFER, {"A -> B": f"{rate} * A"}, end)


@pytest.mark.parametrize(("rate", "end", "time"), SINGULAR.values(), ids=SINGULAR)
def test_the_loss_is_estimated_and_announced(rate, end, time):
    problem, cause = transfer(rate, end), f"A rate grows without bound at t = {time},"
    with pytest.warns(Warning, match=cause):
        path = mprk.solve(problem, "RODAS4mp", rtol=1e-8)
    off = abs(path.sel(species="A")[-1].item() / exp(-1) - 1)
    result = compute({"problems": problem, "schemes": "RODAS4mp", "rtol": 1e-8})
    assert 0.9 * off < result.reference_error.item() < 3 * off
    assert cause in result.attrs["message"]


@pytest.mark.parametrize(
    "rate", ["where(t > 5, 1.5*sqrt(t-5), 0)", "where(t > 5, 2*(t-5), 0)", "where(t > 5, 1, 0)"]
)
def test_a_bounded_rate_raises_no_doubt(rate):
    problem = transfer(f"where(A > 0.01, {rate}, 0)", 6)  # a switch in the state: SciPy solves it
    result = compute({"problems": problem, "schemes": "RODAS4mp", "rtol": 1e-8})
    assert result.reference_error.item() < 1e-9
    assert "without bound" not in result.attrs.get("message", "")
