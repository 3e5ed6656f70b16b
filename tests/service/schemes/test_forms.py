"""A scheme costs what its formula costs, and a member is the same alone and in any sweep."""

import numpy as np
import pytest

from mprk_service import solve
from mprk_service.arithmetic.doubles import Doubles
from mprk_service.arithmetic.routine import Op
from mprk_service.arithmetic.vector import Elementwise
from mprk_service.integration.fixed.metrics_run import metrics_program
from mprk_service.kernel.unrolled import trace
from mprk_service.running.solve import read_single_run
from mprk_service.schemes.linear.stage import blend
from tests.helpers import compute
from tests.service.schemes.exact_arithmetic import mp


def own(*, parameters=None, **stages):
    return {"name": "Own", "parameters": parameters or {}, "stages": stages}


EULER = "stage(y, R(y), y)"
POWERS = own(
    parameters={"alpha": 0.5},
    u="stage(y, alpha * R(y), y)",
    new="stage(y, R(y) + (R(u) - R(y)) / (2 * alpha), u^(1 / alpha) * y^(1 - 1 / alpha))",
)
SPELLINGS = {
    "MPRK22(1)": "MPDeC(2)",
    "MPRK22(1/2)": own(u="stage(y, R(y) / 2, y)", new="stage(y, R(u), blend(y, u, 2))"),
    "SSPMPRK22(0, 1)": own(u=EULER, new="stage(y, (R(y) + R(u)) / 2, u)"),
    "MPRK43I(1, 1/2)": own(
        u=EULER,
        v="stage(y, (R(y) + R(u)) / 4, u)",
        sigma="stage(y, (R(y) + R(u)) / 2, u)",
        new="stage(y, (R(y) + R(u) + 4 * R(v)) / 6, sigma)",
    ),
    "MPRK43II(1/2)": own(
        u="stage(y, 2/3 * R(y), y)",
        v="stage(y, R(y) / 6 + R(u) / 2, u * sqrt(u / y))",
        sigma="stage(y, (R(y) + 3 * R(u)) / 4, u * sqrt(u / y))",
        new="stage(y, (R(y) + R(u) + 2 * R(v)) / 4, sigma)",
    ),
}


@pytest.mark.parametrize("scheme", SPELLINGS)
def test_two_spellings_of_a_scheme_cost_the_same(scheme):
    result = compute(problems=["linear", "npzd"], schemes=[scheme, SPELLINGS[scheme]], steps=16)
    first, second = (result.isel(scheme=k) for k in range(2))
    np.testing.assert_allclose(first.error, second.error, rtol=1e-11)
    np.testing.assert_allclose(first.operations, second.operations, rtol=0.1)


@pytest.mark.parametrize(
    ("scheme", "needed"),
    [
        *((scheme, False) for scheme in (*SPELLINGS, "MPRK33I(1/2, 3/4)", "MPRK22(2)", POWERS)),
        *((scheme, True) for scheme in ("MPRK22(1.000001)", "MPRK43I(1, 0.4)")),
    ],
)
def test_only_general_exponents_need_a_logarithm(scheme, needed):
    run = read_single_run("linear", scheme, steps=1).ensemble
    used = set(trace(metrics_program(run.problem, run.method)).code[:, 0].tolist())
    assert bool(used & {Op.LOG2_RATIO, Op.POW}) == needed


@pytest.mark.parametrize("e", np.arange(-4, 4.5, 0.5).tolist())
def test_simple_blends(e):
    u, v = 10 ** np.random.default_rng(0).uniform(-20, 20, (2, 20))
    vectors = Elementwise(Doubles())
    exact = [float(mp.mpf(a) ** (1 - e) * mp.mpf(b) ** e) for a, b in zip(u, v, strict=True)]
    np.testing.assert_allclose(blend(vectors.vector(u), vectors.vector(v), e).data, exact, 1e-15)


@pytest.mark.parametrize("alpha", [0.5, 1, 2])
def test_powers_in_stages_are_multiplied_out_rightly(alpha):
    written = POWERS | {"parameters": {"alpha": alpha}}
    paths = (solve("npzd", s, steps=8, check=False) for s in (written, f"MPRK22({alpha})"))
    np.testing.assert_allclose(*paths, rtol=1e-12)


@pytest.mark.parametrize("stepping", [{"steps": 9}, {"rtol": 1e-3}])
def test_a_member_is_the_same_alone_and_in_a_sweep(stepping):
    problem = {"name": "two_state", "parameters": {"theta": [0.2, 0.3, 0.6]}}
    alphas = [0.7, 1, 0.8, 0.5, 0.9]
    swept = compute(problems=[problem], schemes={"family": "MPRK22", "alpha": alphas}, **stepping)
    for k, alpha in enumerate(alphas):
        alone = compute(problems=[problem], schemes=f"MPRK22({alpha})", **stepping)
        for name in ("error", "error_end", "min_value", "operations"):
            np.testing.assert_array_equal(swept[name].isel(scheme=[k]), alone[name])
