"""Coefficients and masses that are parameters, and their sweeps."""

import numpy as np
import pytest
import yaml

from mprk_service.errors import InputError
from mprk_service.export.source import export
from mprk_service.frontend.printing import problem_yaml
from mprk_service.running.solve import read_single_run
from mprk_service.study.study import load_study
from tests.exported import load
from tests.helpers import compute, path_of, without_compiling

REDFIELD = "Det + ratio O2 -> share NH4 + (1 - share) NO3"


@pytest.fixture(autouse=True)
def taped(monkeypatch):
    without_compiling(monkeypatch)


def basin(reaction=REDFIELD, parameters=(), **more):
    return {
        "name": "basin",
        "parameters": {"k": 0.08, "ratio": 6.625, "share": 0.7} | dict(parameters),
        "species": {"Det": 20, "NH4": 0, "NO3": 0, "O2": 30},
        "signed": ["O2"],
        "reactions": {reaction: "k * Det"},
        "t_span": [0, 10],
    } | more


def entries(*problems):
    return load_study({"problems": list(problems), "schemes": ["MPE"], "steps": 1}).problems.entries


def built(written):
    return entries(written)[0].problem


@pytest.mark.parametrize(
    ("reaction", "parameters", "numbers"),
    [
        (REDFIELD, {}, "Det + 6.625 O2 -> 0.7 NH4 + 0.3 NO3"),
        (REDFIELD, {"share": 0.999}, "Det + 6.625 O2 -> 0.999 NH4 + 0.001 NO3"),
        (REDFIELD, {"share": 1, "ratio": 0}, "Det -> NH4"),
        (REDFIELD, {"share": "k / 0.32"}, "Det + 6.625 O2 -> 1/4 NH4 + 3/4 NO3"),
        ("Det+ratio*O2->(1+(k+k))NH4", {}, "Det + 6.625 O2 -> 1.16 NH4"),
        ("Det -> (1 - 0.22 - k - share) NH4 + (106/16) NO3", {}, "Det -> 6.625 NO3"),
        ("Det -> (sqrt(ratio)) NH4", {"ratio": 4}, "Det -> 2 NH4"),
    ],
)
def test_a_coefficient_acts_as_its_number(reaction, parameters, numbers):
    named, plain = built(basin(reaction, parameters)), built(basin(numbers))
    for part in ("stoichiometry", "flows", "masses", "invariant_names"):
        assert getattr(named, part) == getattr(plain, part)


def test_a_reaction_may_move_nothing_in_one_variant():
    written = basin("Det -> share Det", {"share": 1})
    np.testing.assert_array_equal(path_of(written, "MPE", steps=2).y[-1], [20, 0, 0, 30])


@pytest.mark.parametrize(
    ("parameters", "more"),
    [
        ({"k": [0.1, 0.2], "share": [0, 0.5]}, {}),
        ({"ratio": [1, 6.625], "k": [0.1, 0.2]}, {}),
        ({"share": {"uniform": [0, 1]}, "ratio": {"uniform": [5, 9]}}, {"samples": 3}),
        (
            {},
            {
                "variants": [
                    {"share": 0.2, "k": 1},
                    {"share": 0.2},
                    {"ratio": 2},
                    {"share": 0.2, "k": 2},
                ]
            },
        ),
    ],
    ids=["fastest", "slowest", "samples", "variants"],
)
def test_each_variant_is_as_it_is_alone(parameters, more):
    study = {"schemes": ["MPRK22(1)", "RODAS4mp"], "steps": 8}
    result = compute(problems=[basin(parameters=parameters, **more)], **study)
    assert (result.mass_drift < 1e-14).all()
    assert (result.invariant_drift.sel(scheme="RODAS4mp") < 1e-13).all()
    # The same sweep of a problem in which they are no coefficients.
    (plain,) = entries(basin("Det -> NH4", parameters, **more))
    assert result.problem.values.tolist() == plain.labels(0, plain.grid.size)
    for at, values in enumerate(plain.parameters(0, plain.grid.size).T.tolist()):
        own = dict(zip(plain.problem.parameters, values, strict=True))
        alone = compute(problems=[basin(parameters=own)], **study)
        for name in ("error", "min_value", "mass_drift", "invariant_drift"):
            np.testing.assert_array_equal(result[name].isel(problem=[at]), alone[name], name)


def test_other_parameters_still_share_one_problem():
    found = entries(basin(parameters={"ratio": [1, 2], "share": 0.5, "z": [1, 2, 3]}))
    assert [entry.grid.size for entry in found] == [3, 3]
    assert [entry.problem.pinned["ratio"] for entry in found] == [1, 2]


def test_a_variant_that_two_sweeps_have_runs_once():
    found = entries(*(basin(parameters={"ratio": values}) for values in ([1, 2], [2, 3])))
    assert [entry.labels(0, 1) for entry in found] == [[f"basin(ratio={n})"] for n in (1, 2, 3)]


def test_given_masses_follow():
    written = basin(
        "Det + ratio O2 -> NH4", {"ratio": [1, 3]}, masses={"NH4": "1 + 2 * ratio", "O2": 2}
    )
    problems = [entry.problem for entry in entries(written)]
    assert [problem.masses for problem in problems] == [(1, 3, 1, 2), (1, 7, 1, 2)]
    assert all(problem.closed for problem in problems)


@pytest.mark.parametrize(
    ("written", "words"),
    [
        (basin(parameters={"share": [0.5, 1.5, 2]}), "'(1 - share)' is -0.5 (with share=1.5)"),
        (basin("Det -> (1 / share) NH4", {"share": 0}), "is inf (with share=0)"),
        (basin("Det -> (share * O2) NH4"), "no t or species"),
        (basin("Det -> t NH4"), "no t or species"),
        (basin("Det -> shar NH4"), "Did you mean 'share'"),
        (basin("Det -> share NH3"), "'NH3' is not a species"),
        (basin("Det -> 2 share NH4"), "in brackets"),
        (basin("Det -> (1 - share NH4"), "in brackets"),
        (basin("Det O2 -> NH4"), "must be a species"),
        (basin(masses={"NH4": "share - 0.7"}), "the mass 'share - 0.7' is 0"),
        (basin(events=[{"at": 1, "set": {"share": 0.1}}]), "cannot set 'share'"),
        (basin(parameters={"share": "k"}, events=[{"at": 1, "add": {"k": 1}}]), "cannot set 'k'"),
        (basin(parameters={"share": {"linspace": [0, 1, 5000]}}), "MPRK_MAX_COEFFICIENT_SETS"),
    ],
)
def test_refusals(written, words):
    with pytest.raises(InputError) as refusal:
        entries(written)
    (fault,) = refusal.value.faults
    assert words in fault.message


def test_a_printed_problem_still_follows_its_parameters():
    written = basin(functions={"half(x)": "x / 2"}, parameters={"share": "half(k)"})
    text = problem_yaml(written, built(written))
    assert "holds for ratio = 6.625, k = 0.08" in text
    assert yaml.safe_load(text) == written


def test_an_exported_step_takes_no_other_coefficients(tmp_path):
    run, file = read_single_run(basin(), "MPE", steps=1), tmp_path / "step.py"
    file.write_text(export(run, "py"))
    step, _ = load(file)
    for parameters, works in (([0.5, 6.625, 0.7], True), ([0.08, 6.625, 0.6], False)):
        y = np.array([20.0, 0, 0, 30])
        step(0.0, 1.0, np.array(parameters), y)
        assert np.isfinite(y).all() == works
