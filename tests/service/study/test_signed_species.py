"""An SBML variable is signed if it starts negative, or if its true solution turns negative."""

import json

import numpy as np
import pytest

from mprk_api.catalogue import problem_text
from mprk_service import InputError, solve
from mprk_service.study.study import accepted_study, load_study
from tests.service.frontend.formats.sbml.files import (
    event,
    parameter,
    rate_rule,
    reaction,
    sbml,
    species,
)

DRAINED = sbml(
    *(species("A", 1), species("B", 0), species("C", 1), parameter("k", 0.1)),
    *(reaction("R", "A ->", "k"), reaction("S", "-> B", "A"), reaction("T", "C ->", "C")),
)


def study_of(text, end, **more):
    problem = {"sbml": text, "t_span": [0, end], **more}
    return load_study({"problems": ["linear", problem], "schemes": "MPE", "steps": 4})


def signed_in(study):
    problem = study.problems.entries[-1].problem
    return [problem.species[i] for i in problem.signed]


@pytest.mark.parametrize(
    ("end", "more", "expected"),
    [
        (9, {}, []),
        (11, {}, ["A"]),
        (21, {}, ["A", "B"]),
        (9, {"parameters": {"k": [0.1, 0.2, 0.01]}}, ["A"]),
        (9, {"signed": ["C"]}, ["C"]),
        (11, {"signed": ["C"]}, ["A", "C"]),
        (1, {"species": {"C": -1}}, ["C"]),
    ],
)
def test_only_what_needs_it_is_signed(end, more, expected):
    study = study_of(DRAINED, end, **more)
    assert signed_in(study) == signed_in(accepted_study(study.text)) == expected
    assert json.loads(study.text)["problems"][1].get("signed", []) == expected


def test_a_stored_study_is_not_searched_again():
    stored = {"problems": {"sbml": DRAINED, "t_span": [0, 21]}, "schemes": "MPE", "steps": 4}
    assert signed_in(accepted_study(json.dumps(stored))) == []


def test_a_faint_dip_counts():
    text = sbml(species("A", 1e6), species("B", 0), reaction("R", "B -> A", 1e-9))
    assert signed_in(study_of(text, 1)) == ["B"]


def test_an_event_may_make_it_negative():
    text = sbml(species("A", 1), species("B", 1), event("time >= 1", {"A": -1, "B": "-B"}))
    assert signed_in(study_of(text, 2)) == ["A", "B"]


def test_a_fault_is_still_reported():
    with pytest.raises(InputError, match="'D' is not a species"):
        study_of(DRAINED, 21, signed=["D"])


def test_the_solution_is_followed_below_zero():
    y = solve({"sbml": DRAINED}, "MPRK43II(1/2)", rtol=1e-8, times=[30])
    np.testing.assert_allclose(y.sel(species=["A", "B"])[-1], [-2, -15], rtol=1e-6)


def test_the_description_says_which(tmp_path):
    (path := tmp_path / "cell.xml").write_text(sbml(parameter("U", -60), rate_rule("U", "-U")))
    assert "description: 'Signed, so may be negative: U.'" in problem_text(str(path))
    path.write_text(DRAINED)
    assert "may be negative: A, B." in problem_text(str(path))
