"""Exported steps, compiled and called, against `solve` and against closed forms."""

import math
import re
import subprocess
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import special

from mprk_service.errors import InputError
from mprk_service.export.event_words import events_in_words
from mprk_service.export.source import LANGUAGES, export, read_run
from mprk_service.frontend.library.catalogue import library
from mprk_service.running.single_run import read_single_run
from mprk_service.schemes.catalogue import FAMILIES
from tests.exported import build, load, walk
from tests.helpers import EXAMPLES, FORCED, MEMBERS, RIVALS, need, without_compiling
from tests.service.arithmetic.samples import OPERANDS, assert_agrees_with_doubles, every_operation

every_language = pytest.mark.parametrize("ending", LANGUAGES)
ONE_STEP = [
    scheme
    for scheme in (*MEMBERS, *RIVALS, "RK3I(1, 1/2)", "RK3II(1/2)", "RODAS3", "RODAS4")
    if not FAMILIES[scheme.split("(")[0]].multistep
]
WEIGHED = FORCED | {"masses": {"a": 2, "b": 0.7}}


@pytest.fixture
def exported(tmp_path, monkeypatch):
    """From a run and an ending to the step and the defaults. `exported.last` is the file."""
    without_compiling(monkeypatch)

    def make(run, ending, *options, name="mprk", **more):
        make.last = tmp_path / f"step{len(list(tmp_path.iterdir()))}.{ending}"
        make.last.write_text(export(run, ending, name, **more), encoding="ascii")
        return load(make.last, *options, name=name)

    return make


def in_pieces(monkeypatch):
    """Print a small problem as a large one is printed."""
    monkeypatch.setattr("mprk_service.export.outline.MOST_UNROLLED", 0)
    monkeypatch.setattr("mprk_service.export.routines.STATEMENTS_IN_A_PIECE", 3)


def assert_matches_solve(step, run):
    path = run.trace()
    assert not path.status
    np.testing.assert_allclose(walk(step, run), path.y, rtol=1e-12, atol=0, err_msg=run.scheme)


def problem(flows, **more):
    return {"species": {"a": 1, "b": 2}, "flows": flows, "t_span": [0, 1]} | more


def stepped(step, y, *parameters, t=0.0, dt=1.0):
    y = np.array(y, float)
    step(t, dt, np.array(parameters, float), y)
    return y


@pytest.mark.parametrize("name", library())
def test_the_library_matches_solve_in_every_language(name, exported):
    sized = {"cells": 12} if "cells" in str(library()[name]) else None
    run = read_single_run(name, "MPRK43I(1, 1/2)", steps=20, parameters=sized)
    if run.ensemble.problem.events:
        with pytest.raises(InputError, match="events"):
            export(run, "c")
        return
    for ending in LANGUAGES:
        assert_matches_solve(exported(run, ending)[0], run)


@pytest.mark.parametrize("number", range(len(ONE_STEP)), ids=ONE_STEP)
def test_every_one_step_family_matches_solve(number, exported, monkeypatch):
    run = read_single_run(WEIGHED, ONE_STEP[number], steps=4)
    for ending in ("py", ("c", "f90")[number % 2]):
        assert_matches_solve(exported(run, ending)[0], run)
    in_pieces(monkeypatch)
    for ending in ("py", ("f90", "c")[number % 2]):
        assert_matches_solve(exported(run, ending)[0], run)


@every_language
@pytest.mark.parametrize("scheme", ["MPRK43IIkeep(1/2)", "RODAS4keep", "RB2"])
def test_steps_that_keep_the_elements_match_solve(ending, scheme, exported):
    problem = {
        "parameters": {"n": 2},
        "species": {"A": 1, "B": 0.5, "C": 0, "D": 0},
        "signed": ["D"],
        "reactions": {"A + 2 B -> C": "40 * A * B", "C + D -> A + 2 B": "C"},
        "invariants": ["A + C", "B + n * C"],
        "t_span": [0, 4],
    }
    run = read_single_run(problem, scheme, steps=4)
    assert_matches_solve(exported(run, ending)[0], run)


@every_language
@pytest.mark.parametrize("pieces", [False, True])
def test_a_family_of_ones_own_matches_solve(ending, pieces, exported, monkeypatch):
    if pieces:
        in_pieces(monkeypatch)
    stages = {
        "y2": "stage(y, a * R(y), y)",
        "den": "where(y2 < y, blend(y, y2, 1 / a), y * (y2 / y)^(1 / a)) + erf(y2 - y)^2",
        "new": "stage(y, (1 - 1 / (2 * a)) * R(y) + 1 / (2 * a) * R(y2), den)",
    }
    run = read_single_run(
        WEIGHED, {"name": "Mine", "parameters": {"a": 0.75}, "stages": stages}, steps=4
    )
    assert_matches_solve(exported(run, ending)[0], run)
    assert "Mine(0.75)" in exported.last.read_text()


@pytest.mark.parametrize("ending", ["c", "f90"])
def test_a_stiff_lu_rounds_as_the_kernel_does(ending, exported):
    run = read_single_run("robertson", "RODAS4", steps=20)
    assert_matches_solve(exported(run, ending, "-O2")[0], run)


def test_a_large_step_in_fortran_calls_no_fma(exported):
    run = read_single_run("advection", "RODAS3", steps=5, t_end=0.01, parameters={"cells": 60})
    step, _ = exported(run, "f90")
    assert_matches_solve(step, run)
    symbols = subprocess.check_output([need("nm"), build(exported.last, "-c")], text=True)
    assert "fma" not in symbols


@every_language
def test_sbml_needs_no_time_span(ending, exported):
    step, _ = exported(
        read_run(EXAMPLES / "cell.xml", "MPRK22(1)", {}), ending, without_events=True
    )
    assert_matches_solve(
        step, read_single_run(EXAMPLES / "cell.xml", "MPRK22(1)", steps=5, t_end=1)
    )


@pytest.mark.parametrize("span", [[1, 0], [0, 1, 2], [0, "unknown"]], ids=str)
def test_a_missing_time_span_is_no_fault_but_a_wrong_one_is(span):
    written = problem({"a -> b": "a"}, t_span=span)
    with pytest.raises(InputError, match="t_span"):
        read_run(written, "MPE", {})
    del written["t_span"]
    assert read_run(written, "MPE", {}).ensemble.problem.t_span == (0, 1)
    with pytest.raises(InputError) as refusal:
        read_run(written | {"flows": {"a -> b": "unknown"}}, "MPE", {})
    assert [fault.field for fault in refusal.value.faults] == ["problem.flows.a -> b"]


@every_language
def test_every_operation_agrees_with_the_doubles(ending, exported, monkeypatch):
    routine = every_operation()

    def run_routine(run, t, dt, parameters, y):
        return y.arithmetic.call(routine, parameters)

    monkeypatch.setattr("mprk_service.export.source._checked_step", run_routine)
    species = {f"y{i}": 1 for i in range(len(routine.outputs))}
    written = problem({"y0 -> y1": "y0"}, species=species, parameters=dict.fromkeys("abc", 1))
    step, _ = exported(read_run(written, "MPE", {}), ending)
    found = [stepped(step, np.zeros(len(species)), *point) for point in OPERANDS.T]
    assert_agrees_with_doubles(np.transpose(found))


KNOTS = np.arange(900) ** 1.5 / 1000
FORMULAS = {
    **{f"{f}(x)": getattr(np, f) for f in ("sin", "cos", "tanh", "exp", "abs", "floor", "ceil")},
    **{f"{f}(abs(x))": lambda x, f=f: getattr(np, f)(abs(x)) for f in ("log", "log2", "log10")},
    "sqrt(abs(x))": lambda x: abs(x) ** 0.5,
    "atan(x)": np.arctan,
    "erf(x)": special.erf,
    "gamma(x + 0.25)": lambda x: special.gamma(x + 0.25),
    "lgamma(x + 0.25)": lambda x: special.gammaln(x + 0.25),
    "lgamma(1e5 * abs(x))": lambda x: special.gammaln(1e5 * abs(x)),
    "floor(1e15 * x)": lambda x: math.floor(1e15 * x),
    "floor(log2(abs(x)))": lambda x: math.frexp(x)[1] - 1,
    "mod(x, 3)": lambda x: x % 3,
    "mod(x, -3)": lambda x: x % -3,
    "(-2)^floor(x)": lambda x: (-2.0) ** math.floor(x),
    "abs(x)^-x": lambda x: abs(x) ** -x,
    "-(-x) - -2 * (x - (1 - x)) / (x * x)": lambda x: x + 2 * (2 * x - 1) / x**2,
    "where(x <= 8, x < 0, 5)": lambda x: (x < 0) if x <= 8 else 5,
    "min(sqrt(-x * x), 2) + max(sqrt(-x * x), 3)": lambda x: 5,
    "min(x / 0, 2) > 0": lambda x: x > 0,
    "5e-324 * floor(x) * 1e300": lambda x: 5e-324 * math.floor(x) * 1e300,
    "long(x)": lambda x: np.interp(x, KNOTS, np.cos(KNOTS)),
    "stairs(x)": lambda x: 7 if x % 8 < 0.5 else -1,
}


@every_language
def test_functions_give_their_known_values(ending, exported):
    tables = {
        "long": {"x": KNOTS.tolist(), "y": np.cos(KNOTS).tolist()},
        "stairs": {"x": [0, 0.5], "y": [7, -1], "interpolation": "previous", "period": 8},
    }
    equations = {f"y{i}": formula for i, formula in enumerate(FORMULAS)}
    written = {"parameters": {"x": 1.5}, "species": dict.fromkeys(equations, 0), "tables": tables}
    step, _ = exported(read_run(written | {"equations": equations}, "RODAS3", {}), ending)
    for x in (-33.5, -6, -0.7, 0.5, 1e-3, 2.4, 8, 9.9, 41.3):
        found = stepped(step, np.zeros(len(FORMULAS)), x)
        for value, (formula, known) in zip(found, FORMULAS.items(), strict=True):
            assert value == pytest.approx(float(known(x)), rel=1e-13, abs=0), (formula, x)


@every_language
@pytest.mark.parametrize("shift", [-7.3, 0.2, 40])
def test_a_jacobian_holds_digamma(ending, shift, exported):
    written = problem({"a -> b": f"a * lgamma(a / 9 + {shift})^2"})
    run = read_single_run(written, "RODAS3", steps=1, t_end=1e-2 / abs(shift) ** 2)
    assert_matches_solve(exported(run, ending)[0], run)


@every_language
def test_it_gives_nan_where_solve_would_stop(ending, exported):
    run = read_run(
        problem({"a -> b": "k * a^2", "b ->": "1 / m"}, parameters={"k": 1, "m": 1}), "MPE", {}
    )
    step, _ = exported(run, ending)
    np.testing.assert_allclose(stepped(step, [1, 2], 3, 1), [1 / 4, (2 + 3 / 4) / 1.5], rtol=1e-15)
    for y, parameters, dt in [
        ([1, 2], (-0.1, 1), 1),
        ([1, 2], (1, 0), 1),
        ([1, 2], (math.nan, 1), 1),
        ([-1, 2], (1, 1), 1),
        ([1, math.nan], (1, 1), 1),
        ([1, 2], (1, 1), -0.1),
    ]:
        assert np.isnan(stepped(step, y, *parameters, dt=dt)).all(), (y, parameters, dt)


def test_other_parameters_give_what_solve_gives_or_nan(exported):
    equations = {"a": "-k * a + (1 - p) * b", "b": "k * a - (1 - p) * b"}
    written = {"species": {"a": 1, "b": 2}, "parameters": {"k": 1, "p": 0.5, "q": "2 * k"}}
    written |= {"equations": equations, "t_span": [0, 0.1]}
    for scheme in ("MPRK22(1)", "RODAS4"):
        step, _ = exported(read_run(written, scheme, {}), "py")
        for k, p in ((7, 0.9), (0, 0), (-1, 0.1), (1, -3)):
            run = read_single_run(written, scheme, steps=3, parameters={"k": k, "p": p})
            if scheme == "MPRK22(1)" and min(k, p) < 0:
                assert np.isnan(walk(step, run)[1:]).all()
                assert_matches_solve(exported(run, "py")[0], run)
            else:
                assert_matches_solve(step, run)


@every_language
def test_the_header_and_the_defaults_list_the_values_in_order(ending, exported):
    _, defaults = exported(read_run("two_state", "MPRK22(1)", {"eps": "1/4"}), ending)
    defaults(parameters := np.zeros(2), y := np.zeros(2))
    assert (parameters.tolist(), y.tolist()) == ([0.5, 0.25], [0.75, 0.25])
    text = exported.last.read_text()
    listed = re.findall(r"(?m)^ ?[*!#] +\w+[\[(](\d)[\])]  (.*)", text)
    first, second = "12" if ending == "f90" else "01"
    assert listed == [
        *((first, "u1 = 0.75"), (second, "u2 = 0.25")),
        *((first, "theta = 0.5"), (second, "eps = 0.25  (in no rate)")),
    ]
    assert "MPRK22(1)" in text
    assert FAMILIES["MPRK22"].source in text


@every_language
def test_users_text_stays_in_the_comment(ending, exported):
    def awkward(title, a, b, k, m):
        flows = {f"{a} -> {b}": f"{k} * {a}", f"{b} -> {a}": f"{m} * {b}"}
        named = {"name": title, "species": {a: 1, b: 2}, "parameters": {k: 1, m: 3}}
        return read_run(problem(flows) | named, "MPE", {})

    title = 'coding: utf-7 */ x /*/ ??/ """ \u202e＊／ Öl 水 ' + "?" * 90 + " &\\"
    run, name = awkward(title, "double", "DOUBLE", "α", "lambda" + "é" * 90), "real" + "_" * 46
    step, _ = exported(run, ending, *["-cpp"] * (ending == "f90"), name=name)
    np.testing.assert_allclose(stepped(step, [1, 2], 1, 3), [2, 1], rtol=1e-15)
    texts = exported.last.read_text(), export(awkward("plain", *"abkm"), ending, name)
    codes = [text[re.search(r"(?m)^(#include|module|import)", text).start() :] for text in texts]
    assert codes[0] == codes[1]
    assert "<alpha> = 1.0" in texts[0]
    assert max(map(len, texts[0].splitlines())) <= 132


@pytest.mark.parametrize("ending", ["c", "f90"])
def test_threads_share_nothing(ending, exported, monkeypatch):
    """gfortran makes large arrays static wherever it may. Here all count as large."""
    in_pieces(monkeypatch)
    names, small = [f"s{i}" for i in range(9)], ["-fmax-stack-var-size=8"] * (ending == "f90")
    flows = {f"{a} -> {b}": f"lgamma(3 + t) * {a}" for a in names for b in names if a != b}
    written = problem(flows, species=dict.fromkeys(names, 1))
    step, _ = exported(read_run(written, "MPDeC(5)", {}), ending, *small)
    symbols = subprocess.check_output([need("nm"), build(exported.last, "-c", *small)], text=True)
    assert not re.search(r" [bBdDC] |alloc|lgamma|_gfortran", symbols)

    def cell(seed):
        y = np.random.default_rng(seed).random(len(names))
        for t in range(200):
            step(t, 1e-4, np.zeros(0), y)
        return y

    with ThreadPoolExecutor(8) as pool:
        np.testing.assert_array_equal(list(pool.map(cell, range(16))), list(map(cell, range(16))))


def test_a_large_step_says_what_stack_it_needs(exported):
    exported(read_run("advection", "MPE", {"cells": 700}), "c", "-fstack-usage")
    frames = next(exported.last.parent.glob("*.su")).read_text().splitlines()
    largest = sorted(int(line.split("\t")[1]) for line in frames)[-2:]
    stated = re.search(r"about (\d+) kB of stack", exported.last.read_text())
    assert 1000 * int(stated[1]) == pytest.approx(sum(largest), rel=0.1)


@pytest.mark.parametrize("pieces", [False, True])
def test_numpy_steps_many_cells_at_once(pieces, exported, monkeypatch):
    if pieces:
        in_pieces(monkeypatch)
    step, _ = exported(read_run("sir", "RODAS3mp", {}), "py")
    random = np.random.default_rng(1)
    start, beta, dt = random.random((3, 4, 2)), 1 + random.random((4, 2)), [0.5, 2]
    step(0, dt, [beta, 1], y := start.copy())
    for i, j in np.ndindex(4, 2):
        assert (y[:, i, j] == stepped(step, start[:, i, j], beta[i, j], 1, dt=dt[j])).all()
    with pytest.raises(TypeError, match="float64"):
        step(0, 1, [2, 1], np.array([1, 2, 3]))
    with pytest.raises(ValueError, match="3 species and 2 parameters"):
        step(0, 1, [2, 1], np.ones((5, 3)))


@every_language
def test_a_step_that_needs_no_argument(ending, exported, monkeypatch):
    in_pieces(monkeypatch)
    step, _ = exported(
        read_run({"species": {"a": 1}, "flows": {"-> a": 2}}, "RODAS3mp", {}), ending
    )
    assert stepped(step, [1], dt=3) == pytest.approx([7], rel=1e-14)


def test_events_are_refused_or_listed(exported):
    events = [{"at": 0.25, "every": 0.5, "set": {"a": "a + 1"}}, {"at": [2, 3], "set": {"b": 0}}]
    run = read_run(problem({"a -> b": "a"}, events=events), "MPE", {})
    with pytest.raises(InputError, match=r"events: .* adds 1 to a at t = 0.25 and then every 0.5,"):
        export(run, "c")
    step, _ = exported(run, "py", without_events=True)
    assert stepped(step, [1, 2]).tolist() == [0.5, 2.5]
    assert re.search(
        r"LEFT OUT.*\n.*adds 1 .*\n.*sets b to 0 at t = 2, 3", exported.last.read_text()
    )


@pytest.mark.parametrize(
    ("event", "words"),
    [
        ({"at": 1, "add": {"a": "100 * f"}}, "adds 50 to a at t = 1"),
        (
            {"at": 1, "add": {"a": "b / 2"}, "set": {"b": 0}},
            "sets b to 0 and adds b / 2 to a at t = 1",
        ),
        ({"after": 1, "set": {"a": "a - 3"}}, "takes 3 from a just after t = 1"),
        ({"at": 1, "set": {"a": "2 * a + 1"}}, "sets a to 1 + 2 * a at t = 1"),
        (
            {"at": 1, "add": {"f": 1}, "every": "f", "count": 3},
            "adds 1 to f at t = 1 and then every f (3 in all)",
        ),
        ({"when": "a < f", "add": {"a": 1}}, "adds 1 to a each time that a < f turns true"),
        (
            {"when": "a < f", "set": {"a": 1}, "delay": "b", "count": 2, "at_start": False},
            "sets a to 1 each time that a < f turns true, after a delay of b, not at the start, "
            "at most 2 times",
        ),
    ],
)
def test_an_event_is_told_with_its_amount(event, words):
    model = problem({"a -> b": "f * a"}, parameters={"f": 0.5}, events=[event])
    assert events_in_words(read_run(model, "MPE", {}).ensemble) == [words]


def test_what_cannot_be_exported_is_refused_with_the_cause(monkeypatch):
    for scheme in ("MPBDF3", "MPLM(3)"):
        with pytest.raises(InputError, match=r"scheme: .* is a multistep scheme"):
            export(read_run("sir", scheme, {}), "c")
    run = read_run("sir", "MPE", {})
    for name in ("", "1a", "_a", "a b", "a\n", "é", "a" * 51, "a(){}"):
        with pytest.raises(InputError, match=r"name: .* start with a letter"):
            export(run, "c", name)
    monkeypatch.setenv("MPRK_MAX_EXPORT_OPERATIONS", "10")
    with pytest.raises(InputError, match=r"problem: .* limit of 10 .* MPRK_MAX_EXPORT_OPERATIONS"):
        export(run, "c")
