"""Studies as people write and save them."""

import json
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mprk_service import InputError
from mprk_service.frontend.expressions.parser import constant
from mprk_service.limits import Limits
from mprk_service.reading.field import Field
from mprk_service.study import problem_entries
from mprk_service.study.study import accepted_study, load_study, parse_study
from tests.helpers import EXAMPLES, assert_same_bits, compute

CLEAN = """\
name: café
problems:
  - name: own
    parameters: {k: [1, 2]}
    species: {A: 1, B: 0}
    flows:
      A -> B: k * A
    t_span: [0, 1]
schemes: [MPE]
steps: [4, 8]
"""


def read(text):
    return parse_study(text if isinstance(text, bytes) else text.encode(), Limits())


def refusal(text):
    with pytest.raises(InputError) as caught:
        read(text)
    return caught.value


def value(text):
    return constant(Field(text, Limits(), "x"))


def labels(dimension):
    return dimension.labels(0, dimension.size)


@pytest.mark.parametrize(
    "text", [CLEAN, json.dumps(json.loads(read(CLEAN).text), indent="\t", ensure_ascii=False)]
)
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(text, encoding, line_end):
    assert read(text.replace("\n", line_end).encode(encoding)).text == read(CLEAN).text


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("A -> B:", "A->B:"),
        ("A -> B:", "A → B:"),
        ("k * A", "k · A"),
        ("k * A", "k × A"),
        ("k * A", "k\u00a0*\u200b A"),
        ("  ", "\u00a0\u00a0"),
        ("[4, 8]", '[8, "4", 4.0, 8e0]'),
        ("[4, 8]", "[4,8]"),
        ("[4, 8]", "{geomspace: [4, 8, 2]}"),
        ("[MPE]", "mpe"),
        ("{k: [1, 2]}", "{<<: {k: [1, 2]}}"),
        (CLEAN, f"```yaml\n{CLEAN}```\n"),
        ("café", "👩\u200d🔬"),
        ("name: café", "---\nname: café # a comment"),
    ],
)
def test_spellings_give_the_same_result(old, new, tmp_path):
    assert_same_results(tmp_path, CLEAN, CLEAN.replace(old, new))


@pytest.mark.parametrize(
    ("rate", "flows"),
    [("-k * -A", "\n      A -> B: −k * −A"), ("max(k * A, 0)", " {A -> B: max(k * A, 0)}")],
)
def test_spellings_of_other_rates_give_the_same_result(rate, flows, tmp_path):
    spelt = CLEAN.replace("\n      A -> B: k * A", flows)
    assert spelt != CLEAN
    assert_same_results(tmp_path, CLEAN.replace("k * A", rate), spelt)


def assert_same_results(folder, *texts):
    results = []
    for text in texts:
        (folder / "study.yaml").write_text(text, encoding="utf-8")
        results.append(compute(folder / "study.yaml"))
    assert_same_bits(*results)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        *(("1e-6", 1e-6), ("1E-6", 1e-6), ("1.e4", 1e4), ("1d-6", 1e-6), (".5", 0.5), ("010", 10)),
        *(("2/3", 2 / 3), ("-2^2", -4), ("2^3^2", 512), ("2**-1", 0.5), ("3²", 9), ("10⁻²", 0.01)),
        *(("8 - 2 - 1", 5), ("8 / 2 / 2", 2), ("1 + 2 * 3", 7), ("mod(-1, 3)", 2), ("cos(pi)", -1)),
        *(("where(1 >= 2, 3, 4)", 4), ("where(1 ≤ 1, 3, 4)", 3), ("where(2 > 1, 3, 4)", 3)),
        ("+".join(["1"] * 5000), 5000),
    ],
    ids=lambda v: str(v)[:20],
)
def test_numbers_and_expressions(text, expected):
    assert value(text) == expected


@pytest.mark.parametrize(
    "name", ["NO", "N", "y", "on", "I", "E", "lambda", "α", "null", "true", "pi", "exp", "O₂"]
)
def test_any_identifier_names_a_species(name):
    text = f"problems:\n- species: {{{name}: 1}}\n  flows:\n    {name} ->: 1 * {name}\n"
    problem = read(f"{text}  t_span: [0, 1]\nschemes: MPE\nsteps: 1e3").problems.entries[0].problem
    assert problem.species == (name,)
    assert problem.evaluate(problem.rates, 0, np.empty(0), np.array([7.0])) == 7


def test_spellings_of_schemes_and_problems():
    schemes = (
        "[mprk43i(1,.5), MPRK43I (1, 1/2), MPRK43I(beta=0.5, alpha=1), SSPMPRK43(), MPE,"
        " {family: mprk43i, α: [1, 2], beta: 1/2}]"
    )
    study = read(
        "problems: [Robertson, robertson, two_state(eps=0.1, theta=1/4)]\n"
        f"schemes: {schemes}\nsteps: 64"
    )
    assert labels(study.schemes) == ["MPRK43I(1, 0.5)", "SSPMPRK43", "MPE", "MPRK43I(2, 0.5)"]
    assert labels(study.problems) == ["robertson", "two_state(eps=0.1, theta=0.25)"]


def test_python_values_in_a_mapping():
    grid = {"family": "MPRK22", "alpha": (Fraction(2, 3), np.float32(1))}
    study = load_study({"problems": ["linear"], "schemes": [grid], "steps": 2 ** np.arange(3)})
    assert labels(study.schemes) == ["MPRK22(0.6666666666666666)", "MPRK22(1)"]
    assert json.loads(study.text)["steps"] == [1, 2, 4]


@pytest.mark.parametrize(
    ("old", "new", "line", "field", "cause"),
    [
        ("steps:", "stpes:", 10, "stpes", "Did you mean 'steps'?"),
        ("t_span:", "tspan:", 8, "problems[0].tspan", "Did you mean 't_span'?"),
        ("steps: [4, 8]", "steps: 4\nsteps: 8", 11, "steps", "given twice"),
        ("k * A", "k * A\n      A -> B: A", 8, "problems[0].flows.A -> B", "Add their rates"),
        ("k * A", "k * A\n      A→B: A", 8, "problems[0].flows.A→B", "Add their rates"),
        ("k * A", "0,5 * A", 7, "problems[0].flows.A -> B", "decimal comma"),
        ("A: 1,", "A: 0,5,", 5, "problems[0].species.A", "decimal comma"),
        ("[1, 2]", "[1,5, 2,5]", 4, "problems[0].parameters.k", "decimal comma"),
        ("[0, 1]", "[0, 1,5]", 8, "problems[0].t_span", "decimal comma"),
        ("[MPE]", "[MPRK22(0,5)]", 9, "schemes[0]", "decimal comma"),
        ("k * A", "2A", 7, "problems[0].flows.A -> B", "with *, as in 2 * A.\n    2A\n     ^"),
        ("k * A", "k A", 7, "problems[0].flows.A -> B", "operator is missing"),
        ("k * A", "k * (A", 7, "problems[0].flows.A -> B", "')' is missing"),
        ("k * A", "k * a", 7, "problems[0].flows.A -> B", "'a' is not defined. Did you mean 'A'?"),
        ("k * A", "ln(A)", 7, "problems[0].flows.A -> B", "Did you mean 'log'?"),
        ("k * A", "__import__('os').getpid()", 7, "problems[0].flows.A -> B", "expected a"),
        ("k * A", "!!python/name:os.getpid A", 7, "problems[0].flows.A -> B", "has the tag"),
        ("k * A", "(1 - k) * A", 7, "problems[0].flows.A -> B", "is -1 at the start (with k=2)"),
        ("k * A", "A / B", 7, "problems[0].flows.A -> B", "is inf at the start"),
        ("A -> B:", "A + B -> C:", 7, "problems[0].flows.A + B -> C", "'C' is not a"),
        ("A -> B:", "A -> A:", 7, "problems[0].flows.A -> A", "to itself"),
        ("A -> B:", "A <- B:", 7, "problems[0].flows.A <- B", "one arrow"),
        ("A -> B:", "A -> C:", 7, "problems[0].flows.A -> C", "'C' is not a species"),
        ("B: 0", "B: 0, k: 1", 5, "problems[0].species.k", "used twice"),
        ("B: 0", "B: 0, t: 1", 5, "problems[0].species.t", "t is the time"),
        ("B: 0", "B: -1", 5, "problems[0].species.B", "not negative"),
        ("B: 0", "B: A", 5, "problems[0].species.B", "must not depend on a species"),
        ("B: 0", "B: .nan", 5, "problems[0].species.B", "NaN and infinity"),
        ("[1, 2]", "1e999", 4, "problems[0].parameters.k", "infinity"),
        ("[1, 2]", "1/0", 4, "problems[0].parameters.k", "infinity"),
        ("[1, 2]", "[]", 4, "problems[0].parameters.k", "is empty"),
        (
            "[0, 1]",
            "[0, 1]\n    definitions: {p: q, q: p}",
            9,
            "problems[0].definitions.p",
            "circle",
        ),
        ("[0, 1]", "[0, 1]\n    invariants: [A * B]", 9, "problems[0].invariants[0]", "linear"),
        (
            "[0, 1]",
            "[0, 1]\n    exact: {A: exp(-t), B: 1 - exp(-t)}",
            9,
            "problems[0].exact.A",
            "(with k=2)",
        ),
        ("[0, 1]", "[1, 0]", 8, "problems[0].t_span", "must run forwards"),
        ("[0, 1]", "[0, k]", 8, "problems[0].t_span[1]", "not swept"),
        ("[0, 1]", "[0, 1]\n    spacing: log", 9, "problems[0].spacing", "start above 0"),
        ("problems:", "problems:\n  - robertsen", 3, "problems[0]", "Did you mean 'robertson'?"),
        ("[MPE]", "[MPRK34I(1, 1/2)]", 9, "schemes[0]", "Did you mean 'MPRK43I'?"),
        (
            "[MPE]",
            "[MPRK43I(1, 0.6667)]",
            9,
            "schemes[0]",
            "0.333333 <= beta <= 2/3. A fraction such as 2/3",
        ),
        ("[MPE]", "{family: MPRK43II, gamma: [0, 1]}", 9, "schemes", "3/8 <= gamma <= 3/4"),
        ("[MPE]", "{family: MPRK22}", 9, "schemes.alpha", "is missing"),
        ("[4, 8]", "2.5", 10, "steps", "whole number"),
        ("[4, 8]", "0", 10, "steps", "above 0"),
        ("[4, 8]", "{linspace: [1, 2, 0]}", 10, "steps.linspace", "is empty"),
        ("[4, 8]", "4\ndt: 1", 11, "dt", "only one of"),
        ("[4, 8]", "4\ngrowth: 2", 11, "growth", "goes with dt"),
        ("steps: [4, 8]", "dt: 0.1\ngrowth: 0.5", 11, "growth", "never reach the end"),
        ("steps: [4, 8]", "rtol: 1e-3", 9, "schemes[0]", "no error estimate"),
        ("    flows", "\tflows", 6, "study", "not tabs"),
        ("[4, 8]", "4\n---\nsteps: 8", 11, "study", "two documents"),
    ],
)
def test_refusals_name_line_field_and_cause(old, new, line, field, cause):
    faults = refusal(CLEAN.replace(old, new)).faults
    assert any((f.line, f.field) == (line, field) and cause in f.message for f in faults), faults


def test_all_faults_are_reported_at_once():
    text = (
        CLEAN.replace("k * A", "k A").replace("[0, 1]", "[1, 0]").replace("MPE", "MPX, MPRK22(0)")
    )
    faults = refusal(text.replace("[4, 8]", "[]\ncolour: 1\nname: again")).faults
    assert sorted(fault.line for fault in faults) == [7, 8, 9, 9, 10, 11, 12]


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Опыт", "cp1251"), ("实验", "gbk"), ("実験です", "cp932"), ("Ã©tÃ© é", "latin-1")],
)
def test_another_code_page_is_refused_unless_it_is_only_in_a_comment(name, encoding):
    error = refusal(CLEAN.replace("café", name).encode(encoding))
    assert str(error).startswith("line 1: study: is neither UTF-8 nor Windows-1252")
    assert read(CLEAN.replace("café", f"plain # {name}").encode(encoding)).name == "plain"


def test_json_has_lines_repeats_and_no_nan():
    faults = refusal(
        '{"problems": ["linear"],\n"schemes": "MPE",\n"schemes": "PE",\n"dt": NaN}'
    ).faults
    assert [(fault.line, fault.field) for fault in faults] == [(3, "schemes"), (4, "dt")]


BOMB = "a0: &a0 [x, x, x, x, x, x, x, x, x]\n" + "".join(
    f"a{i}: &a{i} [{', '.join([f'*a{i - 1}'] * 9)}]\n" for i in range(1, 12)
)
HUGE_GRID = "{family: MPRK43I, alpha: {linspace: [1, 2, 1e5]}, beta: {linspace: [0, 1, 1e5]}}"


@pytest.mark.parametrize(
    ("text", "setting"),
    [
        (CLEAN + "#" * 2**23, "BODY_BYTES"),
        (f"a: &a {'x' * 10**6}\nb: [*a, *a, *a, *a, *a]", "BODY_BYTES"),
        ("[" * 100_000, "NESTING"),
        ("[" * 500 + "]" * 500, "NESTING"),
        (CLEAN.replace("k * A", "(" * 5000 + "A" + ")" * 5000), "NESTING"),
        (BOMB, "NODES"),
        (CLEAN.replace("k * A", "A" + " + A" * 20_000), "EXPRESSION_LENGTH"),
        (CLEAN.replace("problems:", "problems:\n  - heat(cells=1e9)"), "SPECIES"),
        (CLEAN.replace("[1, 2]", "{linspace: [0, 1, 1e12]}"), "AXIS_LENGTH"),
        (CLEAN.replace("[4, 8]", "1e300"), "STEPS"),
        (CLEAN.replace("steps: [4, 8]", "dt: 1e-320"), "STEPS"),
        (CLEAN.replace("[4, 8]", "{linspace: [1, 1e5, 1e5]}"), "STEP_SIZES"),
        (CLEAN.replace("[MPE]", HUGE_GRID), "RUNS"),
        (CLEAN.replace("[MPE]", HUGE_GRID.replace("1e5", "3000")).replace("[4, 8]", "1e8"), "WORK"),
    ],
    ids=lambda v: v[:17],
)
def test_limits_are_named(text, setting):
    assert f"MPRK_MAX_{setting} sets it" in str(refusal(text))


@pytest.mark.parametrize(
    ("last", "rest", "setting"),
    [(16671, "steps: 1", "FLOWS"), (16670, "steps: 1e9", "STEPS"), (16666, "dt: [1e-9]", "STEPS")],
)
def test_large_problems_are_counted_before_they_are_built(last, rest, setting, monkeypatch):
    monkeypatch.setattr(problem_entries, "build_entry", lambda draft: pytest.fail("it was built"))
    heat = ", ".join(f"heat(cells={n})" for n in range(16665, last + 1))
    assert f"MPRK_MAX_{setting}" in str(refusal(f"problems: [{heat}]\nschemes: MPE\n{rest}"))


TOKENS = [*"0129.eEd+-*/^(),<>= xt²−", "**", "exp(", "where(", "min(", "1e308", "pi", "mod(", "\n"]
TOKENS += [" and ", "not ", "==", "gamma(", "log10("]
FORMS = st.sampled_from(
    ["flows:\n      A -> B", "reactions:\n      2 A <-> B", "equations:\n      B: A\n      A"]
)
JSON_VALUES = st.recursive(
    st.none()
    | st.booleans()
    | st.floats()
    | st.integers()
    | st.sampled_from(["", "A", "k", "t", "linear", "MPE", "1e-320", "\ud800"]),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(
            st.sampled_from(
                [
                    "name",
                    "family",
                    "linspace",
                    "geomspace",
                    "A",
                    "A ->",
                    "flows",
                    "cells",
                    "order",
                    "parameters",
                ]
            ),
            inner,
            max_size=3,
        )
    ),
    max_leaves=6,
)


def read_or_refuse(data):
    """Any other exception fails the test."""
    try:
        study = read(data)
    except InputError as error:
        faults = error.faults
    else:
        assert accepted_study(study.text).shape == study.shape
        return
    assert faults
    assert all(fault.field and fault.message and str(fault).encode() for fault in faults)


@settings(max_examples=600)
@given(st.lists(st.sampled_from(TOKENS), max_size=12).map("".join) | st.text(max_size=12), FORMS)
def test_fuzzed_expressions(text, form):
    study = CLEAN.replace("k * A", json.dumps(text.replace("x", "A"), ensure_ascii=False))
    read_or_refuse(study.replace("flows:\n      A -> B", form))


@settings(max_examples=600)
@given(
    st.lists(
        st.tuples(
            st.integers(0, len(CLEAN)),
            st.integers(0, 6),
            st.binary(max_size=2) | st.text("[]{}:,&*!|>'\"#-?\n\t 0", max_size=3).map(str.encode),
        ),
        min_size=1,
        max_size=3,
    )
)
def test_fuzzed_text(edits):
    data = CLEAN.encode()
    for at, dropped, inserted in edits:
        data = data[:at] + inserted + data[at + dropped :]
    read_or_refuse(data)


@settings(max_examples=1200)
@given(st.data(), JSON_VALUES)
def test_fuzzed_structure(data, replacement):
    study = json.loads(read(CLEAN).text) | {"analyses": ["stability"]}
    study["problems"][0] |= {
        "definitions": {"r": "k"},
        "invariants": ["A + B"],
        "exact": None,
        "spacing": None,
        "tables": {"f": {"x": [0, 1], "y": [1, 2], "period": 2, "interpolation": "previous"}},
        "reactions": [{"2 A <-> B": ["f(t)", "A - B"]}],
        "equations": {"A": "-A"},
        "masses": {"B": 2},
    }
    study["problems"].append({"file": {"name": "sir"}, "parameters": {"beta": "2 * gamma"}})
    study["problems"].append(
        {"name": "heat", "parameters": {"cells": 3}, "species": {"u1": 1}, "t_span": [0, 1]}
    )
    study["schemes"].append({"family": "MPDeC", "order": {"linspace": [2, 3, 2]}})
    if data.draw(st.booleans()):
        study |= {"steps": None, "dt": 0.1, "growth": 1.5}

    def places(node):
        for key in (
            node if isinstance(node, dict) else range(len(node)) if isinstance(node, list) else ()
        ):
            yield node, key
            yield from places(node[key])

    holder, key = data.draw(st.sampled_from(list(places(study))))
    holder[key] = replacement
    read_or_refuse(json.dumps(study))


@pytest.mark.parametrize("example", sorted(EXAMPLES.glob("*.yaml")), ids=lambda path: path.stem)
def test_examples_are_named_after_their_files(example):
    assert load_study(example).name == example.stem
