"""Functions, logic, tables, and parameters that follow from others."""

import math

import numpy as np
import pytest

from mprk_service import InputError
from mprk_service.arithmetic.doubles import Doubles
from mprk_service.arithmetic.duals import Duals
from mprk_service.frontend.expressions.parser import constant
from mprk_service.limits import Limits
from mprk_service.reading.field import Field
from mprk_service.study.study import load_study
from tests.helpers import compute, path_of


def source(rate, **more):
    return {"species": {"y": 0}, "reactions": {"<-> y": rate}, "t_span": [0, 1]} | more


def entry_of(problem):
    return load_study({"problems": problem, "schemes": "MPE", "steps": 1}).problems.entries[0]


def with_slope(formula, y, **more):
    """The formula's value and its derivative by y."""
    entry, duals = entry_of(source(formula, species={"y": 0.5}, **more)), Duals(Doubles())
    inputs = [*map(duals.constant, [0, *entry.defaults]), duals.variable(y, 0)]
    (net,) = entry.problem.net_change.replay(duals, entry.problem.rates.replay(duals, inputs))
    return net.value, net.slopes.get(0, 0)


@pytest.mark.parametrize(
    "name",
    [
        "log10",
        "log2",
        "floor",
        "ceil",
        "tan",
        "asin",
        "acos",
        "atan",
        "sinh",
        "cosh",
        "erf",
        "gamma",
        "lgamma",
    ],
)
def test_functions_and_their_slopes(name):
    exact, h = getattr(math, name), 1e-6
    for x in (1e-9, 0.3, 1 if name == "lgamma" else 1 - 1e-12):
        assert with_slope(f"{name}(y)", x)[0] == pytest.approx(exact(x), rel=1e-14, abs=0)
    difference = (exact(0.3 + h) - exact(0.3 - h)) / (2 * h)
    assert with_slope(f"{name}(y)", 0.3)[1] == pytest.approx(difference, rel=1e-8)


@pytest.mark.parametrize(
    ("formula", "n", "slope"),
    [("y^n", n, float(n == 1)) for n in (0, 0.3, 1, 1.5, 2, 4.2)]
    + [("y^1.5", 0, 0), ("y^2.5 + y", 0, 1), ("y^n / (1 + y^n)", 0.5, 0), ("y^(1 + y)", 0, 1)],
)
def test_powers_have_a_slope_at_zero(formula, n, slope):
    assert with_slope(formula, 0.0, parameters={"n": n})[1] == slope


@pytest.mark.parametrize(
    "text",
    [
        *(
            "1 < 2 < 3",
            "1 < 3 < 2",
            "3 >= 3 > 2 != 1",
            "2 == 2",
            "2 != 2",
            "1 + 1 == 2",
            "not 1 > 2",
        ),
        *(
            "1 > 2 or 2 > 1 and 1 > 2",
            "2 > 1 or 2 > 1 and 1 > 2",
            "not 1 > 2 and 1 > 2",
            "not not 3",
        ),
        *("3 * (1 < 2)", "min(3, 1, 2)", "max(1, 2, 4, 3)", "not (0 or 0)"),
    ],
)
def test_logic_is_pythons(text):
    assert constant(Field(text, Limits(), "x")) == eval(text)


def test_the_deepest_nesting_fits_the_stack():
    assert constant(Field("abs(" * 99 + "2" + ")" * 99, Limits(nesting=999), "x")) == 2


def test_any_number_but_zero_is_true():
    assert [with_slope("where(y, 2, 3) + (y and y) + (y or 0)", y)[0] for y in (0, 7)] == [3, 4]


def test_names_that_a_problem_defines_keep_their_meaning():
    parameters = {"gamma": 4, "and": 2, "not": 3, "or": "not - and", "pi": 9, "w": "2 * pi"}
    formula = "gamma(gamma) * and + not - or + pi + (and > 1 and or > 0)"
    assert with_slope(formula, 1.0, parameters=parameters)[0] == 24
    assert with_slope("w", 1.0, parameters=parameters)[0] == 2 * math.pi


def test_parameters_follow_a_sweep_in_any_order():
    parameters = {"c": "b + half", "a": [1, 3], "b": "2 * a", "end": "2 * start", "start": 1}
    written = source("c", parameters=parameters, definitions={"half": "a / 2"}, species={"y": "b"})
    entry = entry_of(written | {"t_span": ["start", "end"]})
    problem, values = entry.problem, entry.parameters(0, 2)
    assert (problem.parameters, problem.t_span) == (("a", "start"), (1, 2))
    assert problem.initial_values(values).tolist() == [[2, 6]]
    assert problem.evaluate(problem.rates, 0, values).tolist() == [[2.5, 7.5]]


def test_a_library_parameter_can_be_made_to_follow():
    problems = ["sir(beta=3 * gamma, gamma=2)", "sir(beta=6, gamma=2)", "sir(gamma=2)"]
    result = compute(problems=problems, schemes="MPE", steps=8)
    assert list(result.problem.values) == ["sir(gamma=2)", "sir(beta=6, gamma=2)", "sir#2(gamma=2)"]
    assert result.error[0] == result.error[1] != result.error[2]


@pytest.mark.parametrize("length", [1, 2, 1000])
def test_tables_interpolate_as_numpy_does(length):
    rng = np.random.default_rng(length)
    x, y = np.sort(rng.uniform(1, 4, length)), rng.normal(size=length)
    at = np.concatenate([x, rng.uniform(-9, 9, 500)])
    for more, expected in (
        ({}, np.interp(at, x, y)),
        ({"period": 5}, np.interp(at, x, y, period=5)),
        ({"interpolation": "previous"}, y[np.maximum(np.searchsorted(x, at, "right") - 1, 0)]),
    ):
        found = with_slope("f(y)", at, tables={"f": {"x": x, "y": y} | more})[0]
        np.testing.assert_allclose(found, expected, atol=1e-9 if "period" in more else 1e-15)


def test_a_periodic_table_jumps_exactly_at_its_knots():
    table = {"x": [0.1, 0.3, 0.7], "y": [1, 2, 3], "period": 1, "interpolation": "previous"}
    assert with_slope("f(y)", np.array(table["x"]), tables={"f": table})[0].tolist() == [1, 2, 3]


def test_a_table_is_integrated_in_the_kernel():
    tables = {"exp": {"x": [0, 0.25, 0.75], "y": [1, 3, 0]}}
    for form in ({}, {"reactions": None, "equations": {"y": "exp(t)"}}):
        assert path_of(source("exp(t)", tables=tables) | form, "MPRK22(1)", steps=4).y[-1] == 1.25


@pytest.mark.parametrize(
    ("more", "field", "cause"),
    [
        ({"parameters": {"a": "b", "b": "a"}}, "parameters.a", "parameters go in a circle"),
        ({"parameters": {"a": "2 * y"}}, "parameters.a", "must not depend on a species"),
        ({"parameters": {"a": "t"}}, "parameters.a", "must not depend on t"),
        ({"parameters": {"kf": 1, "a": "kff"}}, "parameters.a", "Did you mean 'kf'?"),
        ({"parameters": {"a": [1, 2], "b": "a"}, "t_span": [0, "b"]}, "t_span[1]", "not swept"),
        ({"definitions": {"a": "y = 1"}}, "definitions.a", "Conditions use =="),
        ({"definitions": {"a": "min(y)"}}, "definitions.a", "2 or more arguments"),
        ({"tables": {"f": {"x": [0, 1], "y": [1]}}}, "tables.f.y", "has 1 values, but x has 2"),
        ({"tables": {"f": {"x": [0, 1, 1], "y": [1, 2, 3]}}}, "tables.f.x[2]", "must rise"),
        ({"tables": {"f": {"x": [0, 2], "y": [1, 2], "period": 1}}}, "tables.f.period", "at least"),
        ({"tables": {"f": [1, 2]}}, "tables.f", "must be a mapping"),
        ({"tables": {"y": {"x": 0, "y": 0}}}, "tables.y", "used twice"),
    ],
)
def test_refusals(more, field, cause):
    with pytest.raises(InputError) as caught:
        entry_of(source("1", **more))
    assert [(f.field, cause in f.message) for f in caught.value.faults] == [
        (f"problems.{field}", True)
    ]
