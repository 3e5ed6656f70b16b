"""Studies of problems that have events with `when`: their errors, metrics, outputs and sweeps."""

from math import log

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import mprk_service as mprk
from mprk_service.errors import InputError
from tests.helpers import compute, without_compiling

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

REFILLED = {
    "species": {"X": 6},
    "parameters": {"k": 0.5},
    "equations": {"X": "-k * X"},
    "events": [{"when": "X <= 1", "add": {"X": 5}}],
    "t_span": [0, 10],
}
DIVIDING = {
    "species": {"m": 1},
    "equations": {"m": "log(2) * m"},
    "events": [{"when": "m >= 2", "set": {"m": "m / 2"}}],
    "t_span": [0, 8],
}
"""It divides on time levels, and at the very end."""


@pytest.fixture
def _from_tapes(monkeypatch):
    without_compiling(monkeypatch)


def test_the_refilled_decay_ends_at_its_closed_form():
    path = mprk.solve(REFILLED, "MPRK43II(1/2)", rtol=1e-9)
    assert path.values[-1, 0] == pytest.approx(1.455397, abs=5e-7)


@pytest.mark.usefixtures("_from_tapes")
@pytest.mark.parametrize("problem", [REFILLED, DIVIDING], ids=["refilled", "dividing"])
@pytest.mark.parametrize(
    ("scheme", "order"),
    [("MPE", 1), ("MPRK43II(1/2)", 3), ("RODAS4mp", 4), ("MPLM(3)", 3), ("BBKS2", 2)],
)
def test_an_event_costs_no_order(problem, scheme, order):
    result = compute(problems=problem, schemes=scheme, steps=[512, 1024, 2048])
    for metric in ("error", "error_max", "error_end"):
        errors = result[metric].values.ravel()
        assert np.log2(errors[0] / errors[2]) / 2 > order - 0.25, metric
    assert result.reference_error.max() < 1e-10
    assert not result.attrs.get("message")


@pytest.mark.usefixtures("_from_tapes")
@pytest.mark.parametrize("problem", [REFILLED, DIVIDING], ids=["refilled", "dividing"])
def test_adaptive_runs_are_not_blamed_for_the_whole_jump(problem):
    result = compute(problems=problem, schemes=["MPRK43II(1/2)", "RODAS4mp"], rtol=[1e-4, 1e-7])
    assert (result.error_max < 100 * result.rtol).all()
    assert (result.error_end < 100 * result.rtol).all()
    assert not result.attrs.get("message")
    for scheme in ("MPRK43II(1/2)", "RODAS4mp"):
        assert not mprk.solve(problem, scheme, rtol=1e-6).attrs["message"]


@pytest.mark.usefixtures("_from_tapes")
def test_a_reference_from_scipy_has_no_value_between_the_sides_of_a_jump():
    emptied = {"equations": {"X": -1}, "events": {"when": "X < 0", "add": {"X": 3}}}
    problem = REFILLED | emptied | {"species": {"X": 1.1}}
    assert compute(problems=problem, schemes="RODAS4mp", rtol=1e-6).error_max.item() < 1e-9


@pytest.mark.usefixtures("_from_tapes")
def test_a_run_that_misses_an_event_is_far_off():
    # MPE is too slow to reach the threshold in time.
    late = REFILLED | {"events": [{"when": "X <= 1 and t < 3.6", "add": {"X": 50}}]}
    assert compute(problems=late, schemes="MPE", steps=50).error_max.item() > 0.3


@pytest.mark.usefixtures("_from_tapes")
def test_a_condition_that_never_holds_changes_no_bit():
    plain = {"species": {"A": 1, "B": 0, "C": 0}, "flows": {"A -> B": "A", "B -> C": "B"}}
    plain |= {"t_span": [0, 5]}
    for scheme in ("RODAS4mp", "MPBDF3"):
        first = mprk.solve(plain, scheme, steps=64)
        event = {"when": f"B > {first.sel(species='B').max().item() + 4e-4}", "set": {"B": 0}}
        second = mprk.solve(plain | {"events": event}, scheme, steps=64)
        np.testing.assert_array_equal(first, second)


@pytest.mark.usefixtures("_from_tapes")
@pytest.mark.parametrize("stepping", [{"steps": 400}, {"rtol": 1e-8}], ids=str)
def test_what_is_measured_is_right_across_events(stepping):
    problem = {
        "species": {"X": 6, "waste": 1},
        "parameters": {"doses": 0},
        "flows": {"X -> waste": "0.5 * X"},
        "events": [{"when": "X <= 1", "add": {"X": 5, "doses": 1}, "set": {"waste": 1e-9}}],
        "outputs": {"area": "integral(X)", "low": "min(X)", "high": "max(X * doses)"}
        | {"at": "argmax(X * doses)", "doses": "final(doses)", "later": "at(X, 3.59)"},
        "report": ["doses"],
        "t_span": [0, 10],
    }
    period, times = 2 * log(6), np.array([3.58, 3.59, 10])
    right = 6 * np.exp(-0.5 * (times % period))
    save = {"times": times.tolist(), "species": ["X"]}
    result = compute(problems=problem, schemes="RODAS4mp", save=save, **stepping)
    outputs = {"area": 2 * (16 - right[-1]), "low": 1, "high": 12, "at": 2 * period, "doses": 2}
    for name, value in (outputs | {"later": right[1]}).items():
        assert result[f"output_{name}"].item() == pytest.approx(value, rel=1e-6), name
    assert result.mass_drift.item() < 1e-13
    assert result.min_value.item() == 1e-9
    np.testing.assert_allclose(result.state.sel(species="X").values.ravel(), right, rtol=1e-6)
    np.testing.assert_allclose(result.reference_state.sel(species="X").values.ravel(), right, 1e-10)
    path = mprk.solve(problem, "RODAS4mp", **stepping)
    np.testing.assert_array_equal(path.sel(species="doses"), (path.t + 1e-6) // period)


@pytest.mark.parametrize("stepping", [{"steps": 50}, {"rtol": 1e-5}], ids=str)
def test_each_lane_fires_at_its_own_times_with_the_bits_that_it_has_alone(stepping):
    def swept(rates):
        events = [*REFILLED["events"], {"at": "3 / k", "add": {"X": 1}}]
        problem = REFILLED | {"parameters": {"k": rates}, "outputs": {"area": "integral(X)"}}
        return compute(problems=problem | {"events": events}, schemes="MPRK43II(1/2)", **stepping)

    rates = np.linspace(0.1, 3, 41).tolist()
    many, few = swept(rates), swept([rates[7], rates[40]])
    assert len(np.unique(many.n_steps)) > 10
    for name in ("output_area", "n_steps", "error", "error_max"):
        np.testing.assert_array_equal(many[name].values[[7, 40]], few[name].values, name)


@pytest.mark.usefixtures("_from_tapes")
def test_a_harvested_prey_agrees_with_solve_ivp():
    def slopes(t, y):
        return y[0] * (1.1 - 0.4 * y[1]), y[1] * (0.1 * y[0] - 0.4)

    def is_plenty(t, y):
        return y[0] - 9

    is_plenty.terminal, is_plenty.direction = True, 1
    t, y, harvests = 0.0, [5, 1], 0
    while True:
        leg = solve_ivp(slopes, (t, 60), y, "DOP853", events=is_plenty, rtol=1e-12, atol=1e-14)
        t, y = leg.t[-1], leg.y[:, -1]
        if not leg.status:
            break
        y, harvests = y * (0.2, 1), harvests + 1
    problem = {
        "species": {"N": 5, "P": 1},
        "equations": {"N": "N * (1.1 - 0.4 * P)", "P": "P * (0.1 * N - 0.4)"},
        "events": {"when": "N > 9", "set": {"N": "0.2 * N"}},
        "t_span": [0, 60],
    }
    assert harvests > 3
    np.testing.assert_allclose(mprk.solve(problem, "RODAS4mp", rtol=1e-9)[-1], y, rtol=1e-6)


@pytest.mark.usefixtures("_from_tapes")
def test_endless_firing_in_one_variant_spoils_no_other():
    events = [{"when": "X <= 1", "add": {"X": "dose"}, "set": {"dose": "share * dose"}}]
    problem = REFILLED | {"parameters": {"k": 0.5, "dose": 1, "share": [0.5, 1]}, "events": events}
    result = compute(problems=problem, schemes="MPRK22(1)", steps=100)
    assert result.status.values.ravel().tolist() == [4, 0]
    end = 2 * log(6) + 2 * sum(log(1 + 0.5**i) for i in range(60))
    assert f"at t = {end:.3g}" in result.attrs["message"]


@pytest.mark.parametrize(
    ("events", "fault"),
    [
        ([{"when": "X"}], r"events\[0\].when: .* a condition is needed"),
        ([{"when": "X < 1", "every": 2}], "every: cannot stand beside when"),
        ([{"at": 1, "delay": 2}], "delay: goes with when"),
        ([{"at": "t == 12"}], "write when in place of at"),
        ([{"when": "X < 1", "persistent": "maybe"}], "persistent: must be true or false"),
        ([{"when": "X < 1", "values_from": "start"}], "values_from: unknown"),
        ([{"when": "X < 1", "count": 0.5}], "count: must be a whole number"),
        ([{"when": "X < 1", "set": {"k": 2}}, {"at": "k"}], r"events\[1\].at: .*when: t >= k"),
    ],
)
def test_a_fault_names_its_key(events, fault):
    problem = REFILLED | {"events": [{"add": {"X": 1}} | event for event in events]}
    with pytest.raises(InputError, match=fault):
        mprk.solve(problem, "MPE", steps=1)
