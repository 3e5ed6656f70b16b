import pytest

from tests.helpers import compute, sweep


@pytest.fixture(scope="package")
def long_study():
    """Some seconds of work, in a few dozen batches."""
    return sweep(6000, [10_000, 20_000, 30_000])


@pytest.fixture(scope="package")
def undisturbed(long_study):
    return compute(long_study)
