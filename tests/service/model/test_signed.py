"""Species that may be negative: in schemes, references, metrics, messages and exported code."""

import json
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from mprk_service import rank, solve
from mprk_service.errors import InputError
from mprk_service.export.source import LANGUAGES, export
from mprk_service.integration.ensemble import never_stop
from mprk_service.integration.stepping import Listed
from mprk_service.references.radau.sweep import solve_in_kernel
from mprk_service.references.reference import compute_references
from mprk_service.running.solve import read_single_run
from tests.exported import load, walk
from tests.helpers import DATA, MEMBERS, RIVALS, compute, path_of, without_compiling
from tests.service.schemes.own_families import MINE
from tests.service.schemes.test_properties import decades, outcome

(EXPECTED,) = json.loads((DATA / "signed.json").read_text())
CHANNEL = EXPECTED["problem"]
DEBT = {"species": {"Q": 1}, "signed": ["Q"], "equations": {"Q": "-2 - 0.5*Q"}, "t_span": [0, 4]}
BASIN = {
    "species": {"Det": 20, "O2": 30, "NH4": 0},
    "signed": ["O2"],
    "reactions": {"Det + 6.625 O2 -> NH4": "0.08*Det"},
    "t_span": [0, 100],
}
SPRING = {
    "species": {"x": 0, "v": 1},
    "signed": ["x", "v"],
    "equations": {"x": "v", "v": "-x"},
    "t_span": [0, "3 * pi"],
}
EXCHANGE = {
    "species": {"a": 1, "b": 0.5, "s": 0.25},
    "signed": ["s"],
    "flows": {"s -> a": "1 + b^2", "a -> b": "a * exp(s)", "b -> s": "0.3 * b"},
    "t_span": [0, 1],
}
"""Closed. The signed species gives to a positive one and takes from one, and passes through 0."""


@pytest.fixture(autouse=True)
def taped(monkeypatch):
    without_compiling(monkeypatch)


def unsigned(problem):
    return {key: value for key, value in problem.items() if key != "signed"}


def test_runs_match_400_digit_arithmetic():
    stepping = EXPECTED["stepping"]
    result = compute(problems=[CHANNEL], schemes=list(EXPECTED["runs"]), **stepping)
    assert (result.min_value > 0).all()
    for i, (scheme, expected) in enumerate(EXPECTED["runs"].items()):
        y_end = path_of(CHANNEL, scheme, **stepping).y[-1]
        np.testing.assert_allclose(y_end, expected["y_end"], 1e-10, err_msg=scheme)
        np.testing.assert_allclose(result.error.isel(scheme=i), expected["error"], 1e-6)


@pytest.mark.parametrize(
    "scheme",
    [
        *("MPRK22(1)", "MPRK22(0.7)", "SSPMPRK22(0.2, 2)", "MPRK32", "MPRK43II(1/2)", "MPDeC(4)"),
        *("BBKS2", "RODAS3clip", "RODAS4mp", "RODAS4", pytest.param(MINE, id="own")),
    ],
)
@pytest.mark.filterwarnings("error")
def test_adaptive_steps_follow_a_debt(scheme):
    path = solve(DEBT, scheme, rtol=1e-6)
    np.testing.assert_allclose(path[:, 0], 5 * np.exp(-path.t / 2) - 4, atol=3e-5)
    assert path[-1, 0] == pytest.approx(-3.32332, abs=3e-5)
    assert len(path) < 3000


def test_oxygen_debt_keeps_the_nitrogen_and_is_ranked():
    result = compute(problems=[BASIN], schemes=["RODAS4mp", "MPRK22(1)"], steps=[50, 100])
    assert not result.attrs.get("message")
    assert (result.invariant_drift.sel(scheme="RODAS4mp") < 1e-14).all()
    assert (result.mass_drift < 1e-14).all()
    ranking = rank(result)
    assert ranking.scheme.iloc[0] == "RODAS4mp"
    assert (ranking.negative_runs == 0).all()
    det, oxygen, ammonium = path_of(BASIN, "RODAS4mp", steps=100).y.T
    np.testing.assert_allclose(det + ammonium, 20, 1e-14)
    assert oxygen[-1] == pytest.approx(30 - 6.625 * 20 * (1 - math.exp(-8)), rel=1e-8)


@pytest.mark.parametrize("scheme", [*MEMBERS, *RIVALS, "MPLM(4)", "RK3II(1/2)"])
def test_every_family_keeps_its_order(scheme):
    def slopes(t, y):
        a, b, s = y
        return 1 + b**2 - a * np.exp(s), a * np.exp(s) - 0.3 * b, 0.3 * b - 1 - b**2

    right = solve_ivp(slopes, (0, 1), [1, 0.5, 0.25], "DOP853", rtol=1e-13, atol=1e-14).y[:, -1]
    assert right[2] < -1
    runs = [read_single_run(EXCHANGE, scheme, steps=steps) for steps in (80, 160)]
    coarse, fine = (np.abs(run.trace().y[-1] - right).max() for run in runs)
    assert math.log2(coarse / fine) > runs[0].ensemble.method.order - 0.25


@st.composite
def systems(draw):
    """Closed. The rates stay bounded, since an unweighted flow has nothing else to hold it."""
    n = draw(st.integers(3, 5))
    index, signed = st.integers(0, n - 1), range(draw(st.integers(1, 2)))
    pairs = draw(st.sets(st.tuples(index, index).filter(lambda p: p[0] != p[1]), min_size=2))
    flows = {}
    for j, i in sorted(pairs):
        own = "1" if j in signed else f"y{j}"
        flows[f"y{j} -> y{i}"] = f"{draw(decades(-3, 3))} * {own} * (2 + tanh(y{draw(index)}))"
    species = {f"y{i}": draw(st.just(0) | decades(-10, 2)) for i in range(n)}
    species["y0"] = draw(st.floats(-10, 10))
    span = [0, 10 * draw(decades(-12, 12))]
    return {"species": species, "signed": [f"y{i}" for i in signed], "flows": flows, "t_span": span}


@pytest.mark.parametrize("scheme", [*MEMBERS[1:], *(s for s in RIVALS if "RODAS" not in s)])
@settings(max_examples=8)
@given(problem=systems())
def test_the_others_stay_positive_and_mass_is_kept(scheme, problem):
    run = read_single_run(problem, scheme, steps=10)
    result = outcome(run, taped=True)
    assert result.status[0] == 0
    assert result.metrics["min_value"][0] >= 0
    # A signed species may pass on far more than it holds, with the round-off of that.
    path = run.trace().y
    rates = run.ensemble.problem.evaluate(run.ensemble.problem.rates, 0.0, np.zeros(0), path.T)
    passed_on = (
        problem["t_span"][1] * rates[[f.origin < 2 for f in run.ensemble.problem.flows]].sum()
    )
    assert np.ptp(path.sum(axis=1)) <= 1e-14 * (np.abs(path).sum(axis=1).max() + passed_on)


@pytest.mark.parametrize("scheme", ["RODAS3mp", "RODAS4mp", "RODAS4clip"])
@pytest.mark.parametrize("dt", [1e-12, 1, 1e3, 1e12])
def test_rosenbrock_endings_guard_only_the_others(scheme, dt):
    path = path_of(BASIN | {"t_span": [0, 5 * dt]}, scheme, steps=5).y
    assert len(path) == 6
    assert (path[:, [0, 2]] >= 0).all()
    assert (path[-1, 1] < 0) == (dt >= 1)
    if scheme.endswith("mp"):
        np.testing.assert_allclose(path @ [1, 1, 7.625], 50, 1e-12)


def test_a_stiff_signed_species_needs_few_rosenbrock_steps():
    problem = DEBT | {"equations": {"Q": "-1e8 * (Q - cos(t))"}}
    path = solve(problem, "RODAS4mp", rtol=1e-6)
    np.testing.assert_allclose(path[:, 0], np.cos(path.t), atol=1e-5)
    assert len(path) < 500


def test_a_rate_between_signed_species_may_have_either_sign():
    problem = {"species": {"V": -1}, "signed": "V", "flows": {"V ->": "V"}, "t_span": [0, 1]}
    assert solve(problem, "MPDeC(4)", steps=50)[-1, 0] == pytest.approx(-1 / math.e, rel=1e-7)


def test_a_net_rate_is_split_for_either_sign_of_a_species():
    problem = SPRING | {"species": {"x": 0, "v": 1, "A": 1}}
    problem["equations"] = SPRING["equations"] | {"A": "v * A"}
    path = solve(problem, "MPRK43II(1/2)", steps=1000)
    np.testing.assert_allclose(path.sel(species="A"), np.exp(np.sin(path.t)), rtol=1e-5)


@pytest.mark.parametrize("confirm", [True, False], ids=["Radau", "SciPy"])
@pytest.mark.parametrize(
    ("problem", "right"),
    [
        (DEBT, lambda t: [5 * np.exp(-t / 2) - 4]),
        (SPRING, lambda t: [np.sin(t), np.cos(t)]),
        (DEBT | {"species": {"Q": -1}, "equations": {"Q": "-9 * Q"}}, lambda t: [-np.exp(-9 * t)]),
        (
            DEBT | {"species": {"Q": -1, "A": 1}, "equations": {"Q": "-Q", "A": "-sqrt(A) / 4"}},
            lambda t: [-np.exp(-t), (1 - t / 8) ** 2],
        ),
        (
            DEBT | {"equations": {"Q": "-Q"}, "events": [{"at": 1.01, "set": {"Q": -3}}]},
            lambda t: [np.where(t < 1.01, np.exp(-t), -3 * np.exp(1.01 - t))],
        ),
    ],
    ids=["debt", "ends at 0", "decays", "beside a root", "event"],
)
def test_references_match_closed_forms(problem, right, confirm):
    run = read_single_run(problem, "MPE", steps=1).ensemble
    times = Listed(np.linspace(*run.problem.t_span, 41))
    if confirm:
        sure, confirmed = solve_in_kernel(run.problem, run.parameters, [times], never_stop)
        assert sure
        assert confirmed
    (found,) = compute_references(run.problem, run.parameters, [times], confirm=confirm)
    assert found.errors[0] < 1e-9
    values = found.sampler(run.problem, run.parameters, times)(np.arange(41))[:, 0]
    np.testing.assert_allclose(values, right(times.values), rtol=0, atol=1e-10)


@pytest.mark.parametrize("stepping", [{"steps": 400}, {"rtol": 1e-6}], ids=str)
@pytest.mark.parametrize("more", [{}, {"exact": {"x": "sin(t)", "v": "cos(t)"}}], ids=["", "exact"])
def test_errors_and_outputs_of_a_species_that_ends_at_zero(stepping, more):
    outputs = {"low": "min(x)", "area": "integral(x)", "late": "at(x, 4)"}
    problem = SPRING | more | {"outputs": outputs}
    result = compute(problems=[problem], schemes=["MPRK43II(1/2)"], **stepping).squeeze()
    assert not result.attrs.get("message")
    path = path_of(problem, "MPRK43II(1/2)", **stepping)
    assert result.error_end == pytest.approx(np.abs(path.y[-1] - [0, -1]).max(), rel=1e-3)
    assert result.error < 1e-4
    assert np.isnan(result.min_value)
    found = [result[f"output_{name}"] for name in outputs]
    np.testing.assert_allclose(found, [-1, 2, math.sin(4)], rtol=1e-4)


def test_a_total_that_cancels_is_measured_against_its_parts():
    problem = EXCHANGE | {"species": {"a": 0.1, "b": 0.2, "s": -0.3}, "invariants": ["a + b + s"]}
    result = compute(problems=[problem], schemes=["MPRK22(1)", "MPBDF3", "PE"], steps=50).squeeze()
    for drift in (result.mass_drift, result.invariant_drift):
        assert (drift[:2] < 1e-14).all()
        assert drift[2] > 1e-4


def test_a_pulse_at_zero_is_not_missed():
    problem = {
        "species": {"V": -1, "A": 1},
        "signed": ["V"],
        "flows": {"-> V": 1, "-> A": "1e4 / (1 + (1e4 * V)^8)"},
        "t_span": [0, 2.3],
    }
    path = solve(problem, "RODAS4mp", rtol=1e-6, check=False)
    assert path[-1, 1] == pytest.approx(1 + math.pi / 4 / math.sin(math.pi / 8), rel=1e-4)


def test_messages_offer_signed():
    with pytest.raises(InputError, match=r"is -2.*signed: \[V\]"):
        solve(unsigned(CHANNEL), "MPE", steps=4)
    with pytest.warns(RuntimeWarning, match=r"signed: \[Q\]"):
        solve(unsigned(DEBT), "MPE", steps=4)
    result = compute(problems=[unsigned(BASIN)], schemes=["MPE"], steps=4)
    assert "signed: [O2]" in result.attrs["message"]
    emptied = unsigned(DEBT) | {"equations": {"Q": 0}, "events": [{"at": 1, "add": {"Q": -2}}]}
    assert "signed: [Q]" in path_of(emptied, "MPE", steps=4).message
    assert path_of(emptied | {"signed": ["Q"]}, "MPE", steps=4).y[-1] == -1
    with pytest.raises(InputError, match=r"signed\[0\].*'O3' is not a species"):
        solve(BASIN | {"signed": ["O3"]}, "MPE", steps=4)


def test_an_older_problem_may_call_anything_signed():
    problem = {"species": {"signed": 1}, "flows": {"signed ->": "signed"}, "t_span": [0, 1]}
    assert solve(problem, "MPE", steps=1)[-1, 0] == 0.5


@pytest.mark.parametrize("ending", LANGUAGES)
@pytest.mark.parametrize("scheme", ["MPRK43II(1/2)", "BBKS2", "RODAS3mp"])
def test_exported_steps_take_and_give_negative_values(tmp_path, ending, scheme):
    run, file = read_single_run(CHANNEL, scheme, steps=24), tmp_path / f"step.{ending}"
    file.write_text(export(run, ending))
    step, _ = load(file)
    np.testing.assert_allclose(walk(step, run), run.trace().y, rtol=1e-11)
    y = np.array([-1.0, 1, 1])
    step(0.0, 0.1, np.zeros(0), y)
    assert np.isnan(y).all()
