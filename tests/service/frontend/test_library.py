"""The library against published values, and problems printed as YAML."""

import json

import numpy as np
import pytest

from mprk_api.catalogue import problem_text
from mprk_service.frontend.library.catalogue import library
from mprk_service.references.reference import reference_values
from mprk_service.running.solve import read_single_run
from tests.helpers import DATA, path_of

PUBLISHED = json.loads((DATA / "stiff-classics.json").read_text())["states"]


def ensemble(problem):
    return read_single_run(problem, "MPE", steps=1).ensemble


@pytest.mark.parametrize("case", PUBLISHED, ids=lambda case: case["problem"])
def test_the_stiff_classics_end_at_their_published_values(case):
    run = ensemble(case["problem"])
    assert run.problem.t_span == (0, case["t"])
    end = reference_values(run.problem, run.parameters, np.array(run.problem.t_span))[-1]
    np.testing.assert_allclose(end, case["y"], rtol=1e-9)


def test_dosing_is_a_sum_of_single_doses():
    path, ke = path_of("dosing(interval=10, ka=2)", "RODAS4mp", rtol=1e-9), np.log(2) / 8
    since = np.maximum(path.t[:, None] - np.arange(0, 168, 10), 0)
    blood = 100 * 2 / (2 - ke) * (np.exp(-ke * since) - np.exp(-2 * since)).sum(axis=1)
    np.testing.assert_allclose(path.y[:, 1], blood, atol=1e-6)


def test_the_elements_of_pollu_are_found():
    sums = problem_text("pollu").split("invariants:\n")[1].split("\n\n")[0].split("\n")
    nitrogen, carbon, sulphur = (set(line[2:].split(" + ")) for line in sums)
    assert nitrogen == {"NO2", "NO", "PAN", "HNO3", "NO3", "2 * N2O5"}
    assert carbon == {"HCHO", "CO", "2 * ALD", "MEO2", "2 * C2O3", "CO2", "2 * PAN", "CH3O"}
    assert sulphur == {"SO2", "SO4"}


@pytest.mark.parametrize("name", library())
def test_a_printed_problem_is_the_same_problem(name, tmp_path):
    (tmp_path / "printed.yaml").write_text(problem_text(name), encoding="utf-8")
    runs = ensemble(name), ensemble(tmp_path / "printed.yaml")
    y = np.random.default_rng(0).random((len(runs[0].problem.species), 5))

    def facts(run):
        p = run.problem
        routines = filter(None, (p.rates, p.initial, p.invariants, p.exact))
        values = [p.evaluate(routine, 0.5, run.parameters, y).tolist() for routine in routines]
        return p.species, p.flows, p.masses, p.t_span, p.log_spacing, values

    assert facts(runs[0]) == facts(runs[1])


def test_the_printed_flows_are_those_of_the_net_rate(tmp_path):
    (tmp_path / "dimer.yaml").write_text(
        "species: {M: 1, D: 0}\nreactions: {2 M <-> D: (3 * M^2 - D) / (1 + D)}"
    )
    text = problem_text(str(tmp_path / "dimer.yaml"))
    assert "masses:\n  M: 1\n  D: 2\ninvariants:\n- M + 2 * D\n" in text
    assert "They move mass. The total mass is kept.\n" in text
    assert text.endswith("#   M -> D: 2 * 3 * M * M / (D + 1)\n#   D -> M: 2 * D / (D + 1)\n")
