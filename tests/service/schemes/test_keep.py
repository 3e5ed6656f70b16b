"""The `keep` families: every invariant holds, and nothing else changes."""

import json

import numpy as np
import pytest

from tests.helpers import DATA, compute, path_of, without_compiling
from tests.service.schemes.test_expected import name_of

RUNS = json.loads((DATA / "keep.json").read_text())
ENZYME = {key: value for key, value in RUNS[0]["problem"].items() if key != "invariants"}
KEEP = "MPRK43IIkeep(1/2)"


@pytest.fixture(autouse=True)
def taped(monkeypatch):
    without_compiling(monkeypatch)


@pytest.mark.parametrize("case", RUNS, ids=name_of)
def test_runs_match_400_digit_arithmetic(case):
    runs = case["runs"]
    result = compute(problems=[case["problem"]], schemes=list(runs), **case["stepping"])
    assert (result.status == 0).all()
    assert (result.invariant_drift < 1e-14).all()
    for error, (scheme, expected) in zip(result.error.values.flat, runs.items(), strict=True):
        y_end, end = path_of(case["problem"], scheme, **case["stepping"]).y[-1], expected["y_end"]
        np.testing.assert_allclose(y_end, end, 1e-8, 1e-12 * max(end), err_msg=scheme)
        np.testing.assert_allclose(error, expected["error"], 1e-4, 1e-7, err_msg=scheme)
