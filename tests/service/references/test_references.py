import numpy as np
import pytest
from scipy.integrate import odeint

from mprk_service.references.curves import Pieces, Table
from mprk_service.references.reference import compute_references, reference_values
from mprk_service.references.scipy_solver import solver as solvers
from mprk_service.running.solve import read_single_run
from mprk_service.study.study import load_study
from tests.helpers import compute


def end_of(species, flows, end):
    run = read_single_run({"species": species, "flows": flows, "t_span": [0, end]}, "MPE", steps=1)
    return reference_values(run.ensemble.problem, run.ensemble.parameters, np.array([0.0, end]))[-1]


@pytest.mark.parametrize(
    ("species", "flows", "end", "expected"),
    [
        ({"a": 0}, {"-> a": "where(abs(t - 733) < 0.02, 5, 0)"}, 1000, 0.2),
        ({"a": 1}, {"-> a": "exp(-((t - 5) / 0.001)^2)"}, 10, 1 + 0.001 * np.pi**0.5),
        ({"a": 0}, {"-> a": "where(mod(t, 24) < 0.5, 1, 0)"}, 240, 5),
        ({"a": 1e-60, "b": 1}, {"-> a": "a"}, 130, 1e-60 * np.exp(130)),
        (
            {"a": 1, "b": 1},
            {"a ->": "where(t < 1, 100 * a, 0)", "-> a": "max(t - 1, 0) * 200 * a"},
            2,
            1,
        ),
        ({"a": 1, "b": 0}, {"a -> b": "a^2.5"}, 2, 4 ** (-2 / 3)),
    ],
    ids=["box", "spike", "daily dose", "tiny seed", "deep dip", "fractional power"],
)
def test_problems_that_defeat_default_settings(species, flows, end, expected):
    assert end_of(species, flows, end)[0] == pytest.approx(expected, rel=1e-7)


def test_a_tolerance_below_the_round_off_of_the_rates_is_given_up_early():
    flows = {"a ->": "(a + 1e10) - 1e10", "-> a": "2 + sin(t)"}  # with noise of 1e-6
    run = read_single_run({"species": {"a": 2}, "flows": flows, "t_span": [0, 200]}, "MPE", steps=1)
    problem, parameters, end = run.ensemble.problem, run.ensemble.parameters, np.array([200.0])
    solver, reached = solvers.Solver(problem, parameters[:, 0], lambda: None, effort=0.2), {}
    for patient in (True, False):
        with pytest.raises(solvers.UnsolvedError) as caught:
            solver.solve(end, 1e-13, np.array([1e-13]), lsoda=True, patient=patient)
        reached[patient] = caught.value.cause.figures["t"]
    assert reached[False] < 0.2 * reached[True]
    right = 2 + (np.sin(200) - np.cos(200)) / 2
    assert end_of({"a": 2}, flows, 200)[0] == pytest.approx(right, abs=1e-6)


def test_the_estimate_bounds_the_true_error():
    written = {"species": {"a": 0.1, "b": 0.9}, "flows": {"b -> a": "a * b"}, "t_span": [0, 10]}
    study = load_study({"problems": [written], "schemes": "MPE", "steps": [50, 200_000]})
    problem, none, steppings = (
        study.problems.entries[0].problem,
        np.empty((0, 1)),
        study.step_axis.steppings,
    )
    found = compute_references(problem, none, steppings)
    assert [type(each.curves[0]) for each in found] == [Table, Pieces]
    for references, stepping in zip(found, steppings, strict=True):
        levels = np.arange(stepping.steps + 1)
        exact = 1 / (1 + 9 * np.exp(-stepping.times(problem, levels)))
        values = references.sampler(problem, none, stepping)(levels)[0, 0]
        assert np.sqrt(np.mean((values - exact) ** 2)) / exact.mean() < references.errors[0] < 1e-10


@pytest.mark.parametrize(
    ("flows", "cause"),
    [
        ({"a -> b": "1"}, "turns negative"),
        ({"a -> b": "a * (1 + sin(1e7 * t * b))", "b -> a": "b"}, "budget"),
    ],
)
def test_without_a_reference_the_other_metrics_remain(flows, cause):
    problem = {"name": "hard", "species": {"a": 1, "b": 1}, "flows": flows, "t_span": [0, 3]}
    result = compute(problems=[problem], schemes="MPE", steps=10).squeeze()
    assert "hard has no reference" in result.message
    assert cause in result.message
    assert result.status == 0
    assert result.mass_drift < 1e-14
    assert np.isnan(
        [result[m] for m in ("error", "error_end", "oscillation", "reference_error")]
    ).all()


@pytest.mark.parametrize(
    ("override", "exact"),
    [
        ({"parameters": {"a": 2}}, True),
        ({"species": {"y1": 0.5}}, False),
        ({"t_span": [1, 2]}, False),
    ],
)
def test_a_library_solution_is_used_only_where_it_holds(override, exact):
    result = compute(problems=[{"name": "linear"} | override], schemes="MPRK43II(1/2)", steps=2000)
    assert (result.reference_error.item() < 1e-15) is exact
    assert result.error.item() < 1e-8


def test_orders_are_not_read_from_noise():
    result = compute(problems=["linear", "sir"], schemes="MPDeC(8)", steps=[16, 32, 2048, 4096])
    assert result.observed_order.isnull().values[:, 0].tolist() == [[True, False, True, True]] * 2


def test_an_exact_zero_is_not_the_limit_of_small_values():
    problem = {"name": "two_state", "parameters": {"eps": [1e-100, 0]}}
    result = compute(problems=[problem], schemes="MPRK43I(1, 1/2)", steps=[128, 256])
    np.testing.assert_allclose(result.observed_order[:, 0, 1], [2.7, 2.3], atol=0.05)


def test_a_reference_too_uncertain_to_judge_by_is_announced():
    problem = {"name": "e5", "t_span": [0, 1e13]}
    result = compute(problems=[problem], schemes=["MPRK22(1)", "RODAS4mp"], rtol=1e-2)
    assert result.reference_error.item() > 1e-3
    assert "The reference of e5 is too uncertain to judge by" in result.message


def test_a_second_method_finds_what_both_solves_of_the_first_get_wrong(monkeypatch):
    monkeypatch.setattr(solvers, "odeint", lambda f, y, t, **more: odeint(f, y, 0.9 * t, **more))
    result = compute(problems="sir", schemes="MPE", steps=8)
    assert result.reference_error.item() > 1e-2


def test_many_species_that_grow_back_from_almost_nothing():
    groups = range(20)
    problem = {
        "species": {
            f"{k}{i}": y for i in groups for k, y in zip("RSI", (0, 0.999, 0.001), strict=True)
        },
        "definitions": {
            "force": f"where(t < 150, 0, 0.075) * ({'+'.join(f'I{i}' for i in groups)})"
        },
        "flows": {f"S{i} -> I{i}": f"force * S{i}" for i in groups}
        | {f"I{i} -> R{i}": f"0.5 * I{i}" for i in groups},
    }
    run = read_single_run(problem | {"t_span": [0, 240]}, "MPE", steps=1).ensemble
    end = reference_values(run.problem, run.parameters, np.array([0.0, 240]))[-1]
    assert end[0] == pytest.approx(0.8998, abs=1e-4)
