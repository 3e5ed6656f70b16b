"""The Rosenbrock methods, and what the rivals guarantee on random stiff networks."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import expm

from mprk_service.errors import InputError
from mprk_service.integration.fixed.metrics_run import run_fixed
from mprk_service.integration.status import Status
from mprk_service.running.solve import read_single_run
from mprk_service.study.study import load_study
from tests.helpers import compute, path_of, without_compiling
from tests.service.schemes.test_properties import outcome

STEP_SIZES = 10.0 ** np.arange(-6, 13)


@pytest.fixture(autouse=True)
def taped(monkeypatch):
    without_compiling(monkeypatch)


def network(seed):
    """Rates over ten decades, some with a catalyst or an inhibitor. `h` scales the time."""
    rng = np.random.default_rng(seed)
    n, flows = rng.integers(2, 7), {}
    for _ in range(rng.integers(1, 3 * n)):
        j, i = rng.choice(n, 2, replace=False)
        factor = rng.choice(["1", "y{}", "1 / (1 + y{})"]).format(rng.integers(n))
        flows[f"y{j} -> y{i}"] = f"h * {10 ** rng.uniform(-3, 7):.2g} * y{j} * {factor}"
    start = 10 ** rng.uniform(-8, 1, n) * np.append(1, rng.random(n - 1) < 0.7)
    species = {f"y{i}": value for i, value in enumerate(start.tolist())}
    return {"parameters": {"h": 1}, "species": species, "flows": flows, "t_span": [0, 1]}


def at_every_step_size(seed, scheme, steps):
    run = read_single_run(network(seed), scheme, steps=steps)
    ensemble = replace(run.ensemble, parameters=steps * STEP_SIZES[None])
    shape = len(ensemble.problem.species), len(STEP_SIZES)
    return run_fixed(ensemble, run.stepping, lambda levels: np.ones((*shape, len(levels))))


@pytest.mark.parametrize(
    "scheme",
    ["RODAS3mp", "RODAS4mp", "BBKS2", "mBBKS2", "MPRK32", "MPRK33IIncs(1/2)", "MPBDF3", "MPLM(3)"],
)
def test_positive_and_conservative_at_any_step(scheme):
    for seed in range(25):
        result = at_every_step_size(seed, scheme, steps=10)
        assert (result.status == 0).all(), seed
        assert (result.metrics["min_value"] >= 0).all(), seed
        assert (result.metrics["mass_drift"] <= 2e-14).all(), seed


@pytest.mark.parametrize("plain", ["RODAS3", "RODAS4"])
def test_the_ending_changes_nothing_where_the_plain_method_stays_positive(plain):
    compared = 0
    for seed in range(25):
        problem = network(seed)
        # With `clip`, the stages are those of `mp`, and a positive result is the plain one.
        first, second = (at_every_step_size(seed, plain + end, steps=1) for end in ("clip", "mp"))
        same = (first.y > 0).all(axis=0) & (STEP_SIZES <= 1e-2)
        mass = sum(problem["species"].values())
        np.testing.assert_allclose(second.y[:, same], first.y[:, same], 1e-9, 1e-10 * mass)
        compared += same.sum()
    assert compared > 40
    paths = [path_of("robertson", plain + end, steps=256).y for end in ("", "mp")]
    np.testing.assert_allclose(*paths, rtol=1e-8)


@pytest.mark.parametrize("scheme", ["RODAS4mp", "BBKS2", "MPLM(3)"])
def test_both_paths_give_the_same_bits(scheme):
    run = read_single_run("npzd", scheme, steps=30)
    np.testing.assert_array_equal(outcome(run, taped=True).y, outcome(run, width=2, taped=False).y)


@pytest.mark.parametrize("scheme", ["RODAS4", "RODAS4clip", "RODAS4mp"])
def test_a_failed_pivot_ends_a_fixed_run(scheme):
    growth = {"species": {"a": 1}, "flows": {"-> a": "a"}, "t_span": [0, 8]}
    result = compute(problems=[growth], schemes=scheme, steps=[2, 64])  # gamma dt = 1 at first
    assert result.status.values.ravel().tolist() == [Status.NOT_FINITE, Status.OK]


def test_an_infinite_derivative_counts_as_zero():
    flows = {"-> a": "sqrt(t)", "a -> b": "sqrt(a)"}
    problem = {"species": {"a": 0, "b": 0}, "flows": flows, "t_span": [0, 1]}
    assert path_of(problem, "RODAS4mp", rtol=1e-8).y[-1].sum() == pytest.approx(2 / 3, rel=1e-7)


def test_rates_that_depend_on_no_species():
    problem = {"species": {"a": 1}, "flows": {"-> a": "2"}, "t_span": [0, 1]}
    run = read_single_run(problem, "RODAS3mp", steps=2)
    for taped in (False, True):
        assert outcome(run, taped=taped).y.item() == pytest.approx(3, rel=1e-15)


@pytest.mark.parametrize("scheme", ["RODAS4", "RODAS4mp", "BBKS2"])
def test_reactions_with_masses_keep_every_invariant(scheme):
    # a = b = 1 / (1 + t) in the first, and a net rate that starts at exactly 0 in the second.
    reactions = {"A + B -> C": "A * B", "2 D <-> E": "abs(C) * (D - 2 * E)"}
    species = {"A": 1, "B": 1, "C": 0, "D": 3, "E": 0}
    problem = {"species": species, "reactions": reactions, "t_span": [0, 1]}
    end = path_of(problem, scheme, steps=4000 if scheme == "BBKS2" else 100).y[-1]
    d, e = expm(np.array([[-2, 4], [1, -2]]) * (1 - np.log(2))) @ [3, 0]
    np.testing.assert_allclose(end, [0.5, 0.5, 0.5, d, e], rtol=1e-6 if scheme == "BBKS2" else 1e-8)
    np.testing.assert_allclose([end[0] + end[2], end[3] + 2 * end[4]], [1, 3], rtol=1e-12)


@pytest.mark.parametrize(("fast", "status"), [(1e12, Status.OK), (1e15, Status.STEP_LIMIT)])
def test_a_slow_change_below_the_jacobians_round_off_is_not_frozen_in_silence(fast, status):
    flows = {"a -> b": f"{fast} * a", "b -> a": f"{2.3 * fast} * b", "b -> c": "3.3e-6 * b"}
    problem = {"species": {"a": 1, "b": 0, "c": 0}, "flows": flows, "t_span": [0, 1e6]}
    path = path_of(problem, "RODAS4", rtol=1e-3, max_steps=50_000)
    assert path.status is status
    assert status or path.y[-1, 2] == pytest.approx(1 - np.exp(-1), rel=1e-3)


def test_robertson_in_few_steps():
    result = compute(problems="robertson", schemes="RODAS4mp", rtol=1e-6).squeeze()
    assert result.error_end < 1e-6
    assert result.n_steps + result.rejected_steps < 2000


@pytest.mark.parametrize("problem", ["bertolazzi", "stratosphere", "heat(cells=1000)"])
def test_errors_follow_rtol_on_stiff_problems(problem):
    result = compute(problems=problem, schemes="RODAS4mp", rtol=[1e-3, 1e-5, 1e-7]).squeeze()
    assert (result.error_end < result.rtol).all()
    assert (result.min_value >= 0).all()


def test_a_dense_jacobian_is_refused_for_the_schemes_that_need_it(monkeypatch):
    monkeypatch.setenv("MPRK_MAX_FILL", "20000")
    names = [f"y{i}" for i in range(50)]
    problem = {
        "species": dict.fromkeys(names, 1),
        "definitions": {"total": " + ".join(names)},
        "flows": {f"{name} ->": f"{name} * total" for name in names},
        "t_span": [0, 1],
    }
    load_study({"problems": [problem], "schemes": "MPE", "steps": 4})
    with pytest.raises(InputError, match=r"too dense for RODAS4: .*MPRK_MAX_FILL"):
        load_study({"problems": [problem], "schemes": ["MPE", "RODAS4"], "steps": 4})


def test_mpbdf3_keeps_mass_on_growing_steps():
    y = path_of({"name": "linear", "t_span": [0, 1e6]}, "MPBDF3", dt=1e-9, growth=4).y
    np.testing.assert_allclose(y.sum(axis=1), 1, rtol=1e-14)
