import numpy as np
import pytest
import xarray as xr

import mprk_service as mprk
from mprk_service.ranking import ranking

NAN = np.nan


def dataset(errors, reference_error=1e-16, **others):
    """`errors` has a row for each scheme (a, b, ...) and a column for each problem."""
    errors = np.transpose(errors).astype(float)[..., None]
    defaults = {"status": np.where(np.isnan(errors), 2, 0), "oscillation": 0, "observed_order": 3}
    given = {name: np.reshape(value, (1, -1, 1)) for name, value in others.items()}
    variables = defaults | {"error": errors, "rate_evaluations": 10, "linear_solves": 0} | given
    names, dims = list("abcdef"[: errors.shape[1]]), ("problem", "scheme", "steps")
    return xr.Dataset(
        {name: (dims, np.broadcast_to(value, errors.shape)) for name, value in variables.items()}
        | {
            "reference_error": (
                ("problem", "steps"),
                np.broadcast_to(np.reshape(reference_error, (-1, 1)), (len(errors), 1)),
            )
        },
        {
            "problem": list("pqr"[: len(errors)]),
            "scheme": names,
            "steps": [8],
            "family": ("scheme", names),
        },
    )


def test_geometric_mean_and_worst_ratio():
    table = mprk.rank(dataset([[1, 16], [2, 1], [3, 3]]))
    assert table.scheme.tolist() == ["b", "c", "a"]
    np.testing.assert_allclose(table.error_ratio, [2**0.5, 3, 4])
    assert table.worst_ratio.tolist() == [2, 3, 16]
    assert table.attrs["verdict"].startswith("b is the most accurate overall")


def test_errors_below_the_references_accuracy_tie():
    table = mprk.rank(dataset([[1e-12], [0], [5e-11], [1e-9]], reference_error=1e-10))
    assert table["rank"].tolist() == [1, 1, 1, 4]
    np.testing.assert_allclose(table.error_ratio, [1, 1, 1, 10])
    assert table.unbeaten.tolist() == [True, True, True, False]
    assert "ties" in table.attrs["verdict"]


def test_a_failure_cannot_win_by_missing_data():
    table = mprk.rank(dataset([[1e-9, NAN], [1, 1], [NAN, NAN]]))
    assert table.scheme.tolist() == ["b", "a", "c"]
    assert table.failures.tolist() == [0, 1, 2]
    assert table.unbeaten.tolist() == [True, False, False]
    assert table.worst_ratio[1] == np.inf
    assert "No scheme finished" in mprk.rank(dataset([[1, NAN], [NAN, 1]])).attrs["verdict"]


def test_infeasible_members_and_missing_references_are_left_out():
    table = mprk.rank(dataset([[2, NAN], [1, NAN], [NAN, NAN]], [1e-16, NAN], status=[0, 0, 1]))
    assert table.scheme.tolist() == ["b", "a"]
    assert table.failures.tolist() == [0, 0]


def test_one_scheme_only():
    table = mprk.rank(dataset([[0.1, 0.2], [1, 1]]).sel(scheme="a", steps=8))
    assert table[["rank", "scheme", "error_ratio", "unbeaten"]].values.tolist() == [
        [1, "a", 1, True]
    ]


def test_unbeaten_schemes_are_best_at_something():
    result = dataset(
        [[1], [2], [3], [4], [5]],
        oscillation=[1, 0, 1, 1, 1],
        observed_order=[2, 2, 3, 2, 2],
        rate_evaluations=[9, 9, 9, 5, 5],
    )
    assert mprk.rank(result).unbeaten.tolist() == [True, True, True, True, False]
    assert mprk.rank(result, top=2).equals(mprk.rank(result).head(2))


def test_reading_in_pieces_changes_nothing(flu_file, monkeypatch):
    result = xr.load_dataset(flu_file)
    whole = mprk.rank(result)
    monkeypatch.setattr(ranking, "_RUNS_AT_ONCE", 3000)
    pieces = mprk.rank(result)
    assert pieces.scheme.tolist() == whole.scheme.tolist()
    np.testing.assert_allclose(pieces.error_ratio, whole.error_ratio, rtol=1e-14)


def test_the_cheapest_way_to_an_error():
    result = dataset([[1e-3, 1e-9], [1e-7, 1e-7], [1e-8, NAN]], rate_evaluations=[1, 20, 10])
    table = mprk.cheapest(result, 1e-6)
    assert table[["problem", "scheme", "cost"]].values.tolist() == [
        ["p", "c", 10],
        ["p", "b", 20],
        ["q", "a", 1],
        ["q", "b", 20],
    ]
    assert mprk.cheapest(result, 1e-12).empty
    with pytest.raises(mprk.InputError, match="above 0"):
        mprk.cheapest(result, 0)
