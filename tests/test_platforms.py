"""The comparison of systems notices what it is meant to."""

import numpy as np
import pytest

from platforms.comparison import compare
from tests.helpers import SMALL, compute


@pytest.mark.parametrize(
    ("name", "change", "complaint"),
    [
        ("error", lambda value: np.nextafter(value, 1), None),
        ("error", lambda value: value + 1e-12, "more than the references"),
        ("error_max", lambda value: np.nan, "more than the references"),
        ("min_value", lambda value: np.nextafter(value, 1), "other bits in min_value"),
        ("status", lambda value: 2, "status of a run"),
    ],
)
def test_one_changed_value(name, change, complaint):
    here = compute(SMALL)
    there = here.copy(deep=True)
    there[name].values.flat[0] = change(here[name].values.flat[0])
    if complaint:
        with pytest.raises(SystemExit, match=complaint):
            compare(here, there)
    else:
        assert compare(here, there).endswith("these differ: error.")
