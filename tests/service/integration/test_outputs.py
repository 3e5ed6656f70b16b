"""Outputs, against closed forms."""

from math import exp, log, pi

import numpy as np
import pytest

import mprk_service as mprk
from tests.helpers import assert_same_bits, compute

KA, KE, END = 1.0, 0.2, 12


def blood(t, ka=KA):
    return ka / (ka - KE) * (np.exp(-KE * t) - np.exp(-ka * t))


def patient(outputs, ka=KA, **more):
    return {
        "name": "patient",
        "parameters": {"ka": ka},
        "species": {"gut": 1, "blood": 1e-9},
        "flows": {"gut -> blood": "ka * gut", "blood ->": f"{KE} * blood"},
        "outputs": outputs,
        "t_span": [0, END],
    } | more


def values(result, names):
    return np.array([result[f"output_{name}"].squeeze().values for name in names])


WHEN, AREA = log(KA / KE) / (KA - KE), (1 - exp(-KA * END) - blood(END)) / KE
RIGHT = {
    "peak": ("max(blood)", blood(WHEN)),
    "when": ("argmax(blood)", WHEN),
    "low": ("min(1 - blood)", 1 - blood(WHEN)),
    "lowest": ("argmin(gut)", END),
    "area": ("integral(blood)", AREA),
    "mean": ("mean(ka * blood)", AREA / END),
    "left": ("final(blood + t)", blood(END) + END),
    "then": ("at(blood, 3.21 / ka)", blood(3.21)),
    "first": ("at(gut, 0)", 1),
    "last": ("at(blood, 12)", blood(END)),
}


@pytest.mark.parametrize(
    ("scheme", "stepping"),
    [("RODAS4", {"steps": 200}), ("RODAS4mp", {"rtol": 1e-8}), ("MPRK43II(1/2)", {"rtol": 1e-8})],
    ids=str,
)
def test_every_kind(scheme, stepping):
    problem = patient({name: text for name, (text, _) in RIGHT.items()})
    result = compute(problems=[problem, "linear"], schemes=scheme, **stepping)
    right = [value for _, value in RIGHT.values()]
    np.testing.assert_allclose(values(result.isel(problem=0), RIGHT), right, rtol=3e-6)
    assert np.isnan(values(result.isel(problem=1), RIGHT)).all()
    assert result.output_peak.long_name == "max(blood)"


@pytest.mark.parametrize(("scheme", "order"), [("MPRK22(1)", 2), ("RODAS3", 3), ("RODAS4", 4)])
def test_an_integral_has_the_order_of_its_scheme(scheme, order):
    problem = patient({"area": "integral(gut^2 * (1 + t))"})
    result = compute(problems=[problem], schemes=scheme, steps=[400, 800])
    errors = np.abs(result.output_area.squeeze().values - (0.75 - 6.75 * exp(-24)))
    assert np.log2(errors[0] / errors[1]) > order - 0.2


@pytest.mark.parametrize("stepping", [{"rtol": 1e-6}, {"steps": 300}], ids=str)
def test_a_stiff_species_is_as_accurate_as_its_run(stepping):
    """X follows 1 + sin(t) closely, so the rate of X is mostly the run's error."""
    problem = {
        "species": {"X": 1},
        "flows": {"-> X": "1e9 * (2 + sin(t))", "X ->": "1e9 * X"},
        "outputs": {"peak": "max(X)", "area": "integral(X)", "least": "min(X)"},
        "t_span": [0, 3],
    }
    result = compute(problems=[problem], schemes="RODAS4mp", **stepping)
    np.testing.assert_allclose(values(result, ["peak", "least"]), [3, 1], rtol=1e-5)
    unresolved = 0.005 * ("steps" in stepping)  # half of the first step, in which X leaps by 1
    assert result.output_area.item() == pytest.approx(7 - np.cos(3) - unresolved, rel=1e-5)


def test_adaptive_steps_resolve_an_output_that_the_species_do_not_need():
    problem = {
        "species": {"x": 0},
        "flows": {"-> x": 1},
        "outputs": {
            "above": "integral(where(x > pi, 1, 0))",
            "wave": "integral(sin(5 * x)^2)",
            "spike": "max(exp(-((t - 7) / 1e-3)^2))",
        },
        "t_span": [0, 10],
    }
    result = compute(problems=[problem], schemes="RODAS4", rtol=1e-7)
    right = [10 - pi, 5 - np.sin(100) / 20, 1]
    np.testing.assert_allclose(values(result, problem["outputs"]), right, rtol=1e-6)


@pytest.mark.parametrize("stepping", [{"rtol": 1e-8}, {"steps": 240}], ids=str)
def test_with_events(stepping):
    outputs = {
        "peak": "max(gut)",
        "when": "argmax(gut)",
        "then": "at(gut, 0.3)",
        "end": "final(gut)",
    }
    events = [{"at": 0.3, "add": {"gut": 5}}, {"at": END, "set": {"gut": 2}}]
    problem = patient(outputs | {"area": "integral(gut)"}, events=events)
    result = compute(problems=[problem], schemes="RODAS4", **stepping)
    top, area = 5 + exp(-0.3), 6 - exp(-END) - 5 * exp(0.3 - END)
    np.testing.assert_allclose(values(result, problem["outputs"]), [top, 0.3, top, 2, area], 1e-6)


def test_runs_of_very_different_lengths_keep_their_bits_as_lanes_are_refilled():
    rates = np.random.default_rng(1).permutation(np.geomspace(0.3, 3e3, 150)).tolist()
    study = {"schemes": "RODAS3", "rtol": 1e-6}
    together = compute(problems=[patient({"peak": "max(blood)"}, rates)], **study)
    ka = np.array(rates)
    right = blood(np.log(ka / KE) / (ka - KE), ka)
    np.testing.assert_allclose(together.output_peak.squeeze(), right, rtol=1e-5)
    for i in (0, 77, 149):
        alone = compute(problems=[patient({"peak": "max(blood)"}, [rates[i]])], **study)
        assert_same_bits(together.isel(problem=[i]), alone)


def test_a_library_problem_takes_outputs_and_an_undefined_one_is_announced():
    problem = {"name": "sir", "outputs": {"peak": "max(I)", "bad": "mean(log(-I))"}}
    result = compute(problems=[problem], schemes="RODAS4", rtol=1e-8)
    assert result.output_peak.item() == pytest.approx(0.495 - log(1.98) / 2, rel=1e-7)
    assert result.status.item() == 0
    assert "the output bad is not finite" in result.message


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ("blood", r"as in final\(blood\)"),
        ("2 * max(blood)", "must be one call"),
        ("max(blood) / 2", "Do arithmetic inside it"),
        ("maxi(blood)", "Did you mean 'max'"),
        ("max(gut, blood)", r"form max\(expression\)"),
        ("at(blood, gut)", "must not depend on a species"),
        ("at(blood, 13)", "13 is outside the time span"),
        ("max(blod)", "Did you mean 'blood'"),
    ],
)
def test_faults(text, fault):
    with pytest.raises(mprk.InputError, match=rf"outputs\.x: .*{fault}"):
        compute(problems=[patient({"x": text})], schemes="MPE", steps=1)


def adaptive_output(text):
    result = compute(problems=patient({"o": text}), schemes="RODAS4mp", rtol=1e-8)
    return result.output_o.item(), result.attrs.get("message", "")


@pytest.mark.parametrize(
    "text",
    [
        "integral(where(t > 11, 0.1 * (t - 11)^(-0.9), 0))",
        "integral(where(t < 2, 0.15 * abs(t - 1)^(-0.7), 0))",
        "integral(where(0 < t < 1, 0.1 * t^(-0.9), 0))",
        "integral(where(gut < 0.5, gut * (0.5 - gut)^(-0.8), 0))",
        "mean(1 / (t - 3.3))",
        "max(1 / (gut - 0.5))",
        "argmin(where(t > 5, -1 / sqrt(t - 5), 0))",
    ],
)
def test_a_pole_in_an_output_is_announced(text):
    assert "the output o may be" in adaptive_output(text)[1]


@pytest.mark.parametrize(
    ("text", "right"),
    [
        ("integral(where(t > 11, 1.5 * sqrt(t - 11), 0))", 1),
        ("integral(where(t > 11, -log(t - 11), 0))", 1),
        ("integral(1e7 * exp(-((t - 1) / 1e-7)^2))", pi**0.5),
        ("integral(1e5 * exp(-((t - 1) / 1e-5)^2) + sin(10 * pi * t)^2)", pi**0.5 + END / 2),
        ("integral(where(gut < 0.5, 1, 0))", END - log(2)),
        ("max(where(gut < 0.5, gut, 0))", 0.5),
        ("max(where(t > 5, 1 / t, 0))", 0.2),
        ("min(1 + sqrt(t))", 1),
    ],
)
def test_a_steep_or_jumping_output_is_right_and_raises_no_doubt(text, right):
    assert adaptive_output(text) == (pytest.approx(right, rel=2e-7), "")


def with_output(problem, text, scheme="RODAS4mp", **stepping):
    result = compute(
        problems=problem | {"outputs": {"o": text}}, schemes=scheme, reference=False, **stepping
    )
    return result.output_o.item(), result.attrs.get("message", "")


def fast_exchange(k):
    reactions = {"A <-> B": f"{k} * A - 3 * {k} * B", "B -> C": "0.01 * B"}
    return {"species": {"A": 1, "B": 0, "C": 0}, "reactions": reactions, "t_span": [0, 400]}


@pytest.mark.parametrize("k", [1e3, 1e6, 1e10, 1e14])
@pytest.mark.parametrize("scheme", ["RODAS4mp", "MPRK43II(1/2)"])
def test_an_output_that_cancels_is_right_or_announced(scheme, k):
    for kind, right in (("integral", 1 - 0.75 * exp(-1)), ("final", 0.001875 * exp(-1))):
        text = f"{kind}({k} * A - 3 * {k} * B)"
        value, message = with_output(fast_exchange(k), text, scheme, rtol=1e-7, max_steps=10**5)
        assert message or value == pytest.approx(right, rel=1e-4)
        assert not (message and k == 1e3 and scheme == "RODAS4mp")


@pytest.mark.parametrize("stepping", [{"rtol": 1e-7}, {"steps": 100}], ids=str)
def test_round_off_raises_a_doubt_unless_it_is_what_a_balance_shows(stepping):
    settled = fast_exchange(1e14) | {"species": {"A": 0.75, "B": 0.25, "C": 0}}
    assert "cancel" in with_output(settled, "mean(1e14 * A - 3e14 * B)", **stepping)[1]
    for text in ("max(abs(A + B + C - 1))", "final(A + B + C - 1)", "at(C - 0.5, 277.26)"):
        assert not with_output(fast_exchange(1), text, **stepping)[1]


@pytest.mark.parametrize("stepping", [{"rtol": 1e-7}, {"rtol": 1e-3}, {"steps": 30}], ids=str)
def test_a_positive_run_has_no_negative_output(stepping):
    reactions = {
        "CFC -> 3 Cl": "1e-25 * CFC",
        "Cl <-> ClOO": "5e6 * Cl - 1e7 * ClOO",
        "Cl ->": "0.1 * Cl",
    }
    problem = {
        "species": {"CFC": 2e9, "Cl": 1e4, "ClOO": 0},
        "reactions": reactions,
        "t_span": [0, 1200],
    }
    least = with_output(problem, "min(Cl)", **stepping)[0]
    assert least >= 0
    if "rtol" in stepping:
        assert least == pytest.approx(6e-15, rel=10 * stepping["rtol"], abs=0)
    for time in (10, 500, 600, 700):
        assert with_output(problem, f"at(2 * Cl, {time})", **stepping)[0] >= 0


def test_a_window_does_not_hide_a_peak_from_the_steps():
    problem = {"species": {"x": 0}, "flows": {"-> x": 1}, "t_span": [0, 10]}
    found = with_output(problem, "min(where(t > 4, 2 + sin(5 * x), 1e9))", rtol=1e-7)
    assert found == (pytest.approx(1, rel=1e-6), "")


def test_a_pole_on_a_time_level_is_announced():
    text = "integral(where(t > 11, 0.1 * (t - 11)^(-0.9), 0))"
    assert "the output o may be" in with_output(patient({}), text, steps=120)[1]
