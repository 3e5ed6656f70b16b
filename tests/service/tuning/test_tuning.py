"""The search finds what a grid finds, never sees what is held out, and judges its winner."""

import json

import numpy as np
import pytest

from mprk_service.errors import InputError
from mprk_service.tuning.judgement import judgement
from mprk_service.tuning.request import read_request
from mprk_service.tuning.search import Search
from tests.helpers import compute
from tests.service.schemes.own_families import mine

GAMMA = {"family": "MPRK43II", "gamma": {"uniform": [0.3, 0.8]}, "samples": 32}
STUDY = {"problems": ["bloom"], "schemes": [GAMMA], "steps": 16}
EPS = {"name": "two_state", "parameters": {"eps": [0.1, 0.2, 0.3, 0.4]}}


def run(study, report=None):
    return compute(json.loads(study.text))


def tuned(**changes):
    request = read_request(STUDY | changes)
    search = Search(request, run, lambda *_: None)
    winner = search.best()
    final = request.final(winner)
    result = run(final)
    return result.assign_attrs(judgement(request, search, winner, final, result))


def judged(winner, **changes):
    request = read_request(STUDY | changes)
    final, search = request.final(np.array(winner)), Search(request, run, print)
    return judgement(request, search, np.array(winner), final, run(final))


@pytest.fixture(scope="module")
def grid():
    schemes = {"family": "MPRK43II", "gamma": {"linspace": [0.375, 0.75, 2001]}}
    return compute(**STUDY | {"schemes": schemes}).squeeze()


def test_it_finds_the_best_of_a_grid_and_repeats_itself(grid):
    first, again = tuned(), tuned()
    assert first.error.sel(scheme=first.tuned).item() == pytest.approx(
        grid.error.min().item(), rel=1e-3
    )
    assert first.attrs["tuning"] == again.attrs["tuning"]
    assert "Nothing could be held out" in first.attrs["tuning"]
    assert np.isnan(first.attrs["holdout_ratio"])


def test_a_requirement_moves_the_winner_to_its_edge(grid):
    bound = grid.min_value.median().item()
    sign = ">=" if grid.min_value[grid.error.argmin("scheme")] < bound else "<="
    allowed = grid.error[(grid.min_value >= bound) == (sign == ">=")]
    result = tuned(require=f"min_value {sign} {bound}")
    error = result.error.sel(scheme=result.tuned).item()
    assert error == pytest.approx(allowed.min().item(), rel=2e-3)
    assert error > 1.01 * grid.error.min()


def test_a_tolerance_may_name_a_species_that_the_held_out_problems_lack():
    study = {
        "problems": "sir",
        "holdout": "linear",
        "schemes": GAMMA,
        "rtol": 0.01,
        "atol": {"I": 1},
    }
    assert read_request(study).problems.held_out.tolist() == [True, False]


def test_a_requirement_that_nothing_meets_is_said():
    with pytest.raises(
        InputError, match=r"require: none of the \d+ members .* came nearest, with cost = 112"
    ):
        tuned(require="cost < 3")


@pytest.mark.parametrize(
    ("changes", "held", "searched"),
    [
        ({"problems": ["linear", "bloom", "sir"]}, ["bloom"], ["linear", "sir"]),
        ({"problems": EPS}, ["two_state(eps=0.2)"], [EPS]),
        ({"problems": ["linear", "bloom"], "holdout": []}, [], ["linear", "bloom"]),
        ({"holdout": "linear"}, ["linear"], ["bloom"]),
        (
            {"problems": ["sir", "bloom"], "holdout": ["sir", "linear"]},
            ["linear", "sir"],
            ["bloom"],
        ),
        ({"problems": [EPS], "holdout": ["two_state(eps=3/10)"]}, ["two_state(eps=0.3)"], None),
    ],
)
def test_what_is_held_out(changes, held, searched):
    request = read_request(STUDY | changes)
    member = np.array([[0.5]])
    everything, seen = (
        np.array(study.problems.labels(0, study.problems.size))
        for study in (request.final(member[0]), request.generation(member))
    )
    assert everything[request.problems.held_out].tolist() == held
    assert seen[request.problems.seen].tolist() == [
        label for label in everything if label not in held
    ]
    assert searched in (None, request.problems.searched)


def test_the_held_out_figure_is_the_ratio_of_errors_and_a_loss_is_said_plainly():
    schemes = [mine(e={"uniform": [1, 2]})]
    found = judged([0.75, 1.5], problems=["bloom"], holdout=["linear"], schemes=schemes, steps=40)
    errors = compute(problems=["bloom", "linear"], schemes=[mine(e=1.5), "MPRK43II(1/2)"], steps=40)
    ratios = (errors.error[:, 0, 0] / errors.error[:, 1, 0]).values
    np.testing.assert_allclose([found["tuned_ratio"], found["holdout_ratio"]], ratios)
    assert ratios[0] < 1 < ratios[1]
    assert "The gain does not carry over" in found["tuning"]
    assert "Mine(0.75, 1.5): order 1" in found["tuning"]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"schemes": ["MPE"]}, "schemes: tune needs one family with ranges, not 0"),
        ({"schemes": [GAMMA, mine(a={"uniform": [1, 2]})]}, r"schemes\[1\]: .* not 2"),
        ({"schemes": [mine(a={"uniform": [1, 2]}, e=[1, 2])]}, r"parameters\.e: must be one value"),
        (
            {"schemes": [GAMMA | {"gamma": {"uniform": [1, 2]}}]},
            "no member of this grid is feasible",
        ),
        ({"holdout": ["bloom"]}, "holdout: holds out every problem"),
        ({"holdout": ["bloom", "lineer"]}, r"holdout\[1\].*Did you mean 'linear'"),
        ({"require": ["cost < 9", "oscilation < 1"]}, r"require\[1\].*Did you mean 'oscillation'"),
        ({"require": "error_ratio < 2"}, "depends on the other members"),
        ({"reference": False}, "tune compares errors"),
    ],
)
def test_refusals(changes, cause):
    with pytest.raises(InputError, match=cause):
        read_request(STUDY | changes)
