"""A problem's own `functions`."""

import numpy as np
import pytest

from mprk_service.errors import InputError
from mprk_service.limits import Limits
from mprk_service.study.study import parse_study
from tests.helpers import path_of, without_compiling


@pytest.fixture(autouse=True)
def taped(monkeypatch):
    without_compiling(monkeypatch)


def problem(functions, rate="A", **more):
    plain = {"parameters": {"k": 3}, "species": {"A": 2, "B": 5}, "t_span": [0, 1]}
    return plain | {"functions": functions, "flows": {"A -> B": rate}} | more


def states(written):
    return path_of(written, "MPRK22(1)", steps=4).y


@pytest.mark.parametrize(
    ("functions", "call", "written_out"),
    [
        ({"hill(x, n)": "x^n / (k^n + x^n)"}, "hill(A, 2)", "A^2 / (k^2 + A^2)"),
        ({"f(x)": "g(x, x) * t", "g(a, b)": "a * b * B"}, "f(A)", "A * A * B * t"),
        ({"f(A, k)": "A / k"}, "f(B, A)", "B / A"),
        ({"f(A)": "g(1) * A", "g(x)": "x * A"}, "f(B)", "A * B"),
        ({"f(t, pi)": "t + pi"}, "f(A, 1)", "A + 1"),
        ({"f(x)": "2 * x"}, "f(f(A))", "2 * (2 * A)"),
    ],
    ids=["constant power", "each other", "hiding", "hiding ends with the body", "t", "nested"],
)
def test_a_call_gives_the_bits_of_its_body(functions, call, written_out):
    np.testing.assert_array_equal(
        states(problem(functions, call)), states(problem({}, written_out))
    )


def test_functions_serve_wherever_a_problems_expressions_stand():
    written = problem(
        {"twice(x)": "2 * x", "scaled(x)": "x * late"},
        "scaled(A)",
        parameters={"k": 3, "m": "twice(k)"},
        definitions={"late": "twice(m)"},
        species={"A": "twice(1)", "B": 5},
        events=[{"at": "twice(1/4)", "set": {"A": "twice(A)"}}],
    )
    plain = problem({}, "A * 12", events=[{"at": 0.5, "set": {"A": "2 * A"}}])
    np.testing.assert_array_equal(states(written), states(plain))


@pytest.mark.parametrize(
    "functions", ["\n      q10(rate, factor): rate * factor", " {q10(rate, factor): rate * factor}"]
)
def test_both_styles_of_yaml(functions):
    text = f"""
problems:
  - species: {{A: 1}}
    functions:{functions}
    flows:
      A ->: q10(A, 3)
    t_span: [0, 1]
schemes: MPE
steps: 1
"""
    built = parse_study(text.encode(), Limits()).problems.entries[0].problem
    assert built.evaluate(built.rates, 0.0, np.zeros(0), np.array([2.0])) == 6


def doubling(depth):
    return {f"f{i}(x)": f"f{i + 1}(x + 1) + f{i + 1}(x)" for i in range(depth)} | {
        f"f{depth}(x)": 1
    }


@pytest.mark.parametrize(
    ("written", "field", "words"),
    [
        (problem({"f(x)": "f(x)"}, "f(A)"), "functions.f(x)", "circle: f uses f"),
        (problem({"f(x)": "x * d"}, definitions={"d": "f(1)"}), "definitions.d", "d uses f uses d"),
        (problem({"f(x, y)": "x"}, "f(A)"), "flows.A -> B", "f takes 2 arguments, not 1"),
        (problem({"f(x)": "g(x, x)", "g(x)": "x"}), "functions.f(x)", "takes 1 argument, not 2"),
        (problem({"f(x)": "y"}, "f(A)"), "functions.f(x)", "'y' is not defined"),
        (problem({"f(x)": "x"}, "x"), "flows.A -> B", "'x' is not defined"),
        (problem({"f(x)": "x"}, "f"), "flows.A -> B", "It is a function"),
        (problem({"exp(x)": "x"}), "functions.exp(x)", "built-in"),
        (problem({"k(x)": "x"}, "k(A)"), "functions.k(x)", "it is a parameter too"),
        (problem({"f(x)": "x", "f(x, y)": "x"}), "functions.f(x, y)", "used twice"),
        (problem({"f(x, x)": "x"}), "functions.f(x, x)", "two arguments"),
        (problem({"f(2x)": 1}), "functions.f(2x)", "cannot name an argument"),
        (problem({"f()": 1}), "functions.f()", "definitions"),
        (problem({"f": 1}), "functions.f", "needs a name with arguments"),
        (problem(["f(x)"]), "functions", "must be a mapping"),
        (problem({"f(x)": "x * B"}, species={"A": "f(1)", "B": 1}), "species.A", "a species"),
    ],
)
def test_refusals(written, field, words):
    with pytest.raises(InputError) as refusal:
        states(written)
    (fault,) = refusal.value.faults
    assert fault.field.endswith(field)
    assert words in fault.message


def test_calls_cannot_blow_up(monkeypatch):
    monkeypatch.setenv("MPRK_MAX_FUNCTION_TERMS", "10000")
    assert len(states(problem(doubling(6), "f0(A)"))) == 5
    with pytest.raises(InputError, match="MPRK_MAX_FUNCTION_TERMS"):
        states(problem(doubling(50), "f0(A)"))
    chain = {f"f{i}(x)": f"f{i + 1}(x)" for i in range(1000)} | {"f1000(x)": "x"}
    with pytest.raises(InputError, match="MPRK_MAX_NESTING"):
        states(problem(chain, "f0(A)"))


def test_an_older_problem_may_call_anything_functions():
    written = problem(None, "functions * A", parameters={"functions": 3})
    np.testing.assert_array_equal(states(written), states(problem({}, "k * A")))
