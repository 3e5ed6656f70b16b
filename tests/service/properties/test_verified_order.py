"""The verified order is the one that runs show, and a miss is blamed on the right denominator."""

import mpmath
import numpy as np
import pytest

from mprk_service.arithmetic.recorder import Recorder
from mprk_service.arithmetic.routine import Op
from mprk_service.properties.order import orders
from mprk_service.properties.series import PowerSeries
from mprk_service.schemes.catalogue import FAMILIES
from mprk_service.schemes.own.built_in import written_families
from mprk_service.study.scheme_checks import verified
from mprk_service.study.study import load_study
from tests.helpers import FORCED, compute, without_compiling
from tests.service.schemes.own_families import mine, scheme, third_order


def entries(*schemes):
    return load_study({"problems": "linear", "schemes": schemes, "steps": 1}).schemes.entries


@pytest.mark.parametrize("name", written_families())
def test_every_member_of_a_built_in_family_has_its_order(name):
    family = entries(written_families()[name])[0].family
    points = 10 ** np.random.default_rng(0).uniform(-2, 2, (len(family.parameters), 20_000))
    points = points[:, family.tableau(points)[1]]
    found, coefficients = orders(family, points), family.tableau(points)[0]
    moderate = np.max([np.ones(len(found)), *coefficients.values()], axis=0) < 1e4
    assert set(found[moderate]) == {found.max()} == {FAMILIES[name].order}
    (group,) = verified(entries(written_families()[name]))
    assert (group.positive, group.conservative) == (True, FAMILIES[name].conservative)
    assert "estimate" not in group.note


TWO_HALVES = {"u": "stage(y, R(y), y)", "h": "stage(y, R(y) / 2, y)", "v": "stage(h, R(h) / 2, h)"}
CASES = [
    (third_order(), 3, ""),
    (third_order(rho="y2 + (y2 - y) / 2", mu="y2 * exp((1 - y / y2) / 2)"), 3, ""),
    (third_order(rho="y2^2 * log(y2 / y) / (y2 - y)"), 3, ""),  # 0 / 0 at dt = 0
    (third_order(rho="y2"), 2, "denominator of y3 breaks the paper's condition 2"),
    (third_order(rho="max(y2, blend(y, y2, 3/2))"), 2, "of y3 breaks the paper's condition 2"),
    (third_order(rho="2 * y"), 1, "denominator of y3 breaks the paper's condition 1"),
    (third_order(pi="2 * y"), 1, "denominator of y2 breaks the paper's condition 1"),
    (third_order(mu="y2"), 2, "denominator of new breaks the paper's condition 3"),
    (third_order(sigma="y3"), 1, "denominator of new breaks the paper's condition 3"),
    (third_order(b1="0.5"), 0, "does not converge"),
    (scheme(**TWO_HALVES, new="2 * v - u"), 2, "allow order 2 at most"),
    (scheme(u="stage(y, R(y), y)", new="stage((y + u) / 2, R(u) / 2, u)"), 1, "of u costs it"),
]


@pytest.mark.parametrize(("written", "order", "note"), CASES)
def test_order_and_cause(written, order, note):
    (group,) = verified(entries(written))
    assert group.order == order
    assert note in group.note
    assert bool(group.note) == (order < 3)


def test_runs_on_another_problem_show_the_same_orders(monkeypatch):
    without_compiling(monkeypatch)
    schemes = [written | {"name": f"S{i}"} for i, (written, _, _) in enumerate(CASES)]
    result = compute(problems=[FORCED], schemes=schemes, steps=[1024, 2048]).squeeze()
    np.testing.assert_allclose(result.observed_order[:, 1], result.order, atol=0.15)


def test_orders_above_three_are_found():
    """Aitken and Neville's extrapolation of Euler steps gains an order with each level."""
    stages = {}
    for n in range(1, 6):
        for i in range(n):
            at = f"u{n}{i - 1}" if i else "y"
            stages[f"u{n}{i}"] = f"stage({at}, R({at}) / {n}, {at})"
        stages[f"t{n}1"] = f"u{n}{n - 1}"
        for k in range(1, n):
            stages[f"t{n}{k + 1}"] = f"t{n}{k} + (t{n}{k} - t{n - 1}{k}) * {n - k} / {k}"
    for order in (4, 5):
        (group,) = verified(entries(scheme(**stages, new=f"t5{order}")))
        assert (group.order, group.positive, group.conservative) == (order, False, True)


def test_a_near_miss_is_a_miss():
    family = entries(mine())[0].family
    assert orders(family, np.array([[1.0] * 3, [1, 1 + 1e-7, 1 - 1e-7]])).tolist() == [2, 1, 1]
    (group,) = verified(entries(third_order(b1="0.2501")))
    assert group.order == 0
    assert "type fractions" in group.note


def test_guarantees_are_those_of_each_member():
    mixed = scheme(**TWO_HALVES, new="w * v + (k - w) * u")
    groups = verified(entries(mixed | {"parameters": {"w": [0.5, 2], "k": [1, 2.5]}}))
    assert {label: (g.positive, g.conservative) for g in groups for label in g.examples} == {
        "Own(0.5, 1)": (True, True),
        "Own(0.5, 2.5)": (True, False),
        "Own(2, 1)": (False, True),
        "Own(2, 2.5)": (True, False),
    }
    from_ncs = scheme(u="ncs(y, R(y) / 2, y)", new="stage(u, R(u) / 2, u)")
    assert not verified(entries(from_ncs))[0].conservative


def test_a_large_family_is_sampled_and_a_poor_estimate_is_named():
    grid = mine(a={"linspace": [0.5, 2, 10_000]}, e=[1, 1.5]) | {"estimate": "y"}
    second, first = verified(entries(grid))
    assert (second.order, second.members, first.order, first.sampled) == (2, 2048, 1, True)
    assert "estimate has order 0, not 1" in second.note


@pytest.mark.parametrize(
    ("op", "function"),
    [
        *((Op.EXP, mpmath.exp), (Op.LOG, mpmath.log), (Op.SQRT, mpmath.sqrt)),
        *((Op.TANH, mpmath.tanh), (Op.ATAN, mpmath.atan), (Op.ERF, mpmath.erf)),
        *((Op.POW, mpmath.power), (Op.DIV, mpmath.fdiv)),
        (Op.LOG2_RATIO, lambda a, b: mpmath.log(a / b, 2)),
    ],
)
def test_power_series_agree_with_mpmath(op, function):
    recorder, given = Recorder(0), [[0.7, 0.3, -0.4, 0.2], [1.3, -0.5, 0.1, 0.6]][: op.arity]
    series = PowerSeries(recorder, 7)
    found = series.apply(op, *(series.of(*map(recorder.constant, terms)) for terms in given))
    exact = mpmath.taylor(
        lambda x: function(*(sum(c * x**k for k, c in enumerate(t)) for t in given)), 0, 6
    )
    np.testing.assert_allclose(
        list(map(recorder.value_of, found)), list(map(float, exact)), rtol=1e-11
    )
