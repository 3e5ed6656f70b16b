"""Rates that jump, kink or pulse. Every right value is a closed form."""

from math import asin, exp, log, pi, sin, sqrt

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mprk_service as mprk
from mprk_service.discontinuities.segments import between_switches
from mprk_service.references.reference import reference_values
from mprk_service.running.solve import read_single_run
from tests.helpers import assert_same_bits, compute, path_of


def model(species, flows, end, **more):
    return {"name": "model", "species": species, "flows": flows, "t_span": [0, end], **more}


def clocked(rate):
    return model({"clock": 0, "u": 0}, {"-> clock": 1, "-> u": rate}, 100)


def harvest():
    """N' = a N - b N^2 + c in the window, from N = 1000; the catch is 0.1 times its integral."""
    a, b, c = 0.4, 0.0005, 50
    root = sqrt(a * a + 4 * b * c)
    high, low = (a + root) / (2 * b), (a - root) / (2 * b)
    k = (1000 - high) / (1000 - low)
    return 0.1 * ((high - 500) * 10 + log((1 - k * exp(-10 * root)) / (1 - k)) / b)


def dosed():
    """What has left the body after ten infusions."""

    def left(rate):
        return sum(
            1000 / rate * (exp(0.1 * rate) - 1) * exp(-rate * (239 - 24 * k)) for k in range(10)
        )

    return 1000 - left(1) - (left(0.1) - left(1)) / 0.9


TRANSFER = {"A": 1, "B": 0}
CASES = {
    "harvest": (
        model(
            {"N": 10, "catch": 0},
            {
                "-> N": "0.5*N",
                "N ->": "0.5*N^2/1000",
                "N -> catch": "where(abs(t-300) < 5, 0.1, 0)*max(0, N-500)",
            },
            365,
        ),
        harvest(),
    ),
    "switched on": (model(TRANSFER, {"A -> B": "where(t > 7, 0.1, 0)*A"}, 10), 1 - exp(-0.3)),
    "periodic": (
        model(TRANSFER, {"A -> B": "where(sin(t) > 0.8, 0.1, 0)*A"}, "20 * pi"),
        1 - exp(2 * asin(0.8) - pi),
    ),
    "source from zero": (
        model({"C": 0}, {"-> C": "where(t > 24, 1000, 0)", "C ->": "0.1*C"}, 48),
        1e4 * (1 - exp(-2.4)),
    ),
    "infusions": (
        model(
            {"gut": 0, "blood": 0, "out": 0},
            {
                "-> gut": "where(mod(t, 24) < 0.1, 1000, 0)",
                "gut -> blood": "gut",
                "blood -> out": "0.1*blood",
            },
            239,
        ),
        dosed(),
    ),
    "a minute a month": (
        model({"x": 0}, {"-> x": "where(mod(t, 672) < 1/60, 6000, 0)"}, 8760),
        1400,
    ),
    "expanded window": (model({"x": 0}, {"-> x": "where(t^2-100*t+2500 < 1e-4, 50, 0)"}, 100), 1),
    "inexact period": (model({"x": 0}, {"-> x": "where(mod(t, 0.1) < 0.05, 2, 0)"}, 48), 48),
    "staircase": (model({"x": 0}, {"-> x": "floor(t / 3)"}, 10), 12),
    "gated pulse": (
        model({"N": 10, "u": 0}, {"-> N": 2, "-> u": "exp(-((t-300)/1e-3)^2)*max(0, N-500)"}, 365),
        0.11 * sqrt(pi),
    ),
    "tanh window": (model({"x": 0}, {"-> x": "tanh(1e3*(t-50)) - tanh(1e3*(t-50.1))"}, 1e4), 0.2),
    "state window": (clocked("where(abs(clock-50) < 0.5, 1, 0)"), 1),
    "state window without a kink": (clocked("where((clock-50)^2 < 1e-6, 500, 0)"), 1),
    "state period": (clocked("where(mod(clock, 24) < 0.01, 100, 0)"), 5),
    "state crests": (clocked("where(sin(clock) > 0.9999, 1, 0)"), 16 * (pi - 2 * asin(0.9999))),
    "state spike": (clocked("max(0, 1 - 100 * abs(clock-50))"), 0.01),
    "state pulse": (clocked("exp(-((clock-50)/0.01)^2)"), 0.01 * sqrt(pi)),
    "state bump": (clocked("1 / (1 + ((clock-50)/1e-3)^16)"), 2e-3 * (pi / 16) / sin(pi / 16)),
    "state erf window": (clocked("erf(1e3*(clock-50)) - erf(1e3*(clock-50.1))"), 0.2),
    "leaving a plateau": (clocked("where(max(0, clock-5) > 0, 1, 0)"), 95),
    "runs dry": (model(TRANSFER, {"A -> B": "where(A > 0, 1, 0)"}, 3), 1),
    "rests on a kink": (model({"A": 2, "B": 0}, {"A -> B": "5 * max(0, A - 1)"}, 300), 1),
    "rests on a seam": (model({"A": 2, "B": 0}, {"A -> B": "where(A > B, 50*(A-B), 0)"}, 30), 1),
}
SCHEMES = ["MPRK22(1/2)", "MPRK43II(1/2)", "MPDeC(4)", "RODAS4mp"]


@pytest.mark.parametrize("case", CASES)
def test_the_reference_and_adaptive_runs_are_right(case):
    problem, right = CASES[case]
    run = read_single_run(problem, "MPE", steps=1).ensemble
    reference = reference_values(run.problem, run.parameters, np.array(run.problem.t_span))
    assert reference[-1, -1] == pytest.approx(right, rel=1e-8)
    for scheme in SCHEMES:
        path = path_of(problem, scheme, rtol=1e-6)
        assert not path.message
        assert path.y[-1, -1] == pytest.approx(right, rel=2e-5), scheme


def test_steps_land_on_a_switch():
    assert 7 in path_of(CASES["switched on"][0], "MPRK43II(1/2)", rtol=1e-3).t


@settings(max_examples=25)
@given(st.floats(0.01, 0.99), st.integers(2, 11), st.sampled_from([1e-3, 1, 1e7]))
def test_a_window_is_found_however_narrow(share, digits, span):
    centre, half = share * span, span * 10.0**-digits / 2
    parameters = {"c": centre, "h": half}
    problem = model({"x": 0}, {"-> x": "where(abs(t - c) < h, 1, 0)"}, span, parameters=parameters)
    run = read_single_run(problem, "MPE", steps=1).ensemble
    expected = [centre - half, centre, centre + half, span]
    np.testing.assert_allclose(
        between_switches(run.problem, run.parameters).end, expected, rtol=1e-15
    )


def test_each_variant_has_its_own_switches_in_any_batch():
    starts = [1, 2.5, 4, 12]
    problem = model({"x": 1}, {"x ->": "where(t > on, x, 0)"}, 5, parameters={"on": starts})
    study = {"schemes": "MPRK43II(1/2)", "rtol": 1e-7}
    together = compute(problems=[problem], **study)
    np.testing.assert_allclose(together.min_value.squeeze(), np.exp([-4, -2.5, -1, 0]), rtol=1e-5)
    alone = compute(problems=[problem | {"parameters": {"on": [4]}}], **study)
    assert_same_bits(together.isel(problem=[2]), alone)


@pytest.mark.parametrize("start", [1, 2])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_chatter_ends_soon_with_a_message(scheme, start):
    problem = model({"A": start}, {"-> A": 0.5, "A ->": "where(A > 1, 2, 0)"}, 10)
    path = path_of(problem, scheme, rtol=1e-5, max_steps=20_000)
    assert "chatters: a jump in the rate of A ->" in path.message
    assert path.t[-1] == pytest.approx((start - 1) / 1.5, abs=1e-3)


def test_a_study_says_that_its_problem_chatters():
    problem = model({"A": 2}, {"-> A": 0.5, "A ->": "where(A > 1, 2, 0)"}, 10)
    result = compute(problems=[problem], schemes="MPE", steps=10)
    assert "no reference, and so no errors: at t = 0.666667 the model chatters" in result.message


@pytest.mark.parametrize(
    ("rate", "steps", "said"),
    [
        ("where(t > 7, 0.1, 0) * A", 16, "t = 7."),
        ("where(t > 7, 0.1, 0) * A", 10, "t = 7."),
        ("max(0, t - 7) * A", 16, "t = 7."),
        ("max(0, t - 7) * A", 10, None),
        ("where(t > 70, 2, 1) * A", 16, None),
        ("where(A > 0.5, 1, 0.1) * A", 16, "t = 0.693147."),
    ],
)
def test_a_study_says_when_a_switch_costs_order(rate, steps, said):
    problem = model(TRANSFER, {"A -> B": rate}, 10)
    message = compute(problems=[problem], schemes="MPRK22(1)", steps=steps).attrs.get("message", "")
    assert f"a rate switches at {said}" in message if said else not message


def test_fixed_steps_do_not_land_on_switches():
    assert mprk.solve(CASES["switched on"][0], "MPE", steps=4).t.values.tolist() == [
        0,
        2.5,
        5,
        7.5,
        10,
    ]


def test_too_many_switches_leave_no_reference():
    problem = model({"x": 1}, {"-> x": "where(mod(t, 1e-6) < 5e-7, 1, 0)"}, 1)
    assert "switch too often" in compute(problems=[problem], schemes="MPE", steps=4).message
