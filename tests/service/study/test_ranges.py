import numpy as np
import pytest

from mprk_service.errors import InputError
from mprk_service.limits import Limits
from mprk_service.reading.field import Field
from mprk_service.study.axes import AxisReader
from mprk_service.study.grids import Grid
from mprk_service.study.ranges import Range, sampled_grid


def grid_of(parameters, **keys):
    entry = Field({"parameters": parameters} | keys, Limits(), "study")
    return sampled_grid(entry, list(entry["parameters"].mapping().values()), AxisReader())


def points(grid):
    return list(map(tuple, grid.points(0, grid.size).T))


def test_samples_put_one_point_in_each_slice_and_cross_other_axes():
    ranges = {"a": {"uniform": [1, 3]}, "n": [5, 6], "b": {"loguniform": ["1e-8", 1]}}
    a, n, b = grid_of(ranges, samples=64).points(0, 128)
    assert n.tolist() == [5, 6] * 64
    assert sorted(((a[::2] - 1) * 32).astype(int)) == list(range(64))
    assert sorted(((np.log10(b[1::2]) + 8) * 8).astype(int)) == list(range(64))
    assert points(grid_of(ranges, samples=5, seed=0)) == list(zip(a, n, b, strict=True))[:10]
    assert not np.isin(grid_of(ranges, samples=64, seed=1).axes[0], a).any()


def test_a_logarithmic_range_is_geometric():
    fractions = np.r_[0, 1, np.random.default_rng(0).random(100)]
    assert Range(1e-3, 1e5, True).at(fractions) == pytest.approx(1e-3 * 1e8**fractions, rel=1e-13)


def test_a_grid_without_others_keeps_just_the_new_points():
    rng = np.random.default_rng(1)

    def random_grid():
        rows = np.unique(rng.integers(0, 3, (5, 2)), axis=0).T.astype(float)
        other = rng.permutation(3)[:2].astype(float)
        if rng.random() < 0.3:
            return Grid([other, other + 1, other])
        return Grid([rows[0], other, rows[1]], joined=[(0, 2)])

    for _ in range(50):
        first, second = random_grid(), random_grid()
        new = [point for point in points(second) if point not in points(first)]
        assert points(second.without([first])) == new


@pytest.mark.parametrize(
    ("value", "keys", "told"),
    [
        ({"uniform": [0, 1]}, {}, "samples: is missing"),
        ([1, 2], {"samples": 4}, "samples: needs a parameter with a range"),
        ({"uniform": [2, 1]}, {"samples": 4}, "must rise"),
        ({"uniform": [1, 2, 9]}, {"samples": 4}, "no count"),
        ({"loguniform": [0, 1]}, {"samples": 4}, "above 0"),
        ({"unifrom": [0, 1]}, {"samples": 4}, "Did you mean.*uniform"),
        ([{"uniform": [0, 1]}], {"samples": 4}, "cannot stand here"),
        ({"uniform": [0, 1]}, {"samples": 0}, "samples: must lie"),
        ({"uniform": [0, 1]}, {"samples": 4, "seed": -1}, "seed: must lie"),
        ({"uniform": [0, 1]}, {"samples": 10**9}, "MPRK_MAX_SAMPLED_VALUES"),
    ],
)
def test_bad_ranges_are_refused(value, keys, told):
    with pytest.raises(InputError, match=told):
        grid_of({"k": value}, **keys)
