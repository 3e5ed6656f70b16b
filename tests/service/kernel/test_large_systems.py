import numpy as np
import pytest

from mprk_service import InputError
from mprk_service.integration.fixed.metrics_run import metrics_program
from mprk_service.kernel.kernel import Kernel, Runs
from mprk_service.running.solve import read_single_run
from mprk_service.schemes.linear.ordering import solve_cost
from mprk_service.study.study import load_study
from tests.helpers import MEMBERS, compute, path_of, without_compiling


def network(n, pairs):
    return {
        "species": {f"s{i}": 1 + i % 7 for i in range(n)},
        "flows": {f"s{j} -> s{i}": f"{1 + (i + 2 * j) % 3} * s{j}" for j, i in pairs if i != j},
        "t_span": [0, 0.1],
    }


def test_mass_is_kept_by_every_conservative_family():
    problems = [{"name": name, "parameters": {"cells": 120}} for name in ("heat", "advection")]
    result = compute(problems=problems, schemes=MEMBERS[1:], steps=20)
    assert (result.status == 0).all()
    assert result.mass_drift.max() <= 1e-14 + 20e-15
    assert result.min_value.min() >= 0
    assert result.reference_error.max() < 1e-9


def test_heat_decays_at_the_rate_of_its_discrete_mode():
    x = (np.arange(200) + 0.5) / 200
    decay = np.exp(-0.01 * (2 * 200 * np.sin(np.pi / 200)) ** 2)
    end = path_of("heat(cells=200)", "MPRK43II(1/2)", steps=2000).y[-1]
    np.testing.assert_allclose(end, 0.5 + 0.5 * decay * np.cos(2 * np.pi * x), atol=1e-6)


def test_advection_matches_its_fourier_solution():
    path = path_of("advection(cells=50)", "MPRK43II(1/2)", steps=4000)
    assert path.y[0].tolist() == [0] * 20 + [1] * 10 + [0] * 20
    growth = np.exp(50 * (np.exp(-2j * np.pi * np.arange(50) / 50) - 1))
    np.testing.assert_allclose(
        path.y[-1], np.fft.ifft(np.fft.fft(path.y[0]) * growth).real, atol=1e-6
    )


def test_two_thousand_species_and_twenty_thousand_flows():
    shuffled = np.random.default_rng(0).permutation(2000)
    pairs = [(shuffled[j], shuffled[(j + d) % 2000]) for j in range(2000) for d in range(-5, 6)]
    problem = network(2000, pairs)
    assert len(problem["flows"]) == 20000
    result = compute(problems=[problem], schemes="MPRK43II(1/2)", steps=[100, 200])
    assert result.observed_order[0, 0, 1] == pytest.approx(3, abs=0.3)
    assert result.mass_drift.max() < 1e-13


def test_a_hub_is_eliminated_last_and_has_a_sparse_reference():
    problem = network(700, [pair for i in range(700) for pair in ((0, i), (i, 0))]) | {
        "t_span": [0, 0.001]
    }
    built = read_single_run(problem, "MPE", steps=1).ensemble.problem
    assert solve_cost(700, built.flows, stop_above=10**9) < 20 * 700
    result = compute(problems=[problem], schemes="MPRK22(1)", steps=[200, 400])
    assert result.observed_order[0, 0, 1] == pytest.approx(2, abs=0.1)


def test_fill_in_out_of_reach_is_refused():
    problem = network(2000, np.random.default_rng(0).integers(2000, size=(20000, 2)))
    with pytest.raises(InputError, match=r"fill-in.*MPRK_MAX_FILL"):
        load_study({"problems": [problem], "schemes": "MPE", "steps": 1})


def test_cells_can_be_swept_and_the_last_parameter_runs_fastest():
    problem = {"name": "heat", "parameters": {"mu": [1, 2], "cells": [3, 4]}}
    result = compute(problems=[problem], schemes="MPE", steps=2)
    assert result.problem[:2].values.tolist() == ["heat(mu=1, cells=3)", "heat(mu=1, cells=4)"]
    assert result.param_mu.values.tolist() == [1, 1, 2, 2]


@pytest.mark.parametrize("scheme", ["MPDeC(3)", "RODAS4mp"])
def test_a_tape_whose_routines_get_compiled_halfway_gives_the_same_bits(scheme, monkeypatch):
    without_compiling(monkeypatch)
    monkeypatch.setattr("mprk_service.kernel.native._PIECE", 40)
    run = read_single_run("hires", scheme, steps=40).ensemble
    kernel = Kernel(metrics_program(run.problem, run.method), 2)
    table = np.tile([0.0, 0.1, *[1.0] * 8], (1, 20, 1))
    plain, switched = (Runs(kernel, 1, run.start) for _ in range(2))
    for runs in (plain, plain, switched):
        runs.advance(20, table)
    kernel.speed_up()
    assert kernel.body.called
    switched.advance(20, table)
    for name in kernel.program.state:
        np.testing.assert_array_equal(switched[name], plain[name])
