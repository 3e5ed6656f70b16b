"""The comparison at equal cost, against its definition."""

import numpy as np
import pytest
import xarray as xr

import mprk_service as mprk
from mprk_service.ranking import equal_cost, ranking

NAN = np.nan


def curves(errors, operations, steps=None, reference_error=1e-16):
    """A result from arrays of shape (problem, scheme, step), or (scheme, step) for one problem."""
    errors = np.array(errors, dtype=float, ndmin=3)
    variables = {
        "error": errors,
        "operations": np.array(operations, dtype=float),
        "status": np.where(np.isnan(errors), 2, 0),
        "rate_evaluations": 1,
        "linear_solves": 0,
    }
    dims, (problems, schemes, sizes) = ("problem", "scheme", "steps"), errors.shape
    names = [chr(ord("a") + i) for i in range(schemes)]
    return xr.Dataset(
        {name: (dims, np.broadcast_to(value, errors.shape)) for name, value in variables.items()}
        | {"reference_error": (("problem", "steps"), np.full((problems, sizes), reference_error))},
        {
            "problem": [f"p{i}" for i in range(problems)],
            "scheme": names,
            "steps": steps or [8 * 2**k for k in range(sizes)],
            "family": ("scheme", names),
        },
    )


def by_definition(errors, operations):
    ratios = [[] for _ in errors[0]]
    for own_errors, own_costs in zip(np.log(errors), np.log(operations), strict=True):
        runs = {
            scheme: np.array(sorted(zip(x[~np.isnan(y)], y[~np.isnan(y)], strict=True))).T
            for scheme, (x, y) in enumerate(zip(own_costs, own_errors, strict=True))
            if not np.isnan(y).all()
        }
        for scheme, curve in runs.items():
            for cost, error in curve.T:
                heights = {s: np.interp(cost, x, y) for s, (x, y) in runs.items() if x[0] <= cost}
                if len(heights) > 1:
                    lowest = min(heights.values())
                    ratios[scheme].append(error - lowest)
                    for other, height in heights.items():
                        if height == lowest and runs[other][0, -1] < cost:
                            ratios[other].append(0)
    return [np.exp(np.mean(found)) if found else NAN for found in ratios]


def cost_ratios(result):
    return mprk.rank(result).sort_values("scheme").cost_ratio.to_numpy()


@pytest.mark.parametrize("seed", range(24))
def test_the_ratios_meet_their_definition_in_any_pieces(seed, monkeypatch):
    random = np.random.default_rng(seed)
    shape = 1 + seed % 3, 2 + seed % 5, 1 + seed % 4
    errors = 10 ** random.uniform(-8, 0, shape)
    errors[random.random(shape) < 0.15] = NAN
    errors[:, -1] = errors[:, -2] if seed % 6 == 5 else errors[:, -1]
    # Few distinct costs, so that runs share them; and in no order, as those of adaptive runs.
    costs = random.permuted(np.broadcast_to(3.0 ** np.arange(1, 9), (*shape[:2], 8)), axis=2)
    costs = costs[..., : shape[2]]
    monkeypatch.setattr(ranking, "_RUNS_AT_ONCE", (3, 20, 1000)[seed // 8])
    np.testing.assert_allclose(
        cost_ratios(curves(errors, costs)), by_definition(errors, costs), rtol=1e-8
    )


def test_of_very_many_curves_those_near_the_lowest_are_enough(monkeypatch):
    random = np.random.default_rng(0)
    costs = random.uniform(1, 2, (1, 60, 1)) * [100, 200, 400, 800]
    errors = 10 ** random.uniform(0, 3, (1, 60, 1)) * costs**-3
    monkeypatch.setattr(equal_cost, "_MOST_INTERPOLATIONS", 2000)  # of about 10,000
    np.testing.assert_allclose(cost_ratios(curves(errors, costs)), by_definition(errors, costs))


def test_a_dear_scheme_leads_at_equal_steps_only():
    # b takes 4 times the work for a quarter of the error, where a would gain 16 times.
    result = curves([[16e-4, 4e-4, 1e-4], [4e-4, 1e-4, 25e-6]], [[1, 2, 4], [4, 8, 16]])
    assert mprk.rank(result).scheme.tolist() == ["b", "a"]
    table = mprk.rank(result, by="cost")
    assert table[["rank", "scheme"]].values.tolist() == [[1, "a"], [2, "b"]]
    np.testing.assert_allclose(table.cost_ratio, [1, 4 ** (1 / 3)])
    assert table.attrs == mprk.rank(result).attrs
    assert mprk.rank(result, require="cost_ratio < 1.5").scheme.tolist() == ["a"]
    with pytest.raises(mprk.InputError, match="by: "):
        mprk.rank(result, by="time")


def test_a_result_without_operations_is_compared_by_its_cost():
    result = curves([[4e-4, 1e-4], [4e-4, 1e-4]], NAN)
    result["rate_evaluations"] = result.rate_evaluations * [[2, 4], [1, 2]]
    assert mprk.rank(result, by="cost").scheme.tolist() == ["b", "a"]


def test_schemes_that_differ_by_round_off_tie():
    result = curves([[1e-9 + 2e-16], [1e-9], [1.001e-9]], 1)
    for by in ("steps", "cost"):
        assert mprk.rank(result, by=by)["rank"].tolist() == [1, 1, 3]
    assert "a is as good" in mprk.rank(result).attrs["recommendation"]
