"""The comparison of systems notices what it is meant to."""

import numpy as np
import pytest

from platforms.comparison import with_other_bits
from tests.helpers import SMALL, compute


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("error", lambda value: np.nextafter(value, 1)),
        ("error_max", lambda value: np.nan),
        ("status", lambda value: 2),
    ],
)
def test_one_changed_value(name, change):
    here = compute(SMALL)
    there = here.copy(deep=True)
    assert with_other_bits(here, there) == []
    there[name].values.flat[0] = change(here[name].values.flat[0])
    assert with_other_bits(here, there) == with_other_bits(here, here.drop_vars(name)) == [name]
