"""Axes, labels, time grids and the plan."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mprk_service as mprk
from mprk_service.running import plan
from mprk_service.study.members import members
from mprk_service.study.study import load_study
from tests.helpers import assert_same_bits, compute


def scheme_labels(*schemes):
    dimension = load_study({"problems": "linear", "schemes": schemes, "steps": 1}).schemes
    return dimension.labels(0, dimension.size)


def test_spacings_hit_the_values_that_were_meant():
    labels = scheme_labels(
        {
            "family": "MPRK22",
            "alpha": [{"linspace": [0.5, 1.5, 11]}, {"geomspace": [1e-12, 0.1, 12]}],
        }
    )
    expected = [f"{i / 10:g}" for i in range(5, 16)] + [
        repr(float(f"1e{k}")) for k in range(-12, 0)
    ]
    assert labels == [f"MPRK22({text})" for text in expected]


@given(
    st.lists(
        st.tuples(*[st.lists(st.integers(1, 4), min_size=1, max_size=4)] * 2),
        min_size=1,
        max_size=5,
    )
)
def test_each_member_stays_where_it_first_appears(grids):
    entries = [{"family": "RK3I", "alpha": a, "beta": [b + 10 for b in bs]} for a, bs in grids]
    everything = (f"RK3I({a}, {b + 10})" for grid in grids for a, b in itertools.product(*grid))
    assert scheme_labels(*entries) == list(dict.fromkeys(everything))


def test_problem_labels_are_distinct():
    own = {
        "name": "own",
        "parameters": {"k": 2, "c": [1]},
        "species": {"a": "c"},
        "flows": {"a ->": "k * a"},
        "t_span": [0, "k"],
    }
    problems = [
        "linear",
        {"name": "linear", "t_span": [0, 1]},
        {"name": "linear", "species": {"y1": 0.9}},
        "sir(beta=3)",
        own,
        own,
    ]
    result = compute(problems=problems, schemes="MPE", steps=1)
    assert result.problem.values.tolist() == ["linear", "linear#2", "sir(beta=3)", "own(c=1)"]
    np.testing.assert_array_equal(result.param_k, [np.nan, np.nan, np.nan, 2])
    with pytest.raises(mprk.InputError, match="'own' is used twice"):
        load_study({"problems": [own, own | {"t_span": [0, 3]}], "schemes": "MPE", "steps": 1})


@pytest.mark.parametrize(
    ("stepping", "expected"),
    [
        ({"steps": 4}, [0, 0.25, 0.5, 0.75, 1]),
        ({"dt": 0.4}, [0, 0.4, 0.8, 1]),
        ({"dt": 5}, [0, 1]),
        ({"dt": 0.5 - 1e-11}, [0, 0.5 - 1e-11, 1]),
        ({"dt": 0.5 - 1e-8}, [0, 0.5 - 1e-8, 1 - 2e-8, 1]),
        ({"dt": "1/7", "growth": 2}, [0, 1 / 7, 3 / 7, 1]),
        ({"dt": 0.6, "growth": 0.5}, [0, 0.6, 0.9, 1]),
        ({"dt": 0.4, "growth": 1 + 1e-12}, [0, 0.4, 0.8, 1]),
        ({"dt": 0.1, "growth": 1e300}, [0, 0.1, 1]),
    ],
)
def test_time_grids(stepping, expected):
    path = mprk.solve("two_state", "MPE", **stepping)
    np.testing.assert_allclose(path.t, expected, rtol=1e-12)
    assert path.dims == ("t", "species")
    # MPE is the implicit Euler method on a linear problem, which shows the steps that were taken.
    assert 0.5 - path.sel(species="u2")[-1] == pytest.approx(
        0.49 / np.prod(1 + np.diff(expected)), rel=1e-11
    )


def test_log_spacing():
    np.testing.assert_allclose(
        mprk.solve("robertson", "MPE", steps=16).t, np.logspace(-6, 10, 17), rtol=1e-14
    )


@settings(max_examples=25)
@given(
    st.integers(1, 300),
    st.integers(1, 9000),
    st.lists(st.integers(1, 10**6), min_size=1, max_size=3),
    st.sampled_from(["linear", "bloom"]),
)
def test_the_plan_has_every_run_once(variants, alphas, steps, name):
    problem = {"name": name, "parameters": {"a": {"linspace": [1, 2, variants]}}}
    grid = {"family": "MPRK22", "alpha": {"linspace": [3, 0, alphas]}}
    study = load_study(
        {"problems": [problem], "schemes": ["MPE", grid, "PE", "MPRK22(7)"], "steps": steps}
    )
    covered = np.zeros(study.shape, dtype=np.int8)
    for block in plan.blocks(study):
        for tile in plan.tiles(study, block):
            for batch, runs, _ in plan.tile_work(study, tile):
                table = members(study, batch.first_scheme, batch.last_scheme)
                columns = batch.first_scheme + table.positions(batch.family, batch.order)
                covered[batch.first_problem : batch.last_problem, columns, batch.step] += 1
                assert runs == len(columns) * (batch.last_problem - batch.first_problem)
    assert (covered == 1).all()


def test_the_result_does_not_depend_on_the_plan(monkeypatch):
    grid = {
        "family": "MPRK43I",
        "alpha": {"linspace": [0.5, 2, 13]},
        "beta": {"linspace": [0.3, 0.8, 11]},
    }
    problem = {"name": "sir", "parameters": {"beta": {"linspace": [1, 3, 5]}}}
    study = {
        "problems": [problem, "linear"],
        "schemes": ["MPE", grid],
        "steps": [10, 40],
        "analyses": "stability",
    }
    coarse = compute(study)
    monkeypatch.setattr(plan, "BATCH_SECONDS", 1e-5)
    monkeypatch.setattr(plan, "_TILE_RUNS", 100)
    assert_same_bits(compute(study), coarse)


def test_drifts_are_measured_where_they_are_defined():
    result = compute(problems=["mapk", "linear"], schemes="PE", steps=100).squeeze()
    path = mprk.solve("mapk", "PE", steps=100).values
    sums = np.array([path[:, [0, 3, 5]].sum(axis=1), path[:, 1:5].sum(axis=1)])
    np.testing.assert_allclose(
        result.invariant_drift, [np.abs(sums / sums[:, :1] - 1).max(), np.nan]
    )
    mass = mprk.solve("linear", "PE", steps=100).sum("species")
    np.testing.assert_allclose(result.mass_drift, [np.nan, np.abs(mass - 1).max()])
