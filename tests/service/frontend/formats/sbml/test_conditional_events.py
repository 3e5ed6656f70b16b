"""SBML's events whose times only a run can tell. Each model here has a closed form."""

import numpy as np
import pytest

from mprk_service import solve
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

CLOCK = parameter("clock", 0), rate_rule("clock", 1)
"""The time, as a variable."""


def run(*elements, times):
    text = sbml(*CLOCK, *elements)
    assert all("when" in entry for entry in translated(text)["events"])
    y = solve({"sbml": text}, "RODAS4mp", rtol=1e-9, times=times).sel(t=times)
    return {name: pytest.approx(y.sel(species=name).values.tolist()) for name in y.species.values}


def test_a_trigger_on_a_species():
    decay = species("X", 6), reaction("R", "X ->", "0.5 * X")
    assert run(*decay, event("X <= 1", {"X": "X + 5"}), times=[10])["X"] == [6**3 * np.exp(-5)]


def test_firings_that_fade_out_have_a_limit():
    """Each halves what B is above 1, so they pile up at t = 1."""
    flow = species("A", 1), species("B", 2), reaction("R", "B -> A", 1)
    y = run(*flow, event("A > B", {"A": 1}), times=[0.6, 1.5])
    assert [y["A"], y["B"]] == [[1.1, 1.5], [1.4, 0.5]]


def test_periodic_triggers():
    y = run(
        *(species("A", 0), species("B", 0), parameter("next", 1)),
        event("time >= next", {"A": "A + 1", "next": "next + 2"}),
        event("sin(time) > 0.5", {"B": "B + 1"}),
        times=[0.5, 1, 4, 7],
    )
    assert [y["A"], y["B"]] == [[0, 1, 2, 4], [0, 1, 1, 2]]


def test_the_start_and_the_moment_itself():
    y = run(
        *(species(name, 0) for name in "ABCDEF"),
        event("clock >= 0", {"A": 1}),
        event("clock >= 0", {"B": 1}, armed=True),
        event("time > 0", {"C": 1}),
        event("time >= 1", {"D": 1}),
        event("time > 1", {"E": 1}),
        event("time == 1.5", {"F": 1}),
        event("true", {"F": 7}, armed=True),
        times=[0, 1, 2],
    )
    expected = [[0, 0, 0], [1, 1, 1], [0, 1, 1], [0, 1, 1], [0, 0, 1], [7, 7, 1]]
    assert [y[name] for name in "ABCDEF"] == expected


def test_delays_on_the_state_with_old_or_new_values():
    y = run(
        *(species(name, 0) for name in "ABCD"),
        event("clock > 1", {"A": "clock"}, delay="2 * clock"),
        event("clock > 1", {"B": "clock"}, delay="2 * clock", held=False),
        event("clock > 1 && clock < 2", {"C": 1}, delay=2),
        event("clock > 1 && clock < 2", {"D": 1}, delay=2, persistent=False),
        times=[2.5, 4],
    )
    assert [y[name] for name in "ABCD"] == [[0, 1], [0, 3], [0, 1], [0, 0]]


def test_an_event_at_a_known_time_meets_the_others_by_priority():
    y = run(
        species("A", 1),
        event("time >= 1", {"A": "2 * A"}, priority=3, held=False),
        event("A > 1", {"A": "A + 10"}, priority="A", held=False),
        event("time >= 1", {"A": "3 * A"}, priority=1, held=False),
        event("time >= 1 && A < 5", {"A": 0}, priority=0, persistent=False),
        times=[2],
    )
    assert y["A"] == [36]


def test_chance_decides_between_equal_priorities():
    rivals = [
        event("time >= next", {"next": "next + 1", n: f"{n} + 1"}, priority=1, persistent=False)
        for n in "AB"
    ]
    text = sbml(species("A", 0), species("B", 0), parameter("next", 0.5), *rivals)
    y = solve({"sbml": text}, "RODAS4mp", rtol=1e-6, times=range(401))
    wins = np.diff(y.sel(species="A"))
    assert y[-1].sum() == pytest.approx(400)
    # Both counts have the mean 200 and the standard deviation 10.
    assert 160 < wins.sum() < 240
    assert 160 < np.abs(np.diff(wins)).sum() < 240


def test_initial_assignments_do_not_follow_an_event_at_the_start():
    y = run(
        *(parameter("k", 2), parameter("fixed"), initially("fixed", "10 * k")),
        *(species("A"), rule("A", "fixed + k")),
        event("clock < 1", {"k": 7}, armed=True, priority="INF"),
        times=[0, 1],
    )
    assert y["A"] == [27, 27]


def test_a_dividing_cell():
    y = run(
        *(compartment("V", 1, False), rate_rule("V", 1), species("A", 6, "V")),
        event("V >= 2", {"V": "V / 2", "A": "A / 2"}),
        times=[0.5, 1.5, 2.5],
    )
    assert [y["V"], y["A"]] == [[1.5] * 3, [4, 2, 1]]


def test_a_delayed_concentration_fills_the_size_at_the_firing():
    y = run(
        *(compartment("V", 2, False), rate_rule("V", 2), species("A", 3, "V")),
        event("clock >= 1", {"A": "2 * A"}, delay=1),
        times=[1.5, 3],
    )
    assert y["A"] == [3 / 2.5, 9 / 4]
