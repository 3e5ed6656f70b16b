"""Samples and variants of a problem, against closed forms."""

import json
import sys

import numpy as np
import pytest

from mprk_service.errors import InputError
from mprk_service.limits import Limits
from mprk_service.reading.csv_table import read_table
from mprk_service.reading.field import Field
from mprk_service.study.one_problem import read_one_problem
from mprk_service.study.study import load_study
from tests.helpers import EXAMPLES, assert_same_bits, compute

DECAY = {
    "name": "decay",
    "parameters": {"k": 1, "start": 2, "late": 0.5, "dose": "start / 2"},
    "species": {"A": "start"},
    "flows": {"A ->": "k * A"},
    "events": [{"at": "late", "add": {"A": "dose"}}],
    "outputs": {"left": "final(A)"},
    "t_span": [0, 1],
}


def study(problem):
    return {"problems": problem, "schemes": "MPRK43II(1/2)", "steps": 400, "reference": False}


def decay(parameters=(), **keys):
    return DECAY | {"parameters": DECAY["parameters"] | dict(parameters)} | keys


def left(k, start, late, dose):
    return start * np.exp(-k) + dose * np.exp(-k * (1 - late))


def labels(problem):
    problems = load_study(study(problem)).problems
    return problems.labels(0, problems.size)


def test_initial_values_and_event_times_follow_samples_variants_and_axes():
    swept = {"late": {"uniform": [0.1, 0.9]}, "k": [1, 2]}
    result = compute(study(decay(swept, samples=3, variants=[{"start": 1}, {"start": 5}, {}])))
    k, start, late = (result[f"param_{name}"].values for name in ("k", "start", "late"))
    assert start.tolist() == [1, 1, 1, 5, 5, 5, 2, 2, 2] * 2
    assert len(set(late)) == 3
    assert result.problem[4] == "decay(k=1, start=5, sample=2)"
    assert result.output_left.values.ravel() == pytest.approx(left(k, start, late, start / 2), 1e-6)


def test_a_variant_may_set_a_parameter_that_would_follow_or_that_is_not_declared():
    problem = decay(variants=[{"dose": 3, "r": 1}, {"dose": 4, "r": 2}], flows={"A ->": "r * A"})
    found = compute(study(problem)).output_left.values.ravel()
    assert found == pytest.approx([left(1, 2, 0.5, 3), left(2, 2, 0.5, 4)], 1e-6)


def test_repeated_draws_are_kept_and_numbered():
    assert labels(decay(variants=[{"k": 2}, {"k": 2}])) == ["decay(variant=1)", "decay(variant=2)"]
    sampled = {"name": "two_state", "parameters": {"theta": {"uniform": [0, 1]}}, "samples": 1}
    expected = ["two_state(sample=1)", "two_state#2(sample=1)"]
    assert labels([sampled, sampled, sampled | {"seed": 1}]) == expected
    own = decay({"sample": {"uniform": [0, 1]}}, name="50%", samples=1)
    assert labels(own) == ["50%(sample_=1)"]


def test_each_label_leads_back_to_its_variant():
    first = decay({"k": [1, 2], "late": {"uniform": [0, 1]}}, samples=3, variants=[{"start": 0.1}])
    second = first | {"parameters": first["parameters"] | {"k": [3, 2, 4]}}
    for entry in load_study(study([first, second])).problems.entries:
        assert list(map(entry.position, entry.labels(0, 6))) == list(range(6))
    assert entry.position("decay(k=2, start=0.1, sample=1)") is None


def test_a_million_samples_are_arrays():
    ranges = {"k": {"uniform": [1, 2]}, "start": {"loguniform": [1, 9]}}
    labels(decay(ranges, samples=2))  # for the imports
    before = sys.getallocatedblocks()
    (entry,) = load_study(study(decay(ranges, samples=10**6))).problems.entries
    assert entry.position("decay(sample=999999)") == 999_998
    assert entry.label_width == len("decay(sample=1000000)")
    assert sys.getallocatedblocks() - before < 10_000


def test_a_file_of_draws_gives_what_the_list_gives_and_is_not_needed_again(tmp_path):
    draws, problem = tmp_path / "draws.csv", tmp_path / "decay.json"
    draws.write_text("Posterior draws\n;k;start\n0;0,5;3\n1;1,5;4\n", "utf-16")
    problem.write_text(json.dumps(decay(variants={"file": "draws.csv"})))
    listed = compute(study(decay(variants=[{"k": 0.5, "start": 3}, {"k": 1.5, "start": 4}])))
    from_file = compute(study({"file": str(problem)}))
    with pytest.raises(InputError, match="k: is set by the file's variants"):
        labels({"file": str(problem), "parameters": {"k": 7}})
    assert labels({"file": str(problem), "parameters": {"k": 7, "start": 1}}) == [
        "decay(k=7, start=1)"
    ]
    assert labels({"file": str(problem), "variants": [{"late": 0.2}]}) == ["decay(late=0.2)"]
    assert labels(decay(variants={"file": str(draws), "columns": "k"}))[1] == "decay(k=1.5)"
    draws.unlink()
    for result in (from_file, compute(json.loads(from_file.study))):
        assert_same_bits(result, listed)


def test_a_long_plain_file_is_read_exactly_and_its_faults_are_named():
    table = np.random.default_rng(0).lognormal(0, 9, (1000, 2))
    text = "a,b\n" + "".join(f"{a},{b}\n" for a, b in table.tolist())
    assert np.array_equal(list(read_table(text.encode(), None, "f").values()), table.T)
    for row, told in [("1,2,3", "has 3 values"), ("1,", "is empty"), ("1,1e999", "not a finite")]:
        with pytest.raises(InputError, match=f"1002.*{told}"):
            read_table(f"{text}{row}\n".encode(), None, "f")


def test_a_printed_problem_keeps_what_its_variants_fall_back_on():
    written = {"name": "two_state", "variants": [{"eps": 0.2}, {"theta": 0.3}]}
    printed, _ = read_one_problem(Field(written, Limits(), "problem"))
    assert labels(printed) == labels(written)


def test_library_and_sbml_problems_take_variants():
    sized = {"name": "heat", "parameters": {"cells": [3, 4]}}
    for problem in (sized, {"sbml": str(EXAMPLES / "cell.xml"), "t_span": [0, 1]}):
        known = load_study(study(problem)).problems.entries[0].problem.parameters
        name = next(name for name in known if name != "cells")
        listed = problem | {"variants": [{name: 0.5}, {name: 2}]}
        swept = problem | {"parameters": problem.get("parameters", {}) | {name: [0.5, 2]}}
        found, expected = (compute(study(p) | {"steps": 8}) for p in (listed, swept))
        assert found.drop_vars("param_variant").equals(expected)


@pytest.mark.parametrize(
    ("problem", "told"),
    [
        (decay(variants=[{"strat": 1}]), r"variants\[0\].strat: unknown parameter.*start"),
        ({"name": "two_state", "variants": [{"thet": 1}]}, r"variants\[0\].thet: unknown.*theta"),
        (decay(variants=[{"A": 1}]), "is a species"),
        (decay({"k": [1, 2]}, variants=[{"k": 1}]), "set by variants too"),
        (decay(variants=[{"dose": 1}, {"k": 2}]), r"variants\[1\]: lacks 'dose'"),
        (decay(variants=[{"k": [1, 2]}]), r"variants\[0\].k: must be a single"),
        (decay(variants=[]), "is empty"),
        (decay(variants={"k": 1}), "must be a list such as"),
        (decay(variants={"columns": {"k": "1 x"}}), "finite numbers"),
        (decay(variants={"columns": {"k": "1 2", "late": [1]}}), "equally long"),
        (decay(variants=[{"start": -1}]), "the initial value is -1"),
        (decay({"k": {"uniform": [1, 2]}}), "samples: is missing"),
        (decay(samples=8), "needs a parameter with a range"),
        ({"name": "heat", "variants": [{"cells": 4}]}, "changes the system's size"),
    ],
)
def test_bad_draws_are_refused(problem, told):
    with pytest.raises(InputError, match=told):
        labels(problem)
