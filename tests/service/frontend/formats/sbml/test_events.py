"""SBML's events happen when its specification says, and with the values that it says."""

import operator
import random

import numpy as np
import pytest

from mprk_api.catalogue import problem_text
from mprk_service import InputError, solve
from mprk_service.frontend.expressions.parser import constant
from mprk_service.limits import Limits
from mprk_service.reading.field import Field
from tests.service.frontend.formats.sbml.files import (
    compartment,
    event,
    initially,
    parameter,
    rate_rule,
    reaction,
    rule,
    sbml,
    species,
    translated,
)

RELATIONS = {
    **{"<": operator.lt, "<=": operator.le, ">": operator.gt},
    **{">=": operator.ge, "==": operator.eq, "!=": operator.ne},
}
SIDES = {
    "time {} {}": lambda t, p, slope: (t, p),
    "{1} {0} time": lambda t, p, slope: (p, t),
    "{1} - late {0} -1": lambda t, p, slope: (p - (t + 1), -1),
    "slope * time / 2 {} {}": lambda t, p, slope: (slope * t / 2, p),
}


def random_trigger(rng, values, depth=2):
    """As text, and as a function of time."""
    if depth and rng.random() < 0.7:
        (a, f), (b, g) = (random_trigger(rng, values, depth - 1) for _ in range(2))
        return rng.choice(
            [
                (f"and({a}, {b})", lambda t: f(t) and g(t)),
                (f"or({a}, {b})", lambda t: f(t) or g(t)),
                (f"xor({a}, {b})", lambda t: f(t) != g(t)),
                (f"piecewise(2, {a}, 0) > piecewise(1, {b}, 3)", lambda t: f(t) and g(t)),
                (f"not({a})", lambda t: not f(t)),
            ]
        )
    form, relation, level = rng.choice([*SIDES]), rng.choice([*RELATIONS]), rng.choice("pq012")
    given = float(values.get(level, level)), values["slope"]
    return form.format(relation, level), lambda t: RELATIONS[relation](*SIDES[form](t, *given))


def by_scanning(trigger, armed, delay, persistent):
    """All changes are at whole times, so half times stand for "just after" the one before."""
    times = np.arange(0, 12, 0.5)
    truth = [not armed, *map(trigger, times)]
    rises = [i for i in range(len(times)) if truth[i + 1] and not truth[i]]
    return [times[i] + delay for i in rises if persistent or all(truth[i + 1 :][: 2 * delay + 1])]


@pytest.mark.parametrize("seed", range(4))
def test_random_triggers_fire_when_a_scan_says_so(seed):
    rng, fired = random.Random(seed), 0
    for _ in range(60):
        values = {"p": rng.randint(-1, 4), "q": rng.randint(0, 3), "slope": rng.choice([-2, 0, 1])}
        text, trigger = random_trigger(rng, values)
        options = {"armed": rng.random() < 0.5, "delay": rng.choice([0, 1, 2])}
        options["persistent"] = rng.random() < 0.5
        model = sbml(
            *(parameter(name, 77) for name in values),  # the times must follow a sweep
            *(species("A", 0), parameter("late"), rule("late", "time + 1")),
            event(text, {"A": 1}, **options),
        )
        form = translated(model)
        field = Field(None, Limits(), "at")
        for name, part in form["definitions"].items():
            if name != "late":
                values[name] = constant(field.holding(part), values)
        times = [
            constant(field.holding(e.get("at", e.get("after"))), values) + 0.5 * ("after" in e)
            for e in form.get("events", [])
        ]
        found = sorted(t for t in times if t >= 0)
        assert found == by_scanning(trigger, **options), (text, values, options)
        fired += len(found)
    assert fired > 20


def run(*elements, times, **overrides):
    """By name. `clock` is the time, as a variable."""
    text = sbml(parameter("clock", 0), rate_rule("clock", 1), *elements)
    problem = {"sbml": text, "t_span": [0, times[-1]], **overrides}
    y = solve(problem, "RODAS3", rtol=1e-6, times=times, check=False).sel(t=times)
    return {name: pytest.approx(y.sel(species=name).values.tolist()) for name in y.species.values}


def test_the_start_and_the_moment_itself():
    y = run(
        *(species(name, 0) for name in "ABCDE"),
        event("time >= 0", {"A": 1}),
        event("time >= 0", {"B": 1}, armed=True),
        event("time > 0", {"C": 1}),
        event("time >= 1", {"D": 1}),
        event("time > 1", {"E": 1}),
        times=[0, 1, 2],
    )
    assert [y[name] for name in "ABCDE"] == [[0, 0, 0], [1, 1, 1], [0, 1, 1], [0, 1, 1], [0, 0, 1]]


def test_a_delay_applies_old_or_new_values():
    y = run(
        *(species(name, 0) for name in "ABC"),
        event("time >= 1", {"A": "clock + time"}, delay=2),
        event("time >= 1", {"B": "clock + time"}, delay="2 * time", held=False),
        event("time == 0.5 || time == 1", {"C": "clock"}, delay=2),
        times=[2, 2.75, 4],
    )
    assert [y[name] for name in "ABC"] == [[0, 0, 2], [0, 0, 6], [0, 0.5, 1]]


@pytest.mark.parametrize(("held", "expected"), [(False, [12, 24]), (True, [11, 2])])
def test_priorities_order_events_that_meet(held, expected):
    y = run(
        *(species("A", 1), species("B", 0), parameter("twice"), rule("twice", "2 * A")),
        event("time >= 1", {"B": "twice"}, priority=-1, held=held),
        event("time >= 1", {"A": "A + 10"}, priority="time", held=held),
        event("time >= 1", {"A": "2 * A"}, priority=2, held=held),
        times=[0, 2],
    )
    assert [y["A"], y["B"]] == [[1, expected[0]], [0, expected[1]]]


def test_a_swept_priority_is_left_to_the_run():
    events = [event("time >= 1", {"A": value}, priority=value) for value in (2, "p")]
    text = sbml(species("A", 0), parameter("p", 1), *events)
    assert [e["set"] for e in translated(text, parameters={"p": 3})["events"]] == [
        {"A": "p"},
        {"A": 2},
    ]
    swept = translated(text, parameters={"p": [1, 3]})["events"]
    assert [e["when"] for e in swept] == ["t >= 1", "t >= 1"]


@pytest.mark.parametrize("k", [2, 3])
def test_initial_assignments_do_not_follow_what_events_set(k):
    y = run(
        *(parameter("k", 2), parameter("fixed"), initially("fixed", "10 * k")),
        *(parameter("later"), initially("later", "k + 1"), species("S"), initially("S", "later")),
        *(parameter(name, 0) for name in "abc"),
        *(rate_rule("a", "k"), rate_rule("b", "fixed"), rate_rule("c", "later")),
        event("time >= 1", {"k": 7}),
        event("time >= 2", {"later": "later + k"}),
        times=[1, 2, 3],
        **({"parameters": {"k": k}} if k != 2 else {}),
    )
    assert y["a"] == [k, k + 7, k + 14]
    assert y["b"] == [10 * k, 20 * k, 30 * k]
    assert y["c"] == [k + 1, 2 * k + 2, 3 * k + 10]
    assert y["S"] == [k + 1] * 3


def test_the_printed_problem_gives_the_same_bits_as_the_file(tmp_path):
    model, printed = tmp_path / "model.xml", tmp_path / "model.yaml"
    model.write_text(
        sbml(
            *(compartment("V", 0.3), species("NO", 1), species("null", 0, "V"), species("e5", 0)),
            *(parameter("on", 2), parameter("y"), initially("y", "on / 3")),
            reaction("R", "NO -> 2 null", "on * NO - y * null"),
            reaction("S", "null -> 1e-9 e5", "null"),
            event("time > y", {"on": "on + NO"}, delay=0.25),
        )
    )
    printed.write_text(problem_text(str(model)))
    first, second = (solve(path, "MPRK22(1)", steps=8, t_end=2) for path in (model, printed))
    assert first.sizes["t"] > 9
    assert first.equals(second)


def test_what_sbml_leaves_undefined_is_not_passed_over():
    gap = sbml(species("A", 1), reaction("R", "A ->", "piecewise(A, time < 1)"))
    with pytest.warns(RuntimeWarning, match="NaN|not finite"):
        solve({"sbml": gap}, "MPE", steps=4, t_end=2)
    early = sbml(species("A", 1), parameter("d", 1), event("time >= 1", {"A": 2}, delay="d"))
    with pytest.raises(InputError, match=r"events\[0\].at"):
        solve({"sbml": early}, "MPE", steps=4, t_end=2, parameters={"d": -0.5})
