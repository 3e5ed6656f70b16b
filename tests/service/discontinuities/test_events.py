import numpy as np
import pytest

import mprk_service as mprk
from tests.helpers import assert_same_bits, compute

DOSES = [{"at": "first", "every": 12, "count": 4, "add": {"gut": 100}}]


def patient(first=1.7, events=DOSES, **more):
    return {
        "name": "patient",
        "parameters": {"first": first, "k": 0.1},
        "species": {"gut": 1, "out": 1},
        "flows": {"gut -> out": "k * gut"},
        "events": events,
        "t_span": [0, 48],
    } | more


def in_gut(t, first):
    since = np.subtract.outer(t, first + 12 * np.arange(4))
    return np.exp(-0.1 * t) + (100 * np.exp(-0.1 * since) * (since >= 0)).sum(axis=-1)


@pytest.mark.parametrize("first", [0, 1.7, 12])
@pytest.mark.parametrize("stepping", [{"steps": 400}, {"dt": 0.07}, {"rtol": 1e-8}], ids=str)
def test_the_path_holds_each_dose_from_its_time_on(stepping, first):
    path = mprk.solve(patient(first), "MPDeC(4)", **stepping)
    assert np.isin(first + 12 * np.arange(4), path.t).all()
    assert (np.diff(path.t) > 0).all()
    np.testing.assert_allclose(path[:, 0], in_gut(path.t.values, first), rtol=1e-6)


@pytest.mark.parametrize(
    "scheme", ["MPRK22(1)", "MPRK43II(1/2)", "RODAS4mp", "MPBDF3", "MPLM(3)"], ids=str
)
def test_a_dose_costs_no_order_and_is_no_drift(scheme):
    result = compute(problems=[patient([1.7, 12])], schemes=scheme, steps=[2048, 4096])
    assert (result.observed_order[:, 0, 1].fillna(4) > result.order.item() - 0.25).all()
    assert (result.error < 1e-3).all()
    assert result.n_steps[:, 0].values.tolist() == [[2052, 4100], [2048, 4096]]
    assert (result.mass_drift < 1e-12).all()
    assert "message" not in result.attrs


@pytest.mark.parametrize(
    "study",
    [{"schemes": ["MPRK22(1)", "MPLM(3)"], "steps": 48}, {"schemes": "RODAS3", "rtol": 1e-5}],
)
def test_swept_times_give_the_same_bits_as_each_alone(study):
    times = [0, 0.25, 1.5, 2, 47.5]
    together = compute(problems=[patient(times)], **study)
    for i, first in enumerate(times):
        assert_same_bits(together.isel(problem=[i]), compute(problems=[patient([first])], **study))


def test_a_fine_grid_is_judged_on_the_right_side_of_each_dose():
    events = [{"at": 0.1, "every": 0.1, "add": {"gut": 1}}]
    result = compute(
        problems=[patient(events=events, t_span=[0, 1])], schemes="RODAS3", steps=10**5
    )
    assert result.n_steps.item() == 10**5
    assert result.error.item() < 1e-10


@pytest.mark.parametrize("stepping", [{"steps": 7}, {"rtol": 1e-9}], ids=str)
def test_events_go_in_order_and_each_uses_the_values_before_it(stepping):
    events = [
        {"at": 0, "set": {"k": 0}},
        {"at": [10, 99], "set": {"gut": "3 * out", "out": "gut + t"}},
        {"at": 10, "add": {"gut": "out"}},
    ]
    path = mprk.solve(patient(events=events), "RODAS4", times=[9, 10, 48], **stepping)
    assert path.values.tolist() == [[1, 1], [14, 11], [14, 11]]


def test_a_switch_follows_a_parameter_that_an_event_sets():
    problem = {
        "parameters": {"dosed": -1, "ends": "dosed + 0.001"},
        "species": {"x": 0},
        "flows": {"-> x": "where(t < ends, 1000, 0)"},
        "events": {"at": [20, 70], "set": {"dosed": "t"}},
        "t_span": [0, 100],
    }
    path = mprk.solve(problem, "MPRK43II(1/2)", rtol=1e-6)
    assert path[-1].item() == pytest.approx(2, rel=1e-6)
    assert not path.message


@pytest.mark.parametrize("stepping", [{"steps": 10}, {"rtol": 1e-4}], ids=str)
def test_an_event_that_takes_too_much_ends_the_run(stepping):
    problem = patient(events=[{"at": 5, "add": {"gut": -2}}])
    with pytest.warns(RuntimeWarning, match="the event at t = 5 made gut negative"):
        path = mprk.solve(problem, "MPRK22(1)", **stepping)
    assert path.min() >= 0
    result = compute(problems=[problem], schemes="MPRK22(1)", **stepping)
    assert result.status.item() == 3
    assert "made gut negative" in result.message


@pytest.mark.parametrize(
    ("event", "fault"),
    [
        ({"add": {"gut": 1}}, r"events\[0\].at: is missing"),
        ({"at": 1}, "does nothing"),
        ({"at": "gut", "add": {"gut": 1}}, "at: must not depend on a species"),
        ({"at": 1, "count": 2, "add": {"gut": 1}}, "count: goes with every"),
        ({"at": 1, "every": 0, "add": {"gut": 1}}, "every: must be finite and above 0"),
        ({"at": 1, "every": 1, "count": 2.5, "add": {"gut": 1}}, "count: must be a whole number"),
        ({"at": 1, "every": 1e-9, "add": {"gut": 1}}, "MPRK_MAX_EVENTS"),
        ({"at": 1, "add": {"gutt": 1}}, "Did you mean 'gut'"),
        ({"at": 1, "add": {"gut": 1}, "set": {"gut": 1}}, "changed twice"),
    ],
)
def test_faults(event, fault):
    with pytest.raises(mprk.InputError, match=fault):
        mprk.solve(patient(events=[event]), "MPE", steps=1)


@pytest.mark.parametrize("stepping", [{"steps": 480}, {"rtol": 1e-8}], ids=str)
def test_reported_values_follow_the_state_and_the_events(stepping):
    events = [{"at": 0.3, "set": {"k": "t"}}]
    problem = patient(events=events, definitions={"flux": "k * gut"}, report=["flux", "k", "gut"])
    path = mprk.solve(problem, "RODAS4", times=[0.2, 0.3, 1.3], **stepping)
    assert path.species.values.tolist() == ["gut", "out", "flux", "k"]
    assert path.sel(species="k").values.tolist() == [0.1, 0.3, 0.3]
    right = [0.1, 0.3, 0.3] * np.exp([-0.02, -0.03, -0.33])
    np.testing.assert_allclose(path.sel(species="flux"), right, rtol=1e-7)
