"""Reactions and equations, and the flows, masses and invariants that follow from them."""

import json
import random

import numpy as np
import pytest

from mprk_service import InputError
from mprk_service.arithmetic.doubles import Doubles
from mprk_service.arithmetic.duals import Duals
from mprk_service.study.study import load_study
from tests.helpers import DATA, assert_same_bits, compute, path_of

EXPECTED = json.loads((DATA / "reactions.json").read_text())


@pytest.mark.parametrize("case", EXPECTED, ids=lambda case: case["problem"]["name"])
def test_runs_match_400_digit_arithmetic(case):
    result = compute(problems=[case["problem"]], schemes=list(case["runs"]), **case["stepping"])
    for i, (scheme, expected) in enumerate(case["runs"].items()):
        y_end = path_of(case["problem"], scheme, **case["stepping"]).y[-1]
        np.testing.assert_allclose(y_end, expected["y_end"], 1e-8, 1e-12 * y_end.max())
        np.testing.assert_allclose(result.error.isel(scheme=i), expected["error"], 1e-4, 1e-7)


def test_pasted_equations_give_the_bits_of_their_flows():
    sir = {"parameters": {"beta": 2.3, "gamma": 0.7}, "t_span": [0, 20]}
    sir |= {"species": {"S": 0.99, "I": 0.01, "R": 0}}
    flows = {"S -> I": "beta * S * I", "I -> R": "gamma * I"}
    equations = {"dS/dt": "-beta*S*I", "I'": "beta*S*I - gamma*I", "R": "gamma*I"}
    first, second = (
        compute(problems=[sir | form], schemes="MPRK43II(1/2)", steps=[8, 16])
        for form in ({"flows": flows}, {"equations": equations})
    )
    assert_same_bits(first, second)


def built(species, parameters=None, **form):
    start = species if isinstance(species, dict) else dict.fromkeys(species, 1)
    written = {"species": start, "parameters": parameters or {}, "t_span": [0, 1], **form}
    return load_study({"problems": written, "schemes": "MPE", "steps": 1}).problems.entries[0]


def rates_at(entry, y, t=0.3):
    y = np.array(y, float).reshape(len(y), -1)
    return entry.problem.evaluate(entry.problem.rates, t, entry.parameters(0, 1), y)


def flows_at(entry, *y):
    return {entry.problem.flow_name(i): rate for i, (rate,) in enumerate(rates_at(entry, y))}


def invariants_of(entry):
    problem = entry.problem
    unit = np.eye(len(problem.species))
    return problem.evaluate(problem.invariants, 0, entry.parameters(0, 1), unit)


@pytest.mark.parametrize(
    "text",
    [
        *("2 A + B -> C", "2A+B->C", "2*A + B --> C", "A + A + B => C", "B + 2.0 A → C"),
        *("2 A + B + E ⟶ C + E", "4/2 A + 1e0 B -> C", "0.2e+1 A + B <=> C", "2 A + B ⇌ C"),
    ],
)
def test_spellings_of_a_reaction(text):
    entry = built("ABCE", reactions={text: "3"}, masses={"C": 3})
    assert flows_at(entry, 1, 1, 1, 1) == {"A -> C": 6, "B -> C": 3}


def test_coefficients_beside_names_that_look_like_exponents():
    entry = built(["E", "F", "E2F"], reactions={"2E+2F -> 2E2F": "1", "E2F -> ∅": "5"})
    assert flows_at(entry, 1, 1, 1) == {"E -> E2F": 2, "F -> E2F": 2, "E2F ->": 10}


def test_lists_add_reactions_with_the_same_ends():
    for reactions in ({"A -> B": [1, "2 * A"]}, [{"A -> B": 1}, {"A->B": "2 * A"}]):
        assert flows_at(built("AB", flows=reactions), 3, 0) == {"A -> B": 7}


@pytest.mark.parametrize(
    ("rate", "forward", "backward"),
    [
        ("V * (2 * A - 5 * B) / (1 + A + B)", 2, 7.5),
        ("-(B - A) * V", 6, 9),
        ("n * (A - B)", 6, 4),  # n is negative
        ("(1 - V) * A", None, 4),
        ("V * A * (1 - exp(-B))", 6 * (1 - np.exp(-3)), None),
        ("A * (1 - B / (V + B))", 1, None),
        ("where(t < 1, A - B, 0)", 2, 3),
        ("log(A / B)", 0, np.log(1.5)),
        ("(A - 1) * (B - 1)", 2, 0),
        ("(A - B)^2", 1, None),
    ],
)
def test_the_parts_of_a_net_rate(rate, forward, backward):
    entry = built("AB", {"V": 3, "n": -2}, definitions={"r": rate}, reactions={"A <-> B": "r"})
    flows = flows_at(entry, 2, 3)
    assert (flows.get("A -> B"), flows.get("B -> A")) == pytest.approx((forward, backward))


def test_a_net_rate_has_its_slope_where_it_is_zero():
    problem = built("AB", reactions={"A <-> B": "log(A / B)"}).problem
    duals = Duals(Doubles())
    rates = problem.rates.replay(duals, [duals.constant(0), *map(duals.variable, (2, 2), (0, 1))])
    assert problem.net_change.replay(duals, rates)[1].slopes == {0: 0.5, 1: -0.5}


def test_a_variant_runs_alike_alone_and_in_a_sweep_over_both_signs():
    def errors(k):
        problem = {"parameters": {"k": k}, "species": {"A": 1, "B": 2}, "t_span": [0, 1]}
        problem["reactions"] = {"A <-> B": "k * A * B - B"}
        return compute(problems=problem, schemes="MPRK22(1)", steps=8).error.values.ravel()

    np.testing.assert_allclose(errors([-1, 2]), [*errors(-1), *errors(2)], rtol=1e-9)


def random_formula(rng, depth):
    if not depth or rng.random() < 0.15:
        return rng.choice(["A", "B", "C", "p", "n", "t", "0.5", "2", "(1 - p)"])
    a, b = (random_formula(rng, depth - 1) for _ in range(2))
    return rng.choice(
        [f"({a} + {b})", f"({a} - {b})", f"{a} * {b}"] * 4
        + [f"{a} / (0.1 + ({b})**2)", f"(-{a})", f"({a})**2", f"sin({a})", f"exp(-abs({a}))"]
        + [f"where(t < 1, {a}, {b})", f"tanh({a})", f"{a} / (-1 - A)", f"{a} / n", f"floor({a})"]
    )


@pytest.mark.parametrize("form", ["equations", "reactions"])
def test_flows_are_never_negative_and_add_up_to_what_was_written(form):
    rng, y = random.Random(0), np.random.default_rng(0).uniform(0, 3, (3, 40))
    values = dict(zip("ABC", y, strict=True)) | {"p": 0.3, "n": -1.7, "t": 0.3}
    names = {name: getattr(np, name) for name in ("sin", "exp", "abs", "where", "tanh", "floor")}
    keys = {"equations": "ABC", "reactions": ["2 A <-> B", "A + B <-> 0.5 C", "<-> C"]}[form]
    change = np.eye(3) if form == "equations" else np.array([[-2, -1, 0], [1, -1, 0], [0, 0.5, 1]])
    for _ in range(150):
        shared = random_formula(rng, 3)
        texts = [f"{random_formula(rng, 3)} {rng.choice('+-')} {shared}" for _ in keys]
        entry = built("ABC", {"p": 0.3, "n": -1.7}, **{form: dict(zip(keys, texts, strict=True))})
        rates = rates_at(entry, y)
        gain, loss = entry.problem.balance(rates)
        expected = change @ [eval(text, names | values) + 0 * y[0] for text in texts]
        assert (rates >= 0).all(), texts
        assert (abs(gain - loss - expected) <= 1e-13 * (1 + gain + loss)).all(), texts


def test_terms_match_whatever_their_order_and_factor():
    equations = {
        "E": "-(s + m) * E",
        "I": "(1 - p) * E * s - 2 * I^2 / (1 + A)",
        "A": "s * p * E + I * I / (A + 1)",
    }
    entry = built("EIA", {"s": 2, "m": 3, "p": 0.25}, equations=equations, masses={"A": 1})
    assert flows_at(entry, 1, 2, 3) == {"E -> I": 2, "E ->": 3, "I -> A": 1.5, "I ->": 1}


def test_equations_add_to_reactions():
    entry = built("ABC", reactions={"A -> B": "A"}, equations={"B": "-2 * B"})
    assert flows_at(entry, 1, 3, 1) == {"A -> B": 1, "B ->": 6}


@pytest.mark.parametrize(
    ("derivative", "expected"),
    [
        ("-(A - 1000)^8", -(2.0**-80)),
        (
            "-" + " * ".join(f"(A / 1000 + {i} * B)" for i in range(200)),
            -((1 + 2**-10 / 1e3) ** 200),
        ),
        ("d60", 2.0**60 * (1000 + 2**-10)),
    ],
    ids=["cancelling", "product of sums", "doubling definitions"],
)
def test_a_term_that_would_explode_or_cancel_stays_whole(derivative, expected):
    doubling = {"d0": "A + B"} | {f"d{i + 1}": f"d{i} + d{i}" for i in range(60)}
    entry = built({"A": 1, "B": 0}, definitions=doubling, equations={"A": derivative, "B": 0})
    gain, loss = entry.problem.balance(rates_at(entry, [1000 + 2**-10, 0]))
    assert (gain - loss)[0, 0] == pytest.approx(expected, rel=1e-12, abs=0)
    assert len(entry.problem.rates.code) < 1000


def test_a_term_in_every_equation_gives_flows_in_line_with_the_species():
    names = [f"x{i}" for i in range(300)]
    entry = built(names, equations={x: f"{(-1) ** i} * x0 * x1" for i, x in enumerate(names)})
    gain, loss = entry.problem.balance(rates_at(entry, np.ones(300)))
    assert entry.problem.closed
    assert len(entry.problem.flows) < 300
    assert (gain - loss).ravel().tolist() == [1, -1] * 150


@pytest.mark.parametrize(
    ("reactions", "masses", "closed"),
    [
        (["A + B -> 2 C", "C -> D"], None, True),
        (["A + B <-> C", "C -> A + D"], (1, 1, 2, 1), True),
        (["2 A -> B", "A + B -> C", "D ->"], (1, 2, 3, 1), False),
        (["A -> 1/3 B", "0.1 B + 0.2 B -> 0.9 C", "3e14 C -> D"], (1, 3, 1, 3e14), True),
        (["A + B -> C + D", "3 B -> C"], (3, 1, 3, 1), True),
        (["A -> 2 B", "B + C -> D", "A -> B"], (2, 1, 1, 2), False),  # no gain is possible
    ],
)
def test_masses(reactions, masses, closed):
    problem = built("ABCD", reactions=dict.fromkeys(reactions, 1)).problem
    assert (problem.masses, problem.closed) == (masses, closed)


def test_random_mechanisms_get_masses_that_balance_and_all_their_invariants():
    rng = np.random.default_rng(1)
    for _ in range(25):
        atoms, names = rng.integers(1, 4, (14, 2)), [f"x{i}" for i in range(14)]
        changes = rng.choice([-2, -1, 1, 2] + [0] * 10, (6000, 14))
        changes = np.unique(changes[~(changes @ atoms).any(axis=1) & changes.any(axis=1)], axis=0)
        changes = changes[: rng.integers(3, 12)]
        sides = [
            [
                " + ".join(f"{n} {x}" for n, x in zip(s * c, names, strict=True) if n > 0)
                for s in (-1, 1)
            ]
            for c in changes
        ]
        entry = built(names, reactions=dict.fromkeys(map(" -> ".join, sides), 1))
        found = invariants_of(entry)
        assert entry.problem.closed
        np.testing.assert_allclose(changes @ found.T, 0, atol=1e-12)
        touched = changes.any(axis=0).sum()
        assert np.linalg.matrix_rank(found) == touched - np.linalg.matrix_rank(changes)


def test_what_each_kind_of_scheme_keeps():
    enzyme = {key: value for key, value in EXPECTED[1]["problem"].items() if key != "masses"}
    assert invariants_of(built(**enzyme)).tolist() == [[1, 0, 1, 0], [0, 1, 1, 1]]
    result = compute(problems=enzyme, schemes=["MPRK22(1)", "BBKS2", "RODAS4"], steps=400).squeeze()
    assert (result.mass_drift < 1e-13).all()
    assert result.invariant_drift[0] > 1e-3
    assert (result.invariant_drift[1:] < 1e-13).all()


@pytest.mark.parametrize(
    ("form", "field", "cause"),
    [
        ({"reactions": {"A + B": 1}}, "reactions.A + B", "needs one arrow"),
        ({"reactions": {"A -> B -> A": 1}}, "reactions.A -> B -> A", "needs one arrow"),
        ({"reactions": {"0,5 A -> B": 1}}, "reactions.0,5 A -> B", "decimal comma"),
        ({"reactions": {"-1 A -> B": 1}}, "reactions.-1 A -> B", "a number and a species"),
        ({"reactions": {"1/0 A -> B": 1}}, "reactions.1/0 A -> B", "a number and a species"),
        ({"reactions": {"A + -> B": 1}}, "reactions.A + -> B", "+ without a species"),
        ({"reactions": {"2 a -> B": 1}}, "reactions.2 a -> B", "Did you mean 'A'?"),
        ({"reactions": {"A + B -> B + A": 1}}, "reactions.A + B -> B + A", "moves nothing"),
        ({"reactions": [{"A -> B": [1, "-A"]}]}, "reactions[0].A -> B[1]", "write <->"),
        ({"reactions": ["A -> B"]}, "reactions[0]", "must be a mapping"),
        ({"reactions": {}}, "reactions", "is empty"),
        ({"equations": {"A": 1}}, "equations", "has none for 'B'"),
        ({"equations": {"A": 1, "A'": 2, "B": 0}}, "equations.A'", "two equations"),
        ({"equations": {"A": "1 / (B - 1)", "B": 0}}, "equations.A", "is inf at the start"),
        ({"flows": {"A -> B": 1}, "masses": {"A": 0}}, "masses.A", "must be positive"),
        ({"flows": {"A -> B": 1}, "masses": {"C": 1}}, "masses.C", "not a species"),
    ],
)
def test_refusals(form, field, cause):
    with pytest.raises(InputError) as caught:
        built("AB", **form)
    assert [(f.field, cause in f.message) for f in caught.value.faults] == [
        (f"problems.{field}", True)
    ]


def test_a_one_way_rate_that_turns_negative_is_reported():
    problem = {
        "species": {"A": 1, "B": 1},
        "reactions": {"2 A -> B": "A * cos(t)"},
        "t_span": [0, 3],
    }
    assert path_of(problem, "MPE", steps=30).status.name == "NEGATIVE_RATE"
