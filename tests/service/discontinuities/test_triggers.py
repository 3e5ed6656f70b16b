"""Events with `when`: where they fire, and in which order, judged by closed forms."""

from math import asin, exp, log, pi

import numpy as np
import pytest

import mprk_service as mprk
from mprk_service.integration.stepping import Listed
from mprk_service.references.reference import compute_references
from mprk_service.running.solve import read_single_run
from tests.helpers import without_compiling

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

WAYS = {"adaptive": 1e-6, "fixed": 1e-4, "radau": 1e-9, "scipy": 1e-9}
"""Each loop that follows the rules, and how accurate it is on these problems."""


@pytest.fixture(autouse=True)
def _from_tapes(monkeypatch):
    without_compiling(monkeypatch)


def model(equations, events, end=10, **species):
    """The species `n` and `at` are there for events to count with, and to note the time."""
    return {
        "species": {"n": 0, "at": 0} | species,
        "equations": {"n": 0, "at": 0} | equations,
        "events": events,
        "t_span": [0, end],
    }


def counting(condition, **more):
    return {"when": condition, "add": {"n": 1}, "set": {"at": "t"}} | more


def states(problem, way, times=None):
    """By species, the values at these times, or at the end."""
    wanted = np.array(times or problem["t_span"][1:], dtype=float)
    if way in ("adaptive", "fixed"):
        stepping = {"rtol": 1e-9} if way == "adaptive" else {"steps": 200}
        y = mprk.solve(problem, "RODAS4mp", times=wanted, check=False, **stepping).values.T
    else:
        run, listed = read_single_run(problem, "MPE", steps=1).ensemble, Listed(np.r_[0, wanted])
        (found,) = compute_references(run.problem, run.parameters, [listed], confirm=way == "radau")
        assert not found.failures
        assert found.errors[0] < 1e-8
        levels = 1 + np.arange(len(wanted))
        y = found.sampler(run.problem, run.parameters, listed)(levels)[:, 0]
    names = [*problem["species"], *problem.get("report", ())]
    return dict(zip(names, y if times else y[:, 0], strict=False))


def ball(bounce=0.8, floor=0, condition="h <= floor", end=3):
    event = {"when": condition, "add": {"n": 1}, "set": {"v": f"-{bounce} * v", "at": "t"}}
    problem = model({"h": "v", "v": -10}, [event], end, h=5 + floor, v=0)
    return problem | {"signed": ["h", "v"], "parameters": {"floor": floor}}


def decay(*events, **more):
    return model({"X": "-0.5 * X"}, list(events), X=6) | more


def clock(*events, **parameters):
    return model({"X": 1}, list(events), X=0) | {"parameters": parameters}


def wave(*events):
    problem = model({"X": "Y", "Y": "-X"}, list(events), X=0, Y=1)
    return problem | {"signed": ["X", "Y"]}


REFILL = 2 * log(6)
REFILLED = {"X": 6 * exp(-0.5 * (10 - 2 * REFILL))}
CASES = {
    "at most": (decay({"when": "X <= 1", "add": {"X": 5}}), REFILLED),
    "below": (decay({"when": "X < 1", "add": {"X": 5}}), REFILLED),
    "equal": (decay({"when": "X == 1", "add": {"X": 5}}), REFILLED),
    "count": (decay({"when": "X < 1", "add": {"X": 5}, "count": 1}), {"X": 36 * exp(-5)}),
    "at the start": (decay(counting("X > 1")), {"n": 1, "at": 0}),
    "not at the start": (decay(counting("X > 1", at_start=False)), {"n": 0}),
    "from the edge": (clock(counting("X > 0", at_start=False)), {"n": 1, "at": 0}),
    "from rest on the edge": (
        model({"X": 1, "Y": "X"}, [counting("Y > 0")], X=0, Y=0),
        {"n": 1, "at": 0},
    ),
    "never reached": (
        model({"X": "50 * (1 - X)"}, [counting("X >= 1 + 1e-7")], X=0),
        {"n": 0},
    ),
    "rests on the edge": (
        model({"X": "k + Y - X", "Y": "k + X - Y"}, [], X=0, Y=0)
        | {"parameters": {"k": 0.3}}
        | {"events": [counting("X + Y >= 1.4"), {"when": "X + Y >= 1.4", "set": {"k": 0}}]},
        {"n": 1, "at": 7 / 3, "X": 0.7},
    ),
    "runs empty": (
        model({"X": -1}, [{"when": "X < 0", "add": {"X": 3, "n": 1}}], X=1.1),
        {"n": 3},
    ),
    "narrow window": (clock(counting("3.01 < X < 3.010001")), {"n": 1, "at": 3.01}),
    "brief peak": (wave(counting("X > 0.9999")), {"n": 2, "at": 2 * pi + asin(0.9999)}),
    "brief in time": (
        decay(counting("exp(-((t - 4.321) / 1e-4)^2) > exp(-1)")),
        {"n": 1, "at": 4.3209},
    ),
    "sine": (
        decay(counting("sin(90 * t) > 0.5 and t < 1")),
        {"n": 15, "at": (28 + 1 / 6) * pi / 90},
    ),
    "mod": (decay(counting("mod(t, 0.7) == 0")), {"n": 15, "at": 9.8}),
    "mod at the end": (decay(counting("mod(t, 2) < 1")), {"n": 6, "at": 10}),
    "floor": (decay(counting("floor(X) == 2")), {"n": 1, "at": 2 * log(2)}),
    "table": (
        clock(counting("f(X) > 3")) | {"tables": {"f": {"x": [0, 2, 4], "y": [0, 4, 0]}}},
        {"n": 1, "at": 1.5},
    ),
    "from NaN": (clock(counting("sqrt(X - 2.01) > 1")), {"n": 1, "at": 3.01}),
    "through a pole": (clock(counting("1 / (X - 2.01) == 0.25")), {"n": 1, "at": 6.01}),
    "moving time": (
        decay({"when": "t >= due", "add": {"due": "1 + n", "n": 1}}, parameters={"due": 1}),
        {"n": 4},
    ),
    "ball": (ball(), {"n": 2, "at": 2.6, "v": 6.4 - 4}),
    "ball below": (ball(condition="h < floor", floor=1), {"n": 2, "at": 2.6, "v": 6.4 - 4}),
    "chain": (
        clock(
            counting("b == 1"),
            {"when": "a > 0", "set": {"b": 1}},
            {"at": 3, "set": {"a": 1}},
            a=0,
            b=0,
        ),
        {"n": 1, "at": 3},
    ),
    "priority": (
        clock(
            {"when": "X >= 2", "set": {"n": "10 * n + 1"}, "priority": -1},
            {"when": "t >= 2", "set": {"n": "10 * n + 2"}},
            {"at": 2, "set": {"n": "10 * n + 3"}},
            {"when": "t >= 2", "set": {"n": "10 * n + 4"}, "priority": "5 - n"},
            {"when": "t >= 2", "set": {"n": "10 * n + 9"}, "priority": 6},
        ),
        {"n": 92314},
    ),
    "cancelled at once": (
        clock(
            counting("X > 2 and a == 0", persistent=False),
            {"when": "X > 2 and a == 0", "add": {"n": 10}},
            {"when": "X > 2", "set": {"a": 1}, "priority": 1},
            a=0,
        ),
        {"n": 10},
    ),
    "delay": (decay(counting("X < 3", delay="X")), {"n": 1, "at": 2 * log(2) + 3}),
    "cancelled later": (wave(counting("X > 0.5", delay=2.2, persistent=False)), {"n": 0}),
    "several pending": (
        clock(
            {"when": "mod(t, 1) == 0", "count": 4, "delay": "9 - 2 * t", "values_from": "trigger"}
            | {"add": {"at": "X"}, "set": {"n": "X + 1"}}
        ),
        {"at": 0 + 1 + 2 + 3, "n": 1},
    ),
    "values from the trigger": (
        clock(
            {"when": "t >= 2", "set": {"a": "b"}, "values_from": "trigger"},
            {"when": "t >= 2", "set": {"b": "a"}, "values_from": "trigger"},
            {"at": 3, "set": {"n": "10 * a + b"}},
            a=1,
            b=2,
        ),
        {"n": 21},
    ),
    "takes all": (
        model({"X": "0.3 * X + 1"}, [{"when": "X >= 1", "add": {"X": -1, "n": 1}}], X=0),
        {"n": 11},
    ),
}


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("case", CASES)
def test_every_loop_gives_the_closed_form(case, way):
    problem, right = CASES[case]
    found = states(problem, way)
    assert {name: found[name] for name in right} == pytest.approx(right, rel=WAYS[way], abs=1e-9)


@pytest.mark.parametrize("way", WAYS)
def test_the_state_at_an_instant_is_after_at_least_and_before_above(way):
    problem = clock(
        {"when": "t >= 0.3", "add": {"n": 1}},
        {"when": "t > 0.3", "add": {"n": 10}},
        {"when": "t >= 0.3", "delay": 1.4, "add": {"n": 100}},
        {"when": "t > 0.3", "delay": 1.4, "add": {"n": 1000}},
        {"after": 5, "add": {"n": 10_000}},
    )
    found = states(problem, way, [0.29, 0.3, 0.31, 1.7, 1.71, 5, 10])
    assert found["n"].tolist() == [0, 1, 11, 111, 1111, 1111, 11_111]


FLIP = [{"when": "a == 1", "set": {"a": 2}}, {"when": "a == 2", "set": {"a": 1}}]
THERMOSTAT = [{"when": "X > 2", "set": {"u": -1}}, {"when": "X < 2", "set": {"u": 1}}]
ENDINGS = {
    "ball": (ball(end=20), "step_limit", "t = 9 events[0] fires without end"),
    "ball on a table": (ball(0.2, 1, "h < floor", 20), "step_limit", "fires without end"),
    "chatter": (
        model({"X": "u"}, THERMOSTAT, X=0) | {"parameters": {"u": 1}},
        "step_limit",
        "fires without end",
    ),
    "circle": (
        clock({"at": 3, "set": {"a": 1}}, *FLIP, a=0),
        "step_limit",
        "t = 3 events trigger each other without end",
    ),
    "crowd": (
        clock(counting("mod(t, 0.1) == 0", delay=5)),
        "step_limit",
        "t = 3.2 events[0] is triggered again while 32",
    ),
    "delay": (clock(counting("X > 2", delay="1 - X")), "not_finite", "t = 2 the delay"),
    "NaN": (clock({"when": "X > 2", "set": {"n": "log(-X)"}}), "not_finite", "t = 2 gave NaN"),
    "negative": (clock({"when": "X > 2", "add": {"X": -3}}), "negative_rate", "X negative (-1)"),
}


@pytest.mark.parametrize("stepping", [{"rtol": 1e-6}, {"steps": 30}], ids=str)
@pytest.mark.parametrize("case", ENDINGS)
def test_a_run_that_cannot_go_on_says_when_and_why(case, stepping):
    problem, status, words = ENDINGS[case]
    with pytest.warns(RuntimeWarning):
        path = mprk.solve(problem, "RODAS4mp", check=False, **stepping)
    assert path.attrs["status"] == status
    assert words in path.attrs["message"]
    assert np.isfinite(path).all()


@pytest.mark.parametrize("case", ["ball", "chatter", "circle"])
def test_endless_firing_has_no_reference(case):
    problem, _, words = ENDINGS[case]
    run = read_single_run(problem, "MPE", steps=1).ensemble
    (found,) = compute_references(run.problem, run.parameters, [Listed(np.array([0.0, 10]))])
    assert words in str(found.failures[0])
