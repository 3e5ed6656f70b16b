import numpy as np
import pytest

from mprk_service.schemes.catalogue import FAMILIES
from mprk_service.schemes.families.mpdec import equispaced, lobatto, weights
from mprk_service.schemes.families.mprk43 import beta_range
from tests.helpers import FORCED, KEEPING, MEMBERS, RIVALS, compute, path_of
from tests.service.schemes.exact_arithmetic import self_convergence_order


def feasible(family, *values):
    return FAMILIES[family].tableau(np.array(values, dtype=float).reshape(len(values), -1))[1]


def test_the_test_members_cover_the_positive_families():
    covered = {label.split("(")[0] for label in (*MEMBERS, *RIVALS, *KEEPING)}
    assert covered == {name for name, family in FAMILIES.items() if family.positive}


@pytest.mark.parametrize("scheme", [*MEMBERS, "RK3I(1/2, 1)", "RK3II(1/2)", "MPDeC(5)"])
def test_order_with_sources_sinks_and_time(scheme):
    steps = [80, 160] if scheme == "MPDeC(5)" else [200, 400]
    result = compute(problems=[FORCED], schemes=[scheme], steps=steps)
    assert result.observed_order[0, 0, 1] == pytest.approx(result.order.item(), abs=0.25)


@pytest.mark.parametrize("family", ["MPDeC", "MPDeCeq"])
@pytest.mark.parametrize("order", range(2, 11))
def test_deferred_correction_reaches_every_order(family, order):
    assert self_convergence_order(FORCED, f"{family}({order})") == pytest.approx(order, abs=0.5)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("SSPMPRK22(0, 0.7)", "MPRK22(0.7)"),
        ("SSPMPRK22(0, 2)", "MPRK22(2)"),
        ("MPDeC(2)", "MPRK22(1)"),
    ],
)
def test_members_that_coincide(first, second):
    paths = [path_of("npzd", scheme, steps=40).y for scheme in (first, second)]
    np.testing.assert_allclose(*paths, rtol=1e-12)


@pytest.mark.parametrize("nodes", [lobatto(6), lobatto(10), equispaced(4), equispaced(10)])
def test_quadrature_weights_integrate_polynomials(nodes):
    c = np.array(nodes, dtype=float)
    for power in range(len(c)):
        np.testing.assert_allclose(
            weights(nodes) @ c**power, c ** (power + 1) / (power + 1), atol=1e-15
        )


def test_feasible_region_of_case_one():
    alpha, beta = np.random.default_rng(1).uniform([0.3, 0], [4, 1], (20000, 2)).T
    low, high = np.transpose([beta_range(a) for a in alpha])
    inside = (alpha >= 0.5) & (low <= beta) & (beta <= high)
    assert 1000 < inside.sum() < 19000
    np.testing.assert_array_equal(feasible("MPRK43I", alpha, beta), inside)


@pytest.mark.parametrize(
    ("family", "values", "expected"),
    [
        ("MPRK43I", (0.5, 0.75), True),
        ("MPRK43I", (1, 1 / 3), True),
        ("MPRK43I", (1000, 2 / 3), True),
        ("MPRK43I", (2 / 3, 2 / 3), False),
        ("MPRK43I", (2 / 3 + 5e-10, 2 / 3), False),
        ("MPRK43I", (0, 0), False),
        ("MPRK43II", (3 / 8,), True),
        ("MPRK43II", (0.7501,), False),
        ("MPRK22", (0.4999,), False),
        ("MPRK22", (-1,), False),
        ("SSPMPRK22", (0.5, 1), True),
        ("SSPMPRK22", (0.5, 1.01), False),
        ("SSPMPRK22", (-0.1, 1), False),
        ("MPDeC", (11,), False),
        ("RK3I", (0.5, 1), True),
        ("RK3II", (0,), False),
    ],
)
def test_edges_of_the_regions(family, values, expected):
    assert feasible(family, *values).item() is expected


def test_baselines_go_negative_and_overflow_beside_a_positive_scheme():
    result = compute(problems=["linear", "robertson"], schemes=["RK3II(1/2)", "MPE"], steps=[3, 50])
    baseline = result.sel(scheme="RK3II(0.5)")
    assert baseline.min_value.sel(problem="linear", steps=3) < 0
    assert (baseline.status.sel(problem="linear") == 0).all()
    assert baseline.status.sel(problem="robertson", steps=50) == 2
    assert baseline.mass_drift.sel(problem="linear").max() < 1e-13
    assert (result.status.sel(scheme="MPE") == 0).all()


def test_costs_count_the_stages():
    schemes = [
        "MPE",
        "MPRK22(1)",
        "MPRK43I(1, 1/2)",
        "MPRK43Incs(1, 1/2)",
        "RK3II(1/2)",
        "MPDeC(3)",
    ]
    result = compute(problems=["linear"], schemes=schemes, steps=10)
    assert result.rate_evaluations.values.ravel().tolist() == [10, 20, 30, 30, 30, 50]
    assert result.linear_solves.values.ravel().tolist() == [10, 20, 40, 20, 0, 50]
