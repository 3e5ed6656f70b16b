"""SBML means what its specification says. Each model here has a closed form."""

import math

import numpy as np
import pytest

from mprk_service import InputError, solve
from mprk_service.frontend.build import build_problem
from mprk_service.frontend.expressions.parser import constant
from mprk_service.limits import Limits
from mprk_service.reading.field import Field
from tests.helpers import EXAMPLES, compute
from tests.service.frontend.formats.sbml import files as sbml_files
from tests.service.frontend.formats.sbml.files import (
    chain,
    compartment,
    function,
    initially,
    parameter,
    rate_rule,
    reaction,
    rule,
    sbml,
    species,
    translated,
)


def at_start(text, **overrides):
    """Each species' initial value and derivative. Nothing is compiled."""
    form = translated(text, **overrides)
    for key in ("parameters", "species"):
        form[key] = form.get(key, {}) | overrides.get(key, {})
    field = Field(form | {"t_span": [0, 1]}, Limits(), "problem")
    problem = build_problem(field, {})
    given = (np.ravel(form["parameters"][name])[-1] for name in problem.parameters)
    values = np.array([constant(field.holding(value)) for value in given])
    y = problem.initial_values(values)
    gain, loss = problem.balance(problem.evaluate(problem.rates, 0.0, values, y))
    return dict(zip(problem.species, zip(y, gain - loss, strict=True), strict=True))


def check(text, expected, **overrides):
    found = at_start(text, **overrides)
    assert list(found) == list(expected)
    np.testing.assert_allclose(list(found.values()), list(expected.values()), rtol=1e-13)


X = 0.375
FORMULAS = {
    "2 - (x - 1) - -x": 3,
    "1 / (2 / x) / 3": X / 6,
    "-x^2": -(X**2),
    "(-x)^2 + (2^x)^2 + 2^(x^2) + (-2)^3": X**2 + 4**X + 2 ** (X**2) - 8,
    "plus() + times() + plus(x) + times(x)": 1 + 2 * X,
    "ln(x) + log10(x) + log(2, x) + log(3, x)": sum(math.log(X, b) for b in (math.e, 10, 2, 3)),
    "sqrt(x) + root(4, x) + root(3, -8 * x)": X**0.5 + X**0.25 - 2 * X ** (1 / 3),
    "log(3, 648 * x) == 5 && log(8 * x, 243) == 5 && root(8 * x, 1000) == 10": 1,
    "root(3, -125) == -5 && factorial(22) == 22 * 21 * 20 * 19 * 18 * 355687428096000": 1,
    "floor(-x) + 10 * ceil(x) + abs(-x)": 9 + X,
    "factorial(ceil(x) + 4) == 120": 1,
    "pi * exponentiale * avogadro / 1e23": math.pi * math.e * 6.02214179,
    "quotient(-7, 8 * x) + 10 * quotient(7, 8 * x)": 18,
    "rem(-7, 8 * x) + 10 * rem(7, -8 * x)": 9,
    "min(x) + max(1, x, 3) + min(2, 1, x)": 3 + 2 * X,
    "piecewise(1, x > 1, 2, x > 0, 3, x > -1)": 2,
    "piecewise(1, x > 1, 5) + piecewise(7) + piecewise(1, x, 0)": 13,
    "lt(0, x, 1) + 2 * lt(0, x, 0.1) + 4 * eq(x, x, x) + 8 * (x != 1) + 16 * geq(1, x, x)": 29,
    "and() + 2 * or() + 4 * xor() + 8 * and(x) + 16 * or(0, x) + 32 * not(x)": 25,
    "xor(x, x > 0, true) + 2 * xor(x, 2) + 4 * implies(x > 1, false) + 8 * implies(x, 0)": 5,
    "(x > 1 || x > 0) && !(x > 0 && x > 1)": 1,
    "piecewise(1, x < INF && x > -INF, NaN)": 1,
    "sec(x) + 2 * csc(x) + 4 * cot(x)": 1 / math.cos(X) + 2 / math.sin(X) + 4 / math.tan(X),
    "sech(x) + 2 * csch(x) + 4 * coth(x)": 1 / math.cosh(X) + 2 / math.sinh(X) + 4 / math.tanh(X),
    "asin(x) + 2 * acos(x) + 4 * atan(x)": math.asin(X) + 2 * math.acos(X) + 4 * math.atan(X),
    "arcsec(1 / x) + 2 * arccsc(1 / x)": math.acos(X) + 2 * math.asin(X),
    "arccot(-x)": math.atan(-1 / X),
    "arcsinh(-1e9 * x)": math.asinh(-1e9 * X),
    "arcsinh(1e-9 * x) + arctanh(1e-9 * x)": 2e-9 * X,
    "arccosh(1 + x) + 2 * arctanh(x)": math.acosh(1 + X) + 2 * math.atanh(X),
    "arcsech(x) + 2 * arccsch(x)": math.acosh(1 / X) + 2 * math.asinh(1 / X),
    "arccoth(-1 / x)": math.atanh(-X),
    '<cn type="rational">1<sep/>3</cn>': 1 / 3,
    '<cn type="e-notation">1.1<sep/>-5</cn>': 1.1e-5,
    '<cn type="integer">12345678901234</cn>': 12345678901234,
    '<cn type="integer" base="2">101</cn>': 5,
    "<apply><log/><ci>x</ci></apply>": math.log10(X),
    "<semantics><ci>x</ci><annotation>3</annotation></semantics>": X,
}


@pytest.mark.parametrize(("formula", "value"), FORMULAS.items())
def test_mathml(formula, value):
    check(sbml(parameter("x", X), parameter("y", 0), rate_rule("y", formula)), {"y": (0, value)})


def test_amounts_and_concentrations():
    text = sbml(
        compartment("V", 4),
        species("A", 3, "V"),
        species("B", None, "V", initialAmount=2),
        species("C", 3, "V", amounts=True),
        species("D", None, "V", amounts=True, initialAmount=2),
        reaction("R", "2 A + C -> 0.5 B + 3 D", "A"),
    )
    check(text, {"A": (3, -6 / 4), "B": (0.5, 1.5 / 4), "C": (12, -3), "D": (2, 9)})


def test_a_point_holds_amounts():
    point = compartment("dot", None, spatialDimensions=0)
    text = sbml(point, species("A", None, "dot", initialAmount=2), reaction("R", "A ->", "A"))
    check(text, {"A": (2, -2)})


TRANSPORT = sbml(
    *(parameter("weight", 6), compartment("V", None), initially("V", "weight / 2")),
    *(species("A", 1), species("B", 0, "V"), reaction("R", "A -> B", "A - B")),
)


@pytest.mark.parametrize(("given", "size"), [(None, 3), (14, 7), ("2 * 7", 7), ([2, 10], 5)])
def test_volumes_follow_overrides(given, size):
    overrides = {"parameters": {"weight": given}} if given else {}
    check(TRANSPORT, {"A": (1, -1), "B": (0, 1 / size)}, **overrides)


def test_transport_keeps_the_amount_and_its_volumes_are_no_parameters():
    y = solve({"sbml": TRANSPORT, "t_span": [0, 5]}, "MPE", steps=3)
    np.testing.assert_allclose(y.values @ [1, 3], 1, rtol=1e-14)
    assert "parameters" not in translated(TRANSPORT)
    assert "weight" in translated(TRANSPORT)["description"]


def test_conversion_factors():
    factors = parameter("all", 3, True), parameter("own", -5, True)
    ends = species("A", 1), species("B", 1, conversionFactor="own"), species("C", 1)
    text = sbml(
        *factors, *ends, reaction("R", "A -> B", 2), rate_rule("C", 1), conversionFactor="all"
    )
    check(text, {"A": (1, -6), "B": (1, -10), "C": (1, 1)})


def test_stoichiometries():
    text = sbml(
        *(species(name, 1) for name in "ABCE"),
        *(parameter("p", 2), initially("n", "p + 0.5"), rule("m", "2 * n")),
        reaction("R", "A + 2 A + E + -1 C -> n B + E + 0 C + m A", "n"),
        reaction("nothing", "E -> E", 1),
    )
    check(text, {"A": (1, 5), "B": (1, 6.25), "C": (1, 2.5), "E": (1, 0)})
    swept = {"A": (1, 7.5 * 12), "B": (1, 7.5**2), "C": (1, 7.5), "E": (1, 0)}
    check(text, swept, parameters={"p": [1, 7]})


def test_reactions_with_the_same_ends_add_and_any_may_run_backwards():
    laws = reaction("R", "A + B -> C", 1), reaction("S", "B + A -> C", -3)
    check(
        sbml(*(species(name, 1) for name in "ABC"), *laws), {"A": (1, 2), "B": (1, 2), "C": (1, -2)}
    )


BOUNDARY = sbml(
    species("fixed", 2, boundary=True),
    *(species("ruled", None, boundary=True), rule("ruled", "3 + time")),
    *(species("moving", 5, boundary=True), rate_rule("moving", 7)),
    *(species("catalyst", 11, constant=True), species("A", 0)),
    reaction("R", "fixed + ruled + moving -> A", "fixed * ruled * moving * catalyst"),
)


def test_boundary_species():
    check(BOUNDARY, {"moving": (5, 7), "A": (0, 330)})
    check(BOUNDARY, {"moving": (5, 7), "A": (0, 165)}, parameters={"fixed": 1})
    check(BOUNDARY, {"fixed": (1, 0), "moving": (5, 7), "A": (0, 165)}, species={"fixed": 1})


def test_local_names_hide_global_ones():
    text = sbml(
        function("f", "lambda(k, A, g(A, k) + k)"),
        function("g", "lambda(k, A, k - 10 * A)"),
        *(species("A", 1), parameter("k", 2), parameter("R_k", 1000)),
        reaction("R", "-> A", "k * A", k=3, A=100),
        reaction("S", "-> A", "f(k, R) + R_k"),
    )
    check(text, {"A": (1, 300 + (300 - 20 + 2) + 1000)})


STARTS = sbml(
    *(species("A", 1), species("B", 9), parameter("k", 2), parameter("q"), parameter("twice")),
    *(initially("B", "q + R + time"), initially("q", "k * twice"), rule("twice", "2 * A + time")),
    reaction("R", "A ->", "q * A"),
)


def test_initial_assignments_follow_overrides():
    check(STARTS, {"A": (1, -4), "B": (8, 0)})
    check(STARTS, {"A": (1, -6), "B": (12, 0)}, parameters={"k": 3})
    check(STARTS, {"A": (4, -64), "B": (80, 0)}, species={"A": "2 * k"})


def test_initial_assignments_stay_as_they_started():
    y = solve({"sbml": STARTS, "t_span": [0, 1]}, "RODAS4mp", rtol=1e-9)
    np.testing.assert_allclose(y[-1], [math.exp(-4), 8], rtol=1e-6)


def test_rate_of():
    text = sbml(
        function("slope", "lambda(x, rateOf(x))"),
        *(compartment("V", 2), species("A", 3, "V"), reaction("R", "2 A ->", "A")),
        *(parameter("k", 1), parameter("p"), initially("p", "-rateOf(A)"), parameter("q", 0)),
        *(rate_rule("p", "5 + rateOf(k)"), rate_rule("q", "slope(p) * rateOf(A)")),
    )
    check(text, {"A": (3, -3), "p": (3, 5), "q": (0, -15)})


def test_what_has_no_formula_has_no_effect():
    text = sbml(
        *(species("A", 1), parameter("k", 2), parameter("j", 3), parameter("unused")),
        *(function("f", None), initially("k", None), rule("k", None), rate_rule("j", None)),
        *(sbml_files.event(None, {"A": 5}), sbml_files.event("A < 1", {"k": None})),
        *("<constraint/>", "<algebraicRule/>", reaction("R", "A ->", "k * j")),
    )
    check(text, {"A": (1, -6)})


def test_ids_that_mean_something_else_to_us():
    ids = ["t", "pi", "exp", "gamma", "and", "not", "Inf", "NaN", "null", "e5", "t_2", "x" * 300]
    ci = [f"<ci>{name}</ci>" for name in ids]
    law = f"<apply><plus/>{''.join(ci)}<pi/><apply><factorial/>{ci[3]}</apply></apply>"
    text = sbml(
        *(parameter(name, 2) for name in ids[:6]),
        *(species(name, 2) for name in ids[6:]),
        *(parameter("k"), initially("k", ci[1]), species("B"), initially("B", "k")),
        *(reaction("R", "2 e5 + null -> Inf", law), reaction("S", "NaN ->", ci[7])),
    )
    found, rate = at_start(text), 26 + math.pi
    slopes = [found[name][1] for name in ("e5", "null", "Inf", "NaN", "t_2")]
    np.testing.assert_allclose(slopes, [-2 * rate, -rate, rate, -2, 0])
    assert found["B"] == (2, 0)


def test_a_model_in_which_nothing_reacts():
    check(sbml(species("A", 2, boundary=True)), {"A": (2, 0)})
    check(sbml(parameter("k"), rule("k", "time")), {"time": (0, 1)})


def test_a_compartment_may_change_if_it_holds_only_amounts():
    text = sbml(compartment("V", 2, False), rate_rule("V", 1), species("A", 3, "V", amounts=True))
    check(text, {"V": (2, 1), "A": (6, 0)})


def test_long_and_deep_formulas_are_cut_into_definitions():
    deep = "<apply><minus/><cn>1</cn>" * 501 + "<ci>x</ci>" + "</apply>" * 501
    wide = f"<apply><plus/>{'<ci>x</ci>' * 6000}</apply>"
    doubling = [function(f"f{i + 1}", f"lambda(x, f{i}(x + x))") for i in range(60)]
    text = sbml(
        *(function("f0", "lambda(x, x)"), *doubling, parameter("x", X)),
        *(parameter(name, 0) for name in "abc"),
        *(rate_rule("a", deep), rate_rule("b", wide), rate_rule("c", "f60(x)")),
    )
    check(text, {"a": (0, 1 - X), "b": (0, 6000 * X), "c": (0, 2**60 * X)})


def test_a_long_chain_of_rules_and_initial_assignments():
    assert at_start(chain(1100))["S1099"][0] == pytest.approx(0.999**1099)


LEVEL_1 = """<sbml xmlns="http://www.sbml.org/sbml/level1" level="1" version="1"><model name="m">
<listOfCompartments><compartment name="V" volume="2"/><compartment name="W"/></listOfCompartments>
<listOfSpecies><specie name="A" compartment="V" initialAmount="6"/>
  <specie name="B" compartment="W" initialAmount="0"/></listOfSpecies>
<listOfParameters><parameter name="k" value="0"/><parameter name="p" value="1"/></listOfParameters>
<listOfRules><parameterRule name="k" formula="sqr(A) + log(exp(1))"/>
  <parameterRule name="p" type="rate" formula="log10(100)"/></listOfRules>
<listOfReactions><reaction name="R">
  <listOfReactants><specieReference specie="A"/></listOfReactants>
  <listOfProducts><specieReference specie="B" stoichiometry="3" denominator="4"/></listOfProducts>
  <kineticLaw formula="k * j"><listOfParameters><parameter name="j" value="2"/></listOfParameters>
  </kineticLaw></reaction></listOfReactions></model></sbml>"""

LEVEL_2 = f"""<sbml xmlns="http://www.sbml.org/sbml/level2/version4" level="2" version="4"><model>
<listOfCompartments><compartment id="dot" spatialDimensions="0"/></listOfCompartments>
<listOfSpecies><species id="A" compartment="dot" initialAmount="6"/>
  <species id="B" compartment="dot" initialAmount="0"/></listOfSpecies>
<listOfParameters><parameter id="n" value="2"/></listOfParameters>
<listOfReactions><reaction id="R">
  <listOfReactants><speciesReference id="a" species="A"/></listOfReactants>
  <listOfProducts><speciesReference species="B">
    <stoichiometryMath>{sbml_files.math("n^2")}</stoichiometryMath></speciesReference>
  </listOfProducts><kineticLaw>{sbml_files.math("A")}</kineticLaw>
</reaction></listOfReactions></model></sbml>"""


def test_earlier_levels():
    check(LEVEL_1, {"A": (3, -10), "B": (0, 15), "p": (1, 2)})
    check(LEVEL_2, {"A": (6, -6), "B": (0, 24)})


def test_a_sweep_of_the_example_conserves_its_substance():
    text = (EXAMPLES / "cell.xml").read_text()
    entry = {"sbml": text, "t_span": [0, 4], "parameters": {"vmax": [1, 3]}}
    result = compute(problems=entry, schemes="MPRK43II(1/2)", steps=[200, 400])
    assert (result.mass_drift < 1e-13).all()
    assert (result.error[..., 0] > 4 * result.error[..., 1]).all()


def test_volumes_follow_variants():
    entry = {"sbml": TRANSPORT, "t_span": [0, 100], "outputs": {"end": "final(B)"}}
    variants = [{"weight": 2}, {"weight": 8}]
    result = compute(problems=entry | {"variants": variants}, schemes="RODAS4mp", rtol=1e-8)
    np.testing.assert_allclose(result.output_end.values.ravel(), [1 / 2, 1 / 5], rtol=1e-6)


@pytest.mark.parametrize("signs", [(1, 1), (1, -1), (-1, 1), (-1, -1)], ids=str)
@pytest.mark.parametrize(
    ("a", "b", "whole", "rest"),
    [
        (1, 0.1, 10, 0),
        (0.3, 0.1, 2, 0.1),
        (6, 0.2, 30, 0),
        (7, 2, 3, 1),
        (0, 3, 0, 0),
        (2, 3, 0, 2),
    ],
)
def test_rem_is_what_quotient_leaves(a, b, whole, rest, signs):
    """In doubles 1 / 0.1 is 10, and 0.3 / 0.1 is just below 3."""
    text = sbml(
        parameter("a", signs[0] * a),
        parameter("b", signs[1] * b),
        *(parameter(name, 100) for name in ("q", "r")),
        rate_rule("q", "quotient(a, b)"),
        rate_rule("r", "rem(a, b)"),
    )
    q, r = signs[0] * signs[1] * whole, signs[0] * rest
    check(text, {"q": (100, q), "r": (100, r)})
    compiled = solve({"sbml": text, "t_span": [0, 1]}, "RODAS4", steps=1, check=False)
    np.testing.assert_allclose(compiled[-1], [100 + q, 100 + r], rtol=1e-13)


def test_a_run_follows_the_jumps_of_rem():
    text = sbml(parameter("y", 0), rate_rule("y", "rem(time, 0.7)"))
    path = solve({"sbml": text, "t_span": [0, 7]}, "RODAS4mp", rtol=1e-7)
    assert (path[-1].item(), path.message) == (pytest.approx(2.45, rel=1e-9), "")


@pytest.mark.parametrize(
    ("overrides", "advice"),
    [
        ({"parameters": {"y": 2}}, r"parameters\.y: .* Give its initial value under species"),
        ({"variants": [{"y": 2}]}, r"variants\[0\]\.y: .* Give its initial value under species"),
        ({"species": {"k": 2}}, r"species\.k: .* Give its value under parameters"),
    ],
)
def test_an_override_in_the_wrong_place_is_shown_the_right_one(overrides, advice):
    text = sbml(parameter("k", 1, constant=True), parameter("y", 0), rate_rule("y", "k"))
    with pytest.raises(InputError, match=advice):
        solve({"sbml": text, "t_span": [0, 1]} | overrides, "MPE", steps=1)


def test_parameters_need_not_be_finite():
    text = sbml(
        *(parameter("p", "NaN"), parameter("q"), initially("q", "NaN"), parameter("r", "-INF")),
        *(species(name) for name in "ABC"),
        *map(rule, "ABC", "pqr"),
    )
    y = solve({"sbml": text}, "MPE", steps=1, t_end=1).sel(species=list("ABC"))
    np.testing.assert_array_equal(y[-1], [np.nan, np.nan, -np.inf])
