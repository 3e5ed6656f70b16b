"""The recommendation: which question it answers, and what it says before it."""

import re

import numpy as np
import pytest
import xarray as xr
import yaml

import mprk_service as mprk
from mprk_service.diagnostics.wording import number
from mprk_service.presentation.answer import answer
from mprk_service.presentation.summary import summarise
from mprk_service.results.names import name_at
from tests.helpers import compute
from tests.service.ranking.test_equal_cost import NAN, curves


def advice(result):
    return summarise(result, 5)["recommendation"]


def test_both_questions_are_answered():
    result = compute(
        problems=["linear", "bloom", "brusselator"],
        schemes=["MPDeC(10)", "RODAS4mp"],
        steps=[16, 32, 64, 128],
    )
    table = mprk.rank(result, by="cost")
    assert table.scheme.tolist() == ["RODAS4mp", "MPDeC(10)"]
    text = table.attrs["recommendation"]
    assert text.startswith("If you can choose the step, use RODAS4mp. It is best at equal cost.")
    assert "Take steps = 64 for an error of" in text
    assert "If the step is given, use MPDeC(10) at steps = 32 to 128." in text
    assert "times the work of RODAS4mp, and at equal cost its error is" in table.attrs["verdict"]


def test_one_name_where_both_agree():
    result = curves([[0.3, 0.02, 0.004, 0.001], [0.5, 0.2, 0.1, 0.05]], [1, 2, 4, 8])
    assert advice(result) == (
        "Use a. It is best at equal cost and at equal steps. Take steps = 32 for an error of "
        "0.004, or 64 for 0.001. At steps = 8 it can be over 10% off."
    )


def test_each_given_step_gets_its_own_best():
    result = curves([[0.09, 1e-3, 1e-5], [0.01, 5e-3, 2e-3]], [1, 2, 4])
    assert advice(result).endswith("is given, use b at steps = 8 and a at steps = 16 to 32.")


@pytest.mark.parametrize(("axis", "sizes"), [("steps", [16, 32]), ("dt", [0.1, 0.05])])
def test_the_step_that_is_asked_for_makes_the_curves_meet(axis, sizes):
    study = {"problems": "linear", "schemes": ["MPE", "MPDeC(6)"]}
    table = mprk.rank(compute(**study, **{axis: sizes}), by="cost")
    assert np.isnan(table.cost_ratio[1])
    first, asked = table.attrs["recommendation"].split(f"with MPE at equal cost, add {axis} = ")
    assert "best at equal cost" not in first
    table = mprk.rank(compute(**study, **{axis: [*sizes, float(asked[:-1])]}))
    assert table.cost_ratio.notna().all()
    assert "add" not in table.attrs["recommendation"]


def test_a_failure_at_one_step_size_hides_no_scheme():
    result = curves([[0.09, 0.05, 0.03], [NAN, 2e-3, 1e-3]], [1, 2, 4]).rename(steps="dt")
    result = result.assign_coords(dt=[4.0, 2.0, 1.0])
    assert mprk.rank(result).scheme.tolist() == ["a", "b"]
    assert mprk.rank(result, by="cost").scheme.tolist() == ["b", "a"]
    assert "use b. It is best at equal cost." in advice(result)
    assert "It works up to dt = 2, and fails at dt = 4." in advice(result)
    assert advice(result).endswith("use a at dt = 4 and b at dt = 2 to 1.")


def test_a_scheme_that_fails_on_a_problem_at_every_step_is_not_advised():
    result = curves([[[1e-3, 1e-4], [1e-9, 1e-9]], [[1e-3, 1e-4], [NAN, NAN]]], [1, 2])
    assert mprk.rank(result, by="cost").scheme.tolist() == ["a", "b"]
    assert advice(result).startswith("Use a.")


def test_an_uncertain_reference_judges_errors_far_above_its_own():
    errors = [[1e15, 1e15, 1e14], [740, 700, 650], [0.011, NAN, 0.004]]
    result = curves(errors, [[1, 2, 4], [2, 4, 8], [4, 8, 16]], reference_error=0.01)
    summary = summarise(result, 5, by="cost")
    assert [row["scheme"] for row in summary["ranking"]] == ["c", "b", "a"]
    assert summary["recommendation"].startswith("Use c.")
    assert "It fails at steps = 16, so try any other value" in summary["recommendation"]
    assert "is rough: its own error reaches 0.01" in summary["warnings"][0]
    assert [row["scheme"] for row in summarise(result, 5)["ranking"]] == ["a", "b", "c"]
    junk = advice(result.sel(scheme=["a", "b"]))
    assert junk == "Take smaller steps: even b has an error of 650."


def test_what_undoes_the_advice_comes_before_it():
    drain = {"name": "drain", "species": {"A": 1}, "flows": {"A ->": "k"}, "t_span": [0, 2]}
    result = compute(
        problems=[drain | {"parameters": {"k": [0.1, 1]}}], schemes=["MPE", "MPRK22(1)"], steps=8
    )
    told = answer(summarise(result, 5))
    warning, _ = told.recommendation.split("Use MPRK22(1).")
    assert "the true solution for A turns negative" in warning
    assert "This advice does not cover drain(k=1)." in warning
    assert not told.notes
    assert advice(result.isel(problem=[0])).startswith("Use MPRK22(1).")


def test_a_selection_is_not_taken_for_the_whole():
    result = curves([[[1e-3, 1e-4], [1e-2, 1e-3]], [[1e-2, 1e-3], [1e-3, 1e-4]]], [1, 2])
    verdict = mprk.rank(result.sel(problem="p1", steps=16)).attrs["verdict"]
    assert verdict.startswith("b has the smallest error on p1 at steps = 16.")


def test_a_negligible_species_is_named_with_the_floor_that_leaves_it_out():
    trace = {
        "name": "trace",
        "species": {"A": 1e10, "B": 0, "X": 1e-9},
        "flows": {"A -> B": "A", "X ->": "40 * X"},
        "t_span": [0, 1],
    }
    study = {"schemes": ["MPE", "MPRK22(1)"], "steps": [8, 16]}
    text = advice(compute(problems=[trace], **study))
    assert text.startswith("Take smaller steps")
    assert "That error comes from X in trace" in text
    judge = yaml.safe_load(re.search(r"judge: {.*}", text)[0])
    assert advice(compute(problems=[trace | judge], **study)).startswith("Use MPRK22(1).")


def test_the_element_that_drifts_is_named_and_no_derived_mass_is_praised():
    plankton = {
        "name": "plankton",
        "species": {"NH4": 5, "PO4": 0.4, "Phy": 0.01},
        "reactions": {"16 NH4 + PO4 -> Phy": "Phy * NH4 * PO4", "Phy -> 16 NH4 + PO4": "Phy / 10"},
        "invariants": {"phosphorus": "PO4 + Phy"},
        "t_span": [0, 10],
    }
    result = compute(problems=[plankton], schemes="MPRK43II(1/2)", steps=64)
    verdict = mprk.rank(result).attrs["verdict"]
    assert f"The invariant phosphorus drifts by {number(result.invariant_drift.item())}" in verdict
    assert f"the worst species is {name_at(result, 'worst_species')}," in verdict
    assert "mass" not in verdict
    plain = compute(problems="linear", schemes="MPE", steps=64)
    assert "keeps the mass" in mprk.rank(plain).attrs["verdict"]


def test_a_rough_reference_confirms_only_an_error_far_above_its_own():
    result = curves([[0.5, 0.01]], [1, 2], reference_error=0.004)
    with pytest.warns(RuntimeWarning, match="is rough"):
        reached, too_fine = (mprk.cheapest(result, error) for error in (0.05, 0.02))
    assert reached.steps.tolist() == [reached.attrs["everywhere"]["steps"]] == [16]
    assert too_fine.empty
    assert advice(result).startswith("Use a. Take steps = 16 for an error of 0.01.")


def test_a_flawed_scheme_is_named_if_no_other_is_accurate():
    result = curves([[0.9, 0.5], [30, 1e-3]], [1, 2])
    result["min_value"] = xr.ones_like(result.error) * [[0, 0], [-1, 0]]
    assert advice(result).startswith("Use b only if you accept that it goes negative.")


def test_round_off_is_not_worth_more_work():
    result = curves([[2e-14, 3e-14], [1e-14, 1e-14]], [[1, 2], [16, 32]])
    assert advice(result).startswith("Use a. It is best at equal cost and at equal steps.")


def test_an_adaptive_run_is_judged_on_its_whole_way():
    result = compute(problems=[{"name": "linear", "t_span": [0, 10]}], schemes="RODAS4mp", rtol=0.1)
    assert result.error_end.item() < 1e-6 < result.error.item()
    summary = summarise(result, 5, 1e-6)
    assert (summary["metric"], summary["cheapest"]) == ("error", [])
    assert not summary["everywhere"]["reached"]
    assert f"up to {number(result.error_max.item())} of its peak" in summary["everywhere"]["text"]
    stored = summarise(result.assign(error=NAN * result.error).drop_vars("error_max"), 5, 1e-6)
    assert (stored["metric"], stored["everywhere"]["reached"]) == ("error_end", True)
    assert "measured only at the end" in stored["everywhere"]["text"]
    assert "measured only at their end" in stored["verdict"]


def test_adaptive_runs_show_their_true_order():
    result = compute(problems="two_state", schemes="RODAS4mp", rtol=[1e-2, 1e-3, 1e-4])
    assert mprk.rank(result).lowest_order[0] == pytest.approx(4, abs=0.5)
