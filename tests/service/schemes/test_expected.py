"""Against values from other implementations, and the paper's findings."""

import json

import numpy as np
import pytest

from mprk_service.references.reference import reference_values
from mprk_service.running.solve import read_single_run
from tests.helpers import DATA, EXAMPLES, compute, path_of

RUNS = json.loads((DATA / "runs.json").read_text())
PUBLISHED = json.loads((DATA / "published.json").read_text())


def name_of(case):
    return case["problem"] if isinstance(case["problem"], str) else case["problem"]["name"]


@pytest.mark.parametrize("case", RUNS, ids=name_of)
def test_runs_match_400_digit_arithmetic(case):
    result = compute(problems=[case["problem"]], schemes=list(case["runs"]), **case["stepping"])
    assert (result.status == 0).all()
    assert (result.n_steps == case["n_steps"]).all()
    assert result.reference_error.item() < 1e-9
    for i, (scheme, expected) in enumerate(case["runs"].items()):
        run = result.isel(scheme=i)
        y_end = path_of(case["problem"], scheme, **case["stepping"]).y[-1]
        np.testing.assert_allclose(y_end, expected["y_end"], 1e-9, 1e-100, err_msg=scheme)
        np.testing.assert_allclose(run.min_value, expected["min_value"], 1e-7, 1e-100)
        for metric in ("error", "error_end", "oscillation"):
            np.testing.assert_allclose(run[metric], expected[metric], 1e-4, 1e-7, err_msg=scheme)


@pytest.mark.parametrize("case", RUNS, ids=name_of)
def test_references_end_where_radau_does(case):
    run = read_single_run(case["problem"], "MPE", steps=1).ensemble
    end = reference_values(run.problem, run.parameters, np.array(run.problem.t_span))[-1]
    np.testing.assert_allclose(end, case["reference_end"], rtol=2e-8, atol=1e-15)


@pytest.mark.parametrize("case", PUBLISHED, ids=name_of)
def test_published_convergence_tables(case):
    for scheme, errors in case["max_error_by_steps"].items():
        for steps, published in errors.items():
            run = read_single_run(case["problem"], scheme, steps=steps)
            path = run.trace()
            reference = reference_values(run.ensemble.problem, run.ensemble.parameters, path.t)
            found = np.abs(path.y - reference).max()
            assert found == pytest.approx(published, rel=0.01), (scheme, steps)


def test_the_papers_convergence_study():
    result = compute(EXAMPLES / "paper.yaml")
    orders = result.observed_order.sel(problem=["linear", "bloom", "brusselator"]).isel(steps=-1)
    np.testing.assert_allclose(orders, 3, atol=0.05)
    error = result.error.sel(problem="linear")
    assert (error.sel(scheme="MPRK43I(1, 0.5)") > error.sel(scheme="MPRK43Incs(1, 0.5)")).all()
    assert (
        error.sel(scheme="MPRK43I(0.5, 0.75)") < error.sel(scheme="MPRK43Incs(0.5, 0.75)")
    ).all()


def test_conservative_stages_win_on_robertson():
    result = compute(EXAMPLES / "robertson.yaml")
    assert (result.n_steps == 28).all()
    conservative, twins = result.error.values.reshape(3, 2).T
    assert (conservative < twins).all()
