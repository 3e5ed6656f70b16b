import pytest

from tests.helpers import without_compiling
from tests.random_models.trial import WRONG, trial, triggered_trial


@pytest.mark.parametrize("kind", [trial, triggered_trial])
@pytest.mark.parametrize("seed", [*range(10), 583, 1227, 1292])
def test_a_random_model_is_right_and_raises_no_alarm(seed, kind, monkeypatch):
    without_compiling(monkeypatch)
    found = kind(seed)
    assert not found.message
    assert found.error < WRONG, found.output
    assert found.reference_gap < WRONG
