"""Times that differ by round-off are one instant, and times follow what events set."""

from math import exp

import numpy as np
import pytest

import mprk_service as mprk
from tests.helpers import compute
from tests.service.frontend.formats.sbml.files import event, sbml, species

TIGHT = {"schemes": "RODAS4mp", "rtol": 1e-7}


def dosed(rate, events, end, **more):
    equations = {"A": f"-{rate} * A"}
    return {
        "species": {"A": 0},
        "equations": equations,
        "events": events,
        "t_span": [0, end],
    } | more


def after_doses(rate, times, t, amount=100):
    return sum(amount * exp(-rate * (t - at)) for at in times)


def output(problem, text, **stepping):
    study = {"schemes": "RODAS4mp"} | (stepping or TIGHT)
    result = compute(problems=problem | {"outputs": {"o": text}}, **study)
    return result.output_o.item(), result.attrs.get("message", "")


TWICE_A_DAY = dosed(0.05, [{"at": 0, "every": 12, "add": {"A": 100}}], 30, parameters={"on": 12})
TROUGH, PEAK = after_doses(0.05, [0, 12], 24), after_doses(0.05, [0, 12], 12)


@pytest.mark.parametrize("stepping", [{"steps": 2000}, {"steps": 77}, {"rtol": 1e-7}], ids=str)
@pytest.mark.parametrize(
    ("text", "right"),
    [
        ("min(where(12 <= t < 24, A, 1e9))", TROUGH),
        ("min(where(12 < t <= 24, A, 1e9))", TROUGH),
        ("min(where(floor(t / 12) == 1, A, 1e9))", TROUGH),
        ("max(where(12 <= t < 24, A, 0))", PEAK),
        ("max(where(12 <= t <= 24, A, 0))", TROUGH + 100),
        ("max(where(t == on, A, 0))", PEAK),
        ("argmin(where(on <= t < 2 * on, A, 1e9))", 24),
        ("integral(where(12 <= t < 24, A, 0))", (PEAK - TROUGH) / 0.05),
        ("at(where(t <= 12, A, 0), 12)", PEAK),
        ("at(where(t > 12, A, 1), 12)", 1),
        ("at(where(t <= 12, A, 0), 12.000000000000002)", PEAK),
        ("at(where(mod(t, 3 * 0.1) < 0.1, A, 0), 12)", PEAK),
    ],
)
def test_a_window_that_opens_at_a_dose(text, right, stepping):
    assert output(TWICE_A_DAY, text, **stepping) == (pytest.approx(right, rel=1e-6), "")


def test_a_window_that_follows_what_an_event_sets():
    events = [*TWICE_A_DAY["events"], {"at": 1, "set": {"on": 12}}]
    problem = TWICE_A_DAY | {"events": events, "parameters": {"on": 99}}
    found = output(problem, "min(where(on <= t < 2 * on, A, 1e9))")
    assert found == (pytest.approx(TROUGH, rel=1e-6), "")


@pytest.mark.parametrize("stepping", [{"steps": 75}, {"rtol": 1e-7}], ids=str)
@pytest.mark.parametrize(
    "window", ["0.3 <= t < 0.4", "3 * 0.1 <= t < 0.7 - 0.3", "3 <= t / 0.1 < 4"]
)
def test_one_instant_that_is_rounded_in_two_ways(window, stepping):
    problem = dosed(0.5, [{"at": 0, "every": 0.1, "add": {"A": 10}}], 0.75)
    for text, t in ((f"min(where({window}, A, 1e9))", 0.4), (f"max(where({window}, A, 0))", 0.3)):
        right = after_doses(0.5, [0, 0.1, 0.2, 0.3], t, 10)
        assert output(problem, text, **stepping) == (pytest.approx(right, rel=1e-6), "")


def test_a_value_at_a_single_instant_needs_no_event():
    problem = {"species": {"A": 1}, "equations": {"A": "-A"}, "t_span": [0, 2]}
    assert output(problem, "max(where(t == 1, A, 0))") == (pytest.approx(exp(-1), rel=1e-6), "")


@pytest.mark.parametrize("stepping", [{"steps": 3}, {"rtol": 1e-6}], ids=str)
@pytest.mark.parametrize("end", [0.3, 0.1 + 0.2, 1])
def test_events_at_one_instant_go_in_the_order_written(end, stepping):
    events = [
        {"at": "0.1 + 0.2", "set": {"A": "where(t > 0.3, 50, 5)"}},
        {"at": 0.3, "set": {"A": "2 * A"}},
        {"at": "0.7 - 0.4", "add": {"A": 1}},
    ]
    times = [0.7 - 0.4, 0.3]
    path = mprk.solve(dosed(0, events, end), "RODAS4mp", times=times, **stepping)
    assert (path.t.values.tolist(), path.values.ravel().tolist()) == (times, [11, 11])
    assert not path.message


def test_sbml_priorities_meet_despite_round_off():
    late = event("time >= 0.1", {"A": "A + 10"}, delay=0.2, priority=2, held=False)
    text = sbml(species("A", 1), event("time >= 0.3", {"A": "2 * A"}, priority=1, held=False), late)
    assert mprk.solve({"sbml": text}, "RODAS4mp", rtol=1e-6, t_end=1)[-1].item() == 22


def test_an_event_just_after_an_instant():
    events = [{"after": 1, "add": {"A": 1}}, {"at": 1, "set": {"A": 5}}]
    path = mprk.solve(dosed(0, events, 2), "RODAS4mp", rtol=1e-6, times=[1, 2])
    assert path.values.ravel().tolist() == [5, 6]


DOSE = {"add": {"A": 100}}
MOVING = {
    "interval": (
        [{"at": 40, "set": {"tau": 12}}, {"at": 0, "every": "tau"} | DOSE],
        [0, 24, 48, 60, 72, 84, 96],
    ),
    "own interval": ([{"at": 0, "every": "tau", "set": {"tau": "2 * tau"}} | DOSE], [0, 24, 72]),
    "interval in t": ([{"at": 10, "every": "t / 2 + 5"} | DOSE], [10, 20, 35, 57.5, 91.25]),
    "before the start": (
        [{"at": 40, "set": {"tau": 30}}, {"at": -50, "every": "tau"} | DOSE],
        [22, 46, 76],
    ),
    "count": (
        [{"at": 30, "set": {"tau": 4}}, {"at": 0, "every": 25, "count": "tau / 2"} | DOSE],
        [0, 25],
    ),
    "times": ([{"at": 30, "set": {"tau": 3}}, {"at": ["tau", "70 + tau"]} | DOSE], [24, 73]),
    "from beyond the end": ([{"at": 5, "set": {"tau": 9}}, {"at": "10 * tau"} | DOSE], [90]),
    "to now": ([{"at": "tau"} | DOSE, {"at": 9, "set": {"tau": "t"}}], [9]),
}


@pytest.mark.parametrize("stepping", [{"steps": 400}, {"rtol": 1e-8}], ids=str)
@pytest.mark.parametrize("case", MOVING)
def test_times_follow_what_events_set(case, stepping):
    events, times = MOVING[case]
    problem = dosed(0.1, events, 100, parameters={"tau": 24})
    assert output(problem, "final(A)", **stepping) == (
        pytest.approx(after_doses(0.1, times, 100), rel=1e-6),
        "",
    )


def test_each_variant_has_its_own_times_and_its_reference_follows_them():
    events = [
        {"at": 20, "set": {"lag": "3 * lag", "F": 0.5}},
        {"at": ["lag", "24 + lag"], "add": {"A": "100 * F"}},
    ]
    problem = dosed(
        0.3, events, 30, parameters={"lag": [1, 1.5, 4], "F": 1}, outputs={"o": "final(A)"}
    )
    result = compute(problems=problem, **TIGHT)
    right = [
        100 * exp(-0.3 * (30 - lag)) + 50 * exp(-0.3 * (6 - 3 * lag)) * (lag <= 2)
        for lag in (1, 1.5, 4)
    ]
    np.testing.assert_allclose(result.output_o.squeeze(), right, rtol=1e-6)
    assert result.error_end.max() < 1e-6


@pytest.mark.parametrize(
    ("when", "to", "said"), [(20, 5, "does not fire"), (30, 50, "not fire again")]
)
def test_a_time_that_moves_across_the_present_is_announced(when, to, said):
    problem = dosed(
        0.1, [{"at": when, "set": {"tau": to}}, {"at": "tau"} | DOSE], 100, parameters={"tau": 24}
    )
    assert said in output(problem, "final(A)")[1]
    with pytest.warns(RuntimeWarning, match=said):
        mprk.solve(problem, "MPE", steps=4)


@pytest.mark.parametrize(
    ("events", "fault"),
    [
        ([{"at": "t == 12"}], r"events\[0\].at: .* is a condition.*as in at: 12"),
        ([{"at": [1, "t > 3 and t < 5"]}], "is a condition"),
        ([{"at": 0, "every": "mod(t, 12) == 0"}], "every: .* is a condition"),
        ([{"at": 1, "after": 2}], "Keep one"),
        ([{"at": 0, "every": "tau", "set": {"tau": "tau - 12"}}], "every: .* is 0 at t = 36"),
        ([{"at": 0, "every": "tau", "set": {"tau": "tau / 2"}}], "every: must stay"),
        (
            [{"at": 0, "set": {"tau": "A"}}, {"at": "tau"}],
            r"events\[1\].at: .*'tau'.* from a species",
        ),
    ],
)
def test_faults(events, fault):
    problem = dosed(0.1, [each | DOSE for each in events], 100, parameters={"tau": 24})
    with pytest.raises(mprk.InputError, match=fault):
        mprk.solve(problem, "MPE", steps=1)


def infused(changes, rate="R"):
    events = [{"at": at, "add": {"R": change}} for at, change in changes]
    flows = {"-> A": rate, "A ->": "0.1 * A"}
    return {
        "parameters": {"R": 0},
        "species": {"A": 0},
        "flows": flows,
        "events": events,
        "t_span": [0, 24],
    }


@pytest.mark.parametrize(
    "changes",
    [
        [(0, 0.3), (1, 0.6), (6, -0.6), (10, -0.3)],
        [(0, 1e4), (1, 0.1), (2, -1e4), (3, -0.1)],
        [*((k / 10, 0.1) for k in range(30)), (5, -3)],
        [(0, 1), (1, 1e-12), (2, -1)],
    ],
)
def test_infusions_that_end(changes):
    right = sum(10 * change * (1 - exp(-0.1 * (24 - at))) for at, change in changes)
    path = mprk.solve(infused(changes) | {"report": "R"}, "RODAS4mp", rtol=1e-8)
    assert path[-1, 0].item() == pytest.approx(right, rel=1e-6)
    assert path[-1, 1].item() == pytest.approx(
        round(sum(c for _, c in changes), 12) * (len(changes) == 3), rel=1e-3, abs=0
    )
    assert not path.message


def test_infusions_that_are_written_as_steps():
    steps = "0.3 * (t >= 0) + 0.6 * (t >= 1) - 0.6 * (t >= 6) - {} * (t >= 10)"
    path = mprk.solve(infused([], steps.format(0.3)), "RODAS4mp", rtol=1e-8)
    assert (path[-1].item(), path.message) == (pytest.approx(0.857877, rel=1e-5), "")
    with pytest.warns(RuntimeWarning, match="turned negative"):
        mprk.solve(infused([], steps.format(0.3000001)), "RODAS4mp", rtol=1e-8, check=False)
