"""Smooth pulses in the state are found in any form. Every right value is a closed form."""

from math import exp, gamma, log, pi, sqrt

import numpy as np
import pytest
from scipy.special import beta

import mprk_service as mprk
from mprk_service.discontinuities.sharpness import may_pulse
from mprk_service.frontend.library.catalogue import library
from mprk_service.integration.stepping import Listed
from mprk_service.references.reference import compute_references
from mprk_service.running.solve import read_single_run
from tests.helpers import compute, path_of

GAUSS, HUGE = 0.01 * sqrt(pi), 10**6
PULSES = {
    "10^(-((clock-43)/0.01)^2)": GAUSS / sqrt(log(10)),
    "10^(-((clock + c)/0.01)^2)": GAUSS / sqrt(log(10)),
    "exp(-V * ((t - 43)/0.01)^2)": GAUSS,
    "exp(-3 - 1e4 * (clock-43) * (clock-43))": GAUSS * exp(-3),
    "exp(-3 - ((clock + -43)/0.01)^20)": 0.02 * gamma(1.05) * exp(-3),
    "exp(-3 - (log(clock/43)/2e-4)^2)": 0.86 * GAUSS * exp(-3 + 1e-8),
    "exp(-100 * (clock^2 - 86 * clock + 1849))": 10 * GAUSS,
    "(1 + ((clock-43)/0.01)^2)^(-30.5)": 0.01 * beta(0.5, 30),
    "1 - erf(((clock-43)/0.01)^2)": 0.02 * gamma(0.75) / sqrt(pi),
    "1 / cosh((clock + c) / 0.2)^2": 0.4,
    "log(2 + ((clock-43)/0.01)^8) - log(1 + ((clock-43)/0.01)^8)": 0.02
    * pi
    * (2**0.125 - 1)
    / np.sin(pi / 8),
    "sin(clock/32)^huge": 32 * beta(0.5, (HUGE + 1) / 2),
    f"(clock/43 * exp(1 - clock/43))^{HUGE}": 43 * sqrt(2 * pi / HUGE) * (1 + 1 / (12 * HUGE)),
    "(clock/43)^n / (1 + (clock/43)^n)^2": 43 * pi / 400**2 / np.sin(pi / 400),
    "0.001 * clock + tanh(1e3 * (clock-43)) - tanh(1e3 * (t-43.01))": 5.02,
}


def pulsed(rate, start, **parameters):
    """u starts as large as the pulse, so that the pulse's tails do not give it away."""
    return {
        "parameters": {"huge": HUGE, "c": -43, "n": 400} | parameters,
        "species": {"clock": 0, "V": 1, "u": start},
        "flows": {"-> clock": 1, "V ->": "1e-12 * V", "-> u": rate},
        "t_span": [0, 100],
    }


@pytest.mark.parametrize("rate", PULSES)
def test_runs_and_both_references_find_a_pulse(rate):
    right = PULSES[rate]
    problem = pulsed(rate, right)
    result = compute(problems=problem, schemes=["MPRK43II(1/2)", "RODAS4mp"], rtol=1e-6)
    assert "message" not in result.attrs
    assert result.error_end.max() < 2e-5
    assert path_of(problem, "RODAS4mp", rtol=1e-7).y[-1, -1] == pytest.approx(2 * right, rel=1e-6)

    run, ends = read_single_run(problem, "MPE", steps=1).ensemble, Listed(np.array([0.0, 100]))
    (by_scipy,) = compute_references(run.problem, run.parameters, [ends], confirm=False)
    found = by_scipy.sampler(run.problem, run.parameters, ends)(np.array([1]))[-1].item()
    assert found == pytest.approx(2 * right, rel=1e-8)


def test_a_pulse_in_an_output():
    outputs = {
        "area": "integral(exp(-((clock + c) / 0.01)^2))",
        "top": "max(1 / (1 + ((clock + c) / 1e-3)^16))",
    }
    result = compute(problems=pulsed("0", 1) | {"outputs": outputs}, schemes="RODAS4mp", rtol=1e-7)
    np.testing.assert_allclose(
        [result.output_area.item(), result.output_top.item()], [GAUSS, 1], 1e-6
    )


@pytest.mark.parametrize(
    "rate", ["u^4 / (1 + u^4)", "u / (2 + u)^2", "u^1.5 * (1 - u/5)", "u * exp(-u)", "u / (n + u)"]
)
def test_ordinary_rates_are_not_tested(rate):
    run = read_single_run(pulsed(rate, 1), "MPE", steps=1).ensemble
    assert not may_pulse(run.problem, run.parameters).any()


@pytest.mark.parametrize("name", library())
def test_nor_is_the_library(name):
    run = read_single_run(name, "MPE", steps=1).ensemble
    assert not may_pulse(run.problem, run.parameters).any()


def test_a_mild_variant_takes_the_same_steps_beside_a_steep_one():
    rate, study = "(clock/43)^n / (1 + (clock/43)^n)^2", {"schemes": "RODAS4mp", "rtol": 1e-6}
    mixed, alone = (compute(problems=pulsed(rate, 1, n=n), **study) for n in ([2, 400], [2]))
    for name in ("n_steps", "rejected_steps", "error_end"):
        assert mixed[name][0].item() == alone[name].item()


def test_a_search_that_costs_too_much_is_announced():
    path = path_of(
        pulsed("exp(-1e9 * (1 + clock - clock))", 1), "RODAS4mp", rtol=1e-6, max_steps=200
    )
    assert path.t[-1] == 100
    assert "could not be ruled out" in path.message


def test_the_reference_says_so_too(monkeypatch):
    monkeypatch.setattr("mprk_service.references.scipy_solver.pulses._MOST_TESTS", 1)
    monkeypatch.setattr("mprk_service.integration.adaptive.runs.MOST_PULSE_RETRIES", 0)
    problem = pulsed("exp(-((clock + c) / 0.01)^2) * max(V, 0.5)", 1)  # the kink calls for SciPy
    assert (
        "In the reference of problem, a narrow"
        in compute(problems=problem, schemes="MPE", steps=4).message
    )


@pytest.mark.parametrize("max_step", [0.3, 1 / 3, 200])
def test_no_step_is_longer_than_max_step(max_step):
    t = path_of(pulsed("0.1", 1), "RODAS4mp", rtol=1e-3, max_step=max_step).t
    assert min(max_step, 30) * 0.999 < np.diff(t).max() <= max_step * (1 + 1e-12)


@pytest.mark.parametrize("factor", ["1", "max(V, 0.5)"])
def test_max_step_finds_a_pulse_that_the_search_misses(factor, monkeypatch):
    monkeypatch.setattr("mprk_service.discontinuities.sharpness.steep_slots", lambda problem: ())
    problem = pulsed(f"exp(-((clock - 43.21) / 0.01)^2) * {factor}", GAUSS)
    study = {
        "problems": problem | {"outputs": {"u": "final(u)"}},
        "schemes": "RODAS4mp",
        "rtol": 1e-7,
    }
    assert compute(**study).output_u.item() == GAUSS
    result = compute(**study, max_step=0.01)
    assert result.output_u.item() == pytest.approx(2 * GAUSS, rel=1e-6)
    assert result.error_end.item() < 1e-6


@pytest.mark.parametrize(
    ("stepping", "fault"),
    [
        ({"steps": 4, "max_step": 1}, "goes with rtol"),
        ({"rtol": 1e-3, "max_step": 0}, "above 0"),
        ({"rtol": 1e-3, "max_step": 1e-9}, "but max_steps is"),
    ],
)
def test_faults_of_max_step(stepping, fault):
    with pytest.raises(mprk.InputError, match=f"max_step: .*{fault}"):
        mprk.solve("linear", "RODAS4mp", **stepping)
