import numpy as np
import pytest
from scipy.optimize import brentq

import mprk_service as mprk
from mprk_service.schemes.families.tableaus import case_one
from tests.helpers import compute, path_of


def analyse(*schemes):
    return compute(problems="linear", schemes=schemes, steps=1, analyses=["stability"])


def r22(z, alpha):
    return (2 - 2 * alpha * z - z**2) / (2 * (1 - alpha * z) * (1 - z))


def r43(z, a21, a31, a32, c3, b1, b2, b3):
    r2 = 1 / (1 - a21 * z)
    r3 = (1 + z * (a31 + a32 * r2 - c3 * (1 + (r2 - 1) / (3 * a21 * c3 * b3)))) / (1 - c3 * z)
    return (1 + z * (b1 + b2 * r2 + b3 * r3 - r22(z, a21))) / (1 - z)


def test_mprk22_against_its_formula():
    result = analyse({"family": "MPRK22", "alpha": [0.4, 0.5, 0.8, 1, 3]})
    assert np.isnan(result.sign_change_dt[0])
    result = result.isel(scheme=slice(1, None))
    np.testing.assert_allclose(
        result.sign_change_dt, result.alpha + np.sqrt(result.alpha**2 + 2), rtol=1e-8
    )
    np.testing.assert_allclose(result.stiff_damping, r22(-1e9, result.alpha), rtol=1e-8)
    assert np.isinf(result.stability_limit).all()
    np.testing.assert_allclose(result.overshoot_limit[:3], [1, 1, 2], rtol=1e-3)


def test_mprk43_against_its_formula():
    grid = {"family": "MPRK43I", "alpha": [0.5, 0.6, 0.9, 1, 2], "beta": [0.4, 0.5, 0.6, 0.7]}
    view = mprk.family_view(analyse(grid), "MPRK43I")
    members = view[["sign_change_dt", "stiff_damping"]].to_dataframe().dropna()
    assert len(members) == 10
    for (alpha, beta), row in members.iterrows():
        tableau = case_one(alpha, beta)
        root = brentq(lambda dt, tableau=tableau: r43(-dt, **tableau), 1, 5)
        assert row.sign_change_dt == pytest.approx(root, rel=1e-8)
        assert row.stiff_damping == pytest.approx(r43(-1e9, **tableau), rel=1e-7)


def test_published_changes_of_sign():
    result = analyse(
        "MPRK43I(2, 0.6)",
        "MPRK43I(0.9, 0.5)",
        "MPRK43I(0.5, 0.7)",
        "MPRK43II(3/8)",
        "MPRK43II(0.7)",
    )
    np.testing.assert_allclose(
        result.sign_change_dt, [3.1717, 2.7206, 2.2221, 2.3517, 2.3517], atol=5e-5
    )


def test_limits_that_do_not_exist_are_infinite():
    mpe, rk3 = (analyse("MPE", "RK3II(1/2)").isel(scheme=i) for i in (0, 1))
    assert mpe.sign_change_dt == mpe.stability_limit == mpe.overshoot_limit == np.inf
    assert mpe.stiff_damping == pytest.approx(1e-9, rel=1e-6)
    assert rk3.stability_limit == pytest.approx(brentq(lambda h: 2 - h + h**2 / 2 - h**3 / 6, 2, 3))


def test_an_ncs_scheme_is_unstable_past_its_limit_for_some_theta():
    limit = analyse("MPRK43Incs(1/2, 3/4)").stability_limit.item()

    def largest_factor(dt):
        factors = []
        for theta in np.linspace(0.02, 0.98, 49):
            problem = {
                "name": "two_state",
                "parameters": {"theta": theta, "eps": theta + 1e-8},
                "t_span": [0, dt],
            }
            factors.append(
                (path_of(problem, "MPRK43Incs(1/2, 3/4)", steps=1).y[1, 1] - theta) / 1e-8
            )
        return np.abs(factors).max()

    assert largest_factor(0.97 * limit) < 1 < largest_factor(1.03 * limit)


@pytest.mark.parametrize(
    ("scheme", "published", "sharp"), [("MPDeC(3)", 1.19, 1.2), ("SSPMPRK43", 1.31, 1.3494)]
)
def test_overshoot_limits(scheme, published, sharp):
    """Torlo, Öffner and Ranocha's figures are safe steps, up to 3% below the sharp limits."""
    limit = analyse(scheme).overshoot_limit.item()
    assert limit == pytest.approx(sharp, abs=1e-4)
    assert published < limit < 1.031 * published

    def overshoots(dt):
        for share in (1e-50, *np.linspace(0.05, 0.9, 18)):
            problem = {
                "name": "two_state",
                "parameters": {"theta": 1e-6, "eps": 1e-6 * share},
                "t_span": [0, dt],
            }
            if path_of(problem, scheme, steps=1).y[1, 1] > 1e-6:
                return True
        return False

    assert not overshoots(0.999 * limit)
    assert overshoots(1.001 * limit)


def test_order_from_zero():
    result = analyse("MPRK43I(2, 0.6)", "MPRK43I(0.9, 0.65)", "MPRK43I(1, 1/2)", "MPRK43II(1/2)")
    np.testing.assert_allclose(result.order_from_zero, [1, 2, 2.7, 3], atol=0.3)
