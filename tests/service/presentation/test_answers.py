"""The ranking's rules beyond the error, and what the summary says."""

import itertools
import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mprk_service as mprk
from mprk_service.diagnostics.wording import number
from mprk_service.presentation.answer import answer
from mprk_service.presentation.summary import summarise
from mprk_service.ranking import ranking
from tests.helpers import DATA, EXAMPLES, compute
from tests.service.ranking.test_ranking import NAN, dataset

SEIR = {
    "name": "seir",
    "species": {"S": 999_000, "E": 0, "I": 1000, "R": 0},
    "flows": {"S -> E": "0.6 * S * I / 1e6", "E -> I": "E / 3", "I -> R": "I / 5"},
    "t_span": [0, 140],
}


@pytest.fixture(scope="module")
def seir():
    schemes = ["RK3II(1/2)", "MPRK43II(1/2)", "PE", "MPE"]
    return compute(problems=[SEIR], schemes=schemes, dt=[5, 1, 0.25], analyses="stability")


@pytest.fixture(scope="module")
def flu(flu_file):
    return xr.load_dataset(flu_file)


def test_negative_values_and_lost_mass_rank_behind(seir):
    table = mprk.rank(seir)
    assert table.scheme.tolist() == ["MPRK43II(0.5)", "MPE", "RK3II(0.5)", "PE"]
    for row in table.itertuples():
        runs = seir.sel(scheme=row.scheme)
        assert row.error == pytest.approx(runs.error.prod().item() ** (1 / 3))
        assert (row.min_value, row.drift) == (runs.min_value.min(), runs.mass_drift.max())
        assert row.negative_runs == (runs.min_value < 0).sum()
    assert table.leaking_runs.tolist() == [0, 0, 0, 3]
    assert not table.unbeaten[2]
    assert table.attrs["recommendation"].startswith("Use MPRK43II(0.5). It is best")
    assert table.attrs["recommendation"].endswith("At dt = 5 it can be over 10% off.")
    assert "se RK3II(0.5). " in mprk.rank(seir.sel(dt=[1, 0.25])).attrs["recommendation"]
    verdict = table.attrs["verdict"]
    error = number(seir.error.sel(scheme="MPRK43II(0.5)", dt=1).item())
    assert f"Take dt = 1 for an error of {error}" in table.attrs["recommendation"]
    assert "RK3II(0.5) is more accurate, but ranks behind because it goes negative" in verdict
    lenient = mprk.rank(seir, allow_negative=True)
    assert lenient.error_ratio.is_monotonic_increasing
    assert "RK3II(0.5) only if you accept that it goes negative" in lenient.attrs["recommendation"]


def test_round_off_and_other_invariants_demote_nobody():
    result = dataset(
        [[1e-3], [2e-3], [3e-3], [4e-3]],
        mass_drift=[1e-8, 1e-8, 1e-12, NAN],
        n_steps=[10, 1e8, 10, 10],
        invariant_drift=[0, 0.3, 0, NAN],
    )
    table = mprk.rank(result)
    assert table.scheme.tolist() == ["b", "c", "d", "a"]
    assert "An invariant drifts by 0.3" in table.attrs["verdict"]


def test_no_scheme_is_praised_for_a_large_error():
    words = mprk.rank(dataset([[0.39, 0.391], [0.391, 0.39], [0.4, 0.4]])).attrs
    assert words["recommendation"] == "Take smaller steps: even a is 39% off."


def test_a_more_accurate_scheme_that_fails_is_explained():
    verdict = mprk.rank(dataset([[1e-9, NAN], [1e-3, 1e-3]])).attrs["verdict"]
    assert "a is more accurate where it finishes, but fails in 1 run" in verdict


@pytest.mark.parametrize(
    ("errors", "reference_error", "announced"),
    [([2, 9000], 1.1, "too inaccurate"), ([1.1e-4, 1.9e-4], 1e-4, "cannot tell")],
)
def test_nothing_rests_on_a_poor_reference(errors, reference_error, announced):
    result = dataset([[errors[0], 1.1e-5], [errors[1], 1e-5]], [reference_error, 1e-12])
    with pytest.warns(RuntimeWarning, match=f"of p (is )?{announced}"):
        table = mprk.rank(result)
    assert table.scheme.tolist() == ["b", "a"]
    np.testing.assert_allclose(table.error, [1e-5, 1.1e-5])
    assert "1 of 2 cases" in table.attrs["verdict"]
    alone = summarise(result.isel(problem=[0]), 5, error=10 if reference_error > 1 else 5e-5)
    assert alone["recommendation"] == "No scheme can be recommended."
    assert [(row["rank"], row["unbeaten"]) for row in alone["ranking"]] == [(1, False)] * 2
    assert (alone["cheapest"], len(alone["warnings"])) == ([], 1)


def test_adaptive_runs_far_from_their_tolerance_are_announced():
    result = dataset([[1e-6, 0.02], [9e-3, 1e-5]]).rename(steps="rtol", error="error_end")
    summary = summarise(result.assign_coords(rtol=[1e-5]).assign_attrs(message="A note."), 5)
    warning, message = answer(summary).notes
    assert warning.startswith("1 adaptive run went more than 1,000 times rtol off")
    assert "a on q, with an error of 0.02" in warning
    assert message == "A note."
    assert "measured only at their end" in summary["verdict"]


def without(result, **region):
    result = result.copy(deep=True)
    unrun = xr.zeros_like(result.status, bool)
    unrun[region] = True
    result["status"] = result.status.where(~unrun | (result.status == 1), 6)
    return result.assign(error=result.error.where(~unrun))


def test_a_partial_result_ranks_what_is_finished(flu):
    with pytest.warns(RuntimeWarning, match="partial.* 6 of 9"):
        table = mprk.rank(without(flu, steps=2, scheme=slice(0, 900)))
    pd.testing.assert_frame_equal(table, mprk.rank(flu.isel(steps=[0, 1])))
    assert "partial" in table.attrs["verdict"]
    begun = without(without(flu, scheme=slice(500, None)), steps=slice(1, None))
    with pytest.warns(RuntimeWarning, match="Only the schemes that have run"):
        table = mprk.rank(begun)
    pd.testing.assert_frame_equal(table, mprk.rank(flu.isel(steps=[0], scheme=slice(500))))
    assert summarise(without(flu), 5)["verdict"] == "No run has finished yet."


def test_conditions(seir):
    def meeting(*conditions):
        return mprk.rank(seir, require=conditions).scheme.tolist()

    assert meeting("stability_limit >= inf", "Lowest Order > 2") == ["MPRK43II(0.5)"]
    assert meeting("min_value<0 and error ≤ 50%") == ["RK3II(0.5)"]
    assert mprk.rank(seir, require="cost < 1").attrs["verdict"] == "No scheme meets cost < 1."
    assert set(mprk.cheapest(seir, 1, require="lowest_order < 2").family) <= {"PE", "MPE"}
    with pytest.warns(RuntimeWarning, match="lack of a value"):
        assert mprk.rank(dataset([[1], [2]], drift=[0, 0]), require="drift != 1").empty
    for text, cause in [
        ("oscilation < 1", "Did you mean 'oscillation'"),
        ("oscillation", "must have the form"),
        ("1 < cost < 2", "must have the form"),
        ("cost < __import__('os')", "require"),
    ]:
        with pytest.raises(mprk.InputError, match=cause):
            meeting(text)
    with pytest.raises(mprk.InputError, match=r"analyses: \[stability\]"):
        mprk.rank(dataset([[1]]), require="stiff_damping < 1")


def test_the_cheapest_run_counts_operations_and_prefers_a_sound_one():
    result = dataset([[1e-3]] * 3, rate_evaluations=[1, 2, 3], min_value=[0, 0, -1])
    assert mprk.cheapest(result, 1).scheme.tolist() == ["a", "b", "c"]
    result["operations"] = 100 - result.rate_evaluations
    table = mprk.cheapest(result, 1)
    assert table[["scheme", "cost", "flaw"]].values.tolist() == [
        ["b", 2, ""],
        ["a", 1, ""],
        ["c", 3, "goes negative"],
    ]
    assert mprk.cheapest(result, 1, allow_negative=True).scheme[0] == "c"


def test_each_familys_best_and_the_named_scheme_are_shown(flu):
    whole = mprk.rank(flu).set_index("scheme")
    summary = summarise(flu, 3, search="mprk43i(1, 1/2)")
    second = next(label for label in whole.index if label.startswith("MPRK43II"))
    rows = summary["highlights"]
    assert [row["scheme"] for row in rows] == [whole.index[0], second, "MPRK43I(1, 0.5)"]
    assert all(row["rank"] == whole["rank"][row["scheme"]] for row in rows)
    assert [row["rank"] for row in summary["ranking"]] == [rows[2]["rank"]]
    assert summarise(flu, 3, search="43ii(")["found"] == 16


def test_the_papers_orders_are_told():
    tables = answer(summarise(compute(EXAMPLES / "paper.yaml"), 3)).tables
    assert {"least value", "drift"} <= set(tables[0].headings)
    assert tables[1].headings == ["scheme", "linear", "bloom", "brusselator", "robertson"]
    assert "order 3 on linear, bloom and brusselator; order 1 on robertson" in tables[1].note


@pytest.mark.parametrize("seed", range(6))
def test_ranks_and_unbeaten_agree_with_their_definitions_in_any_pieces(seed, monkeypatch):
    random = np.random.default_rng(seed)
    errors, cost, least = 2.0 ** -random.integers(9, 12, 6), *random.integers(1, 4, (2, 6))
    result = dataset(errors[:, None], rate_evaluations=cost, min_value=least - 2)
    monkeypatch.setattr(ranking, "_RUNS_AT_ONCE", 1 + seed % 3)
    keys = list(zip(least < 2, errors, strict=True))
    leading = [i for i in range(6) if keys[i][0] == min(keys)[0]]
    beaten = {
        j
        for i, j in itertools.permutations(leading, 2)
        if errors[i] <= errors[j]
        and cost[i] <= cost[j]
        and errors[i] * cost[i] < errors[j] * cost[j]
    }
    ranked = ranking.Ranking(result)
    for i in range(6):
        row = ranked.table(np.array([i])).iloc[0]
        assert row["rank"] == 1 + sum(key < keys[i] for key in keys)
        assert row["unbeaten"] == (i in leading and i not in beaten)


@pytest.mark.parametrize(
    "path", sorted(DATA.glob("*/studies/*/result.nc")), ids=lambda p: p.parent.name
)
def test_stored_results_and_single_runs_are_summarised(path):
    result = xr.load_dataset(path)
    for part in (result, result.isel(dict.fromkeys(result.status.dims, 0))):
        summary = summarise(part, 3, 0.1)
        assert json.loads(json.dumps(summary, allow_nan=False)) == summary
        assert summary["ranking"][0]["scheme"] in answer(summary).verdict
