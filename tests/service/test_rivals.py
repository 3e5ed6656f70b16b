"""The families beside the paper's, against a separate implementation in 400 digits."""

import json

import numpy as np
import pytest

from mprk_service.schemes.catalogue import FAMILIES
from tests.helpers import DATA, compute, path_of
from tests.service.test_expected import name_of

RUNS = json.loads((DATA / "rivals.json").read_text())


@pytest.mark.parametrize("case", RUNS, ids=name_of)
def test_runs_match_400_digit_arithmetic(case):
    runs = {k: v for k, v in case["runs"].items() if k.split("(")[0] in FAMILIES}
    result = compute(problems=[case["problem"]], schemes=list(runs), **case["stepping"])
    assert (result.status == 0).all()
    for error, (scheme, expected) in zip(result.error.values.flat, runs.items(), strict=True):
        y_end, end = path_of(case["problem"], scheme, **case["stepping"]).y[-1], expected["y_end"]
        np.testing.assert_allclose(y_end, end, 1e-8, 1e-12 * max(end), err_msg=scheme)
        np.testing.assert_allclose(error, expected["error"], 1e-4, 1e-7, err_msg=scheme)
