"""The families beside the paper's: their values, orders and costs, and what they refuse."""

import json

import numpy as np
import pytest

from mprk_service.arithmetic.doubles import Doubles
from mprk_service.arithmetic.vector import Elementwise
from mprk_service.errors import InputError
from mprk_service.schemes.families.bbks import slowed_step
from mprk_service.study.study import load_study
from tests.helpers import DATA, FORCED, RIVALS, compute, path_of, without_compiling
from tests.service.schemes.exact_arithmetic import mp
from tests.service.schemes.test_expected import name_of

RUNS = json.loads((DATA / "rivals.json").read_text())


@pytest.mark.parametrize("case", RUNS, ids=name_of)
def test_runs_match_400_digit_arithmetic(case, monkeypatch):
    without_compiling(monkeypatch)
    runs = case["runs"]
    result = compute(problems=[case["problem"]], schemes=list(runs), **case["stepping"])
    assert (result.status == 0).all()
    for error, (scheme, expected) in zip(result.error.values.flat, runs.items(), strict=True):
        y_end, end = path_of(case["problem"], scheme, **case["stepping"]).y[-1], expected["y_end"]
        np.testing.assert_allclose(y_end, end, 1e-8, 1e-12 * max(end), err_msg=scheme)
        np.testing.assert_allclose(error, expected["error"], 1e-4, 1e-7, err_msg=scheme)


@pytest.mark.parametrize(
    "scheme", [*(s for s in RIVALS if "RODAS" not in s), *(f"MPLM({k})" for k in (2, 4, 5, 6))]
)
def test_order_with_sources_sinks_and_time(scheme, monkeypatch):
    without_compiling(monkeypatch)
    steps = 100 if scheme == "MPLM(6)" else 200
    result = compute(problems=[FORCED], schemes=[scheme], steps=[steps, 2 * steps])
    order = 3 if scheme == "MPBDF3" else result.order.item()  # while its base stays positive
    assert result.observed_order[0, 0, 1] == pytest.approx(order, abs=0.3)


@pytest.mark.parametrize("order", [3, 4])
@pytest.mark.parametrize("ending", ["", "clip", "mp"])
def test_order_of_the_rosenbrock_methods(order, ending, monkeypatch):
    """From the runs' differences, as RODAS4 soon passes the reference's own accuracy."""
    without_compiling(monkeypatch)
    a, b, c = (path_of(FORCED, f"RODAS{order}{ending}", steps=n).y[-1] for n in (100, 200, 400))
    assert np.log2(np.linalg.norm(a - b) / np.linalg.norm(b - c)) == pytest.approx(order, abs=0.3)


@mp.workdps(200)
def root_by_bisection(y, change, den, mean):
    y, change, den = ([mp.mpf(x) for x in part] for part in (y, change, den))
    falling = [j for j, x in enumerate(change) if x < 0]
    most, low, high = min(y[j] / -change[j] for j in falling), mp.mpf(-700), mp.mpf(400)
    for _ in range(70):  # over the logit of m / most
        middle = (low + high) / 2
        m = most / (1 + mp.exp(-middle))
        product = mp.fprod((y[j] + m * change[j]) / den[j] for j in falling)
        above = m > (mp.root(product, len(falling)) if mean else product)
        low, high = (low, middle) if above else (middle, high)
    return [float(a + m * b) for a, b in zip(y, change, strict=True)]


@pytest.mark.parametrize("mean", [False, True])
@pytest.mark.parametrize("n", [1, 2, 3, 7, 15])
def test_the_root_of_bbks_is_found_to_round_off(n, mean):
    rng, numbers = np.random.default_rng(n), Elementwise(Doubles())
    for _ in range(25):
        spreads = rng.choice([0.01, 1, 10], (3, 1))
        y, speed, ratio = 10 ** (rng.uniform(-1, 1, (3, n)) * spreads)
        signs = np.append(-1, rng.choice([-1, -1, 1], n - 1))
        change = signs * y * speed * 10 ** (rng.uniform(-1, 1) * rng.choice([1, 15]))
        given = y, change, y * ratio ** (1 / n)
        found = slowed_step(*(numbers.vector(list(x)) for x in given), mean=mean).data
        expected = root_by_bisection(*given, mean)
        np.testing.assert_allclose(found, expected, 1e-12, 1e-149 * y.max())


def test_bbks_stands_still_while_an_absent_species_would_fall():
    numbers = Elementwise(Doubles())
    y, change, den = (numbers.constant(x) for x in ([0, 1, 2], [-1, -1, 2], [1, 1, 1]))
    assert slowed_step(y, change, den, mean=False).data == [0, 1, 2]


def test_a_multistep_run_counts_its_start():
    schemes = ["MPLM(4)", "MPDeC(4)", "MPBDF3"]
    result = compute(problems="linear", schemes=schemes, steps=[3, 10, 20]).squeeze()
    mplm, mpdec, mpbdf = (result.sel(scheme=scheme) for scheme in schemes)
    assert mplm.error[0] == mpdec.error[0]
    assert mplm.linear_solves.values.tolist() == [21, 4 * 7 + 6 * 4, 4 * 7 + 16 * 4]
    assert mplm.rate_evaluations.values.tolist() == [21, 4 * 7 + 6, 4 * 7 + 16]
    assert mpbdf.linear_solves.values.tolist() == [2 * 2 + 3, 2 * 2 + 8 * 3, 2 * 2 + 18 * 3]
    later = (mplm.operations[2] - mplm.operations[1]) / 10
    assert later < mplm.operations[0] / 3
    assert mplm.operations[1] == 4 * mplm.operations[0] / 3 + 6 * later


def test_a_multistep_run_keeps_its_memory_between_pieces():
    result = compute(problems="linear", schemes=["MPLM(2)", "MPBDF3"], steps=[1500, 3000])
    np.testing.assert_allclose(result.observed_order[0, :, 1], [2, 3], atol=0.05)


@pytest.mark.parametrize(
    ("scheme", "problem", "stepping", "words"),
    [
        ("MPLM(3)", "robertson", {"steps": 10}, "robertson spaces its steps in log t"),
        ("MPLM(3)", "linear", {"dt": 0.01, "growth": 1.1}, "growth is 1.1"),
        ("MPLM(3)", "linear", {"dt": [0.25, 0.1]}, "dt = 0.1 leaves a shorter last step"),
        ("MPLM(3)", "linear", {"rtol": 1e-3}, "no error estimate"),
        ("MPBDF3", "linear", {"rtol": 1e-3}, "no error estimate"),
        ("BBKS1", "linear", {"rtol": 1e-3}, "no error estimate"),
        ("MPLM(7)", "linear", {"steps": 10}, "order = 2, 3, ..., 6"),
    ],
)
def test_steps_that_a_scheme_cannot_take(scheme, problem, stepping, words):
    with pytest.raises(InputError, match=f"schemes.*{words}"):
        load_study({"problems": problem, "schemes": scheme, **stepping})


def test_a_dt_that_divides_the_time_up_to_round_off_is_equal_steps():
    paths = [path_of("linear", "MPLM(3)", **s).y for s in ({"dt": 0.07}, {"steps": 25})]
    np.testing.assert_allclose(*paths, rtol=1e-13)


def test_stability_values_where_they_are_defined(monkeypatch):
    without_compiling(monkeypatch)
    schemes = ["RODAS3mp", "BBKS1", "MPLM(2)", "RODAS4"]
    result = compute(problems="linear", schemes=schemes, steps=4, analyses=["stability"])
    rodas, bbks, mplm, fourth = (result.sel(scheme=scheme) for scheme in schemes)
    # RODAS3's stability function is (1 - z + z^3 / 6) / (1 - z / 2)^4. BBKS1's is Euler's.
    assert rodas.sign_change_dt == pytest.approx(-np.roots([1 / 6, 0, -1, 1]).real.min(), rel=1e-6)
    assert abs(rodas.stiff_damping) < 1e-8
    assert (bbks.sign_change_dt, bbks.stability_limit) == pytest.approx((1, 2), rel=1e-6)
    assert np.isnan(mplm.stability_limit)
    assert mplm.order_from_zero > 0.9
    assert fourth.order_from_zero == pytest.approx(4, abs=0.1)
    assert "MPLM is a multistep scheme" in result.attrs["message"]
