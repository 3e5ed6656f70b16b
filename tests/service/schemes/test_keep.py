"""The `keep` families: every invariant holds, and nothing else changes."""

import json

import numpy as np
import pytest

from mprk_service import solve
from mprk_service.integration.status import Status
from mprk_service.presentation.summary import summarise
from mprk_service.running.invariant_doubts import invariant_doubts
from mprk_service.running.solve import read_single_run
from mprk_service.schemes.linear import restore
from mprk_service.schemes.linear.kept_sums import kept_sums
from mprk_service.schemes.own.built_in import written_families
from tests.helpers import DATA, FORCED, KEEPING, compute, path_of, without_compiling
from tests.service.schemes.mechanisms import as_invariants, column, random_mechanism
from tests.service.schemes.test_expected import name_of

RUNS = json.loads((DATA / "keep.json").read_text())
ENZYME = {key: value for key, value in RUNS[0]["problem"].items() if key != "invariants"}
KEEP = "MPRK43IIkeep(1/2)"


@pytest.fixture(autouse=True)
def taped(monkeypatch):
    without_compiling(monkeypatch)


@pytest.mark.parametrize("case", RUNS, ids=name_of)
def test_runs_match_400_digit_arithmetic(case):
    runs = case["runs"]
    result = compute(problems=[case["problem"]], schemes=list(runs), **case["stepping"])
    assert (result.status == 0).all()
    assert (result.invariant_drift < 1e-14).all()
    for error, (scheme, expected) in zip(result.error.values.flat, runs.items(), strict=True):
        y_end, end = path_of(case["problem"], scheme, **case["stepping"]).y[-1], expected["y_end"]
        np.testing.assert_allclose(y_end, end, 1e-8, 1e-12 * max(end), err_msg=scheme)
        np.testing.assert_allclose(error, expected["error"], 1e-4, 1e-7, err_msg=scheme)


def drift(path, start, atoms):
    """The worst of the sums in the rows of `atoms`, each against the size of its terms."""
    sizes = (np.abs(atoms) @ np.abs([start, *path.y]).T).max(axis=1)
    return (np.abs((path.y - start) @ atoms.T) / (sizes + 1e-130)).max()


# From 104 on, each seed has once defeated Newton's method, by round-off or by an underflow.
@pytest.mark.parametrize("seed", [*range(14), 104, 116, 393, 568, 615, 700, 708, 800, 1052])
def test_random_mechanisms_keep_their_elements(seed):
    problem, atoms = random_mechanism(
        seed, decades_apart=(2, 6, 30)[seed % 3], charged=seed % 4 == 0
    )
    start = np.array(list(problem["species"].values()))
    if seed % 2:
        found = read_single_run(problem, "MPE", steps=1).ensemble.problem
        atoms = found.evaluate(found.invariants, 0.0, np.zeros(0), np.eye(len(start)))
    else:
        problem["invariants"] = as_invariants(atoms)
    for scheme in (KEEPING[seed % 7], "MPRK43Ikeep(1, 1/2)", ("GeCo2", "RB2")[seed % 2]):
        for steps in (1, 10, 1000):
            path = path_of(problem, scheme, steps=steps)
            assert path.status == 0
            assert path.y.min() >= 0
            assert drift(path, start, atoms) < 1e-12


SMOOTH = {
    "species": {"A": 1, "B": 0.7, "AB": 0.3, "C": 0.4},
    "reactions": {"A + B <-> AB": "(1 + t) * A * B - 0.6 * AB", "AB -> A + C": "AB / (1 + C)"},
    "t_span": [0, 1],
}


@pytest.mark.parametrize("signed", [[], ["B"]])
@pytest.mark.parametrize("scheme", KEEPING)
def test_the_order_is_that_of_the_plain_family(scheme, signed):
    runs = [read_single_run(SMOOTH | {"signed": signed}, scheme, steps=n) for n in (50, 100, 200)]
    a, b, c = (run.trace().y[-1] for run in runs)
    order = np.log2(np.linalg.norm(a - b) / np.linalg.norm(b - c))
    assert order == pytest.approx(runs[0].ensemble.method.order, abs=0.25)


def test_where_stages_keep_everything_they_are_the_plain_families():
    apart = {
        "name": "apart",
        "species": {"A": 1, "B": 0, "C": 1, "D": 0, "idle": 3},
        "reactions": {"A -> B": "A * C", "2 C -> D": "C^2"},
        "t_span": [0, 5],
    }
    declared = apart | {"name": "declared", "invariants": ["A + B + C + 2 * D + idle"]}
    problems = [FORCED, "sir", apart, declared]
    plain = [s.replace("keep", "mp" if "RODAS" in s else "") for s in KEEPING]
    kept, others = (compute(problems=problems, schemes=s, steps=5) for s in (KEEPING, plain))
    for name in ("error", "min_value", "operations"):
        np.testing.assert_array_equal(kept[name], others[name])


def test_stability_is_that_of_the_plain_family():
    schemes = ["MPRK22keep(1)", "MPRK22(1)", "GeCo1", "RB1"]
    result = compute(problems="linear", schemes=schemes, steps=4, analyses=["stability"])
    kept, plain, _, rb = result.sign_change_dt.values
    assert kept == plain
    assert rb == pytest.approx(1, rel=1e-6)  # as Euler's method, until a species runs out
    assert np.isinf(result.stability_limit.sel(scheme="GeCo1"))


def test_rosenbrock_steps_that_need_no_mending_stay_as_they_are():
    paths = [path_of(SMOOTH, scheme, steps=20).y for scheme in ("RODAS4keep", "RODAS4mp")]
    np.testing.assert_allclose(*paths, rtol=1e-14)


@pytest.mark.parametrize(
    "invariants",
    [
        ["E + ES"],  # the mass implies the other
        ["E + S + 2 * ES + P", "E - S - P"],
        ["E + ES", "2 * E + 2 * ES", "S + ES + P", "E + S + 2 * ES + P", "E - S - P"],
        ["E + ES", "w * (S + ES + P) + E + ES", "(w - 3) * (E + ES)"],
    ],
)
def test_the_result_does_not_depend_on_the_basis(invariants):
    problem = ENZYME | {"parameters": {"w": 3}, "invariants": invariants}
    paths = [path_of(given, KEEP, steps=25).y for given in (problem, ENZYME)]
    np.testing.assert_allclose(*paths, rtol=1e-11)


def test_coefficients_follow_a_sweep_and_an_event():
    problem = {
        "species": {"A": 1, "B": 2, "C": 0},
        "parameters": {"n": [1, 2, 5]},
        "reactions": {"A -> C": "4 * A * B", "B ->": "n * 4 * A * B"},
        "invariants": ["A + C", "B + n * C"],
        "events": [{"at": 1, "add": {"A": 1, "B": 3}}],
        "t_span": [0, 2],
    }
    result = compute(problems=[problem], schemes=[KEEP, "MPRK43II(1/2)"], steps=4)
    assert (result.invariant_drift[:, 0] < 1e-14).all()
    assert (result.invariant_drift[:, 1] > 1e-3).all()
    assert "no invariant" not in result.attrs.get("message", "")


def test_an_absent_element_stays_absent_and_costs_no_round():
    def operations(c):
        problem = RUNS[2]["problem"] | {"species": RUNS[2]["problem"]["species"] | {"C": c}}
        return compute(problems=[problem], schemes=KEEP, steps=6).operations.item()

    assert not path_of(RUNS[2]["problem"], KEEP, steps=6).y[:, 3:].any()
    assert operations(0) == operations(1e-200) < operations(1e-3)


@pytest.mark.parametrize("scheme", [KEEP, "RODAS4keep"])
def test_an_absent_grazer_does_not_appear(scheme):
    problem = {"name": "marine", "species": {"zoo": 0}, "t_span": [0, 1000]}
    assert not path_of(problem, scheme, steps=500).y[:, 4].any()


def test_later_stages_see_the_outflows_of_species_that_start_at_zero():
    """A separate prototype gave 1.0, where MPRK43II has 1,100."""
    error = compute(problems="pollu", schemes=KEEP, steps=512).error.item()
    assert error == pytest.approx(1, rel=0.05)


def test_a_trace_is_not_moved_by_the_round_off_of_large_sums():
    """No declared sum holds it alone, but a stage keeps its mass, and so must `restore`."""
    problem = ENZYME | {
        "species": ENZYME["species"] | {"X": 1e-30, "Y": 0, "idle": 1e-30},
        "reactions": ENZYME["reactions"] | {"X -> Y": "X"},
        "invariants": ["E + ES", "S + ES + P + X + Y + idle"],
    }
    x, y, idle = path_of(problem, KEEP, steps=25).y[:, 4:].T
    np.testing.assert_allclose(x + y, 1e-30, rtol=1e-13)
    assert (idle == 1e-30).all()


def test_a_charge_stays_zero_while_the_ions_vanish():
    ions = {
        "species": {"H": 1, "OH": 1, "W": 0},
        "reactions": {"H + OH -> W": "1e30 * H * OH"},
        "invariants": ["H - OH", "H + W"],
        "masses": {"H": 1, "OH": 17, "W": 18},
        "t_span": [0, 1],
    }
    h, oh, _ = path_of(ions, KEEP, steps=50).y.T
    assert 0 < h[-1] < 1e-25
    np.testing.assert_allclose(h, oh, rtol=1e-13)


@pytest.mark.parametrize("scheme", [KEEP, "RODAS4keep", "GeCo2", "RB2"])
def test_a_signed_species_passes_through_zero(scheme):
    problem = {
        "species": {"Det": 20, "NH4": 0, "O2": 30, "CO2": 0},
        "signed": ["O2"],
        "reactions": {"Det + 6 O2 -> NH4 + 6 CO2": "0.08 * Det"},
        "t_span": [0, 100],
    }
    det, nh4, o2, co2 = path_of(problem, scheme, steps=40).y.T
    assert o2[-1] == pytest.approx(30 - 120 * (1 - np.exp(-8)), rel=1e-3)
    np.testing.assert_allclose([det + nh4, o2 + co2, 6 * det + co2], [[20], [30], [120]] + 0 * det)


def test_adaptive_steps():
    schemes = [KEEP, "RODAS4keep", "GeCo2", "RB2"]
    result = compute(problems="marine", schemes=schemes, rtol=[1e-2, 1e-5])
    assert (result.status == 0).all()
    assert (result.invariant_drift < 1e-12).all()
    assert (result.error.sel(rtol=1e-5) < 2e-3).all()


def test_a_failed_iteration_ends_the_run_even_in_a_denominator(monkeypatch):
    monkeypatch.setattr(restore, "MOST_ROUNDS", 1)
    stages = {"u": "keep(y, R(y), y)", "new": "stage(y, R(y), u)"}
    problem = ENZYME | {"t_span": [0, 31]}  # of its own, so that no kernel of it is reused
    result = compute(problems=[problem], schemes=[KEEP, {"name": "U", "stages": stages}], steps=5)
    assert (result.status == Status.NOT_FINITE).all()


def test_a_search_that_gave_up_is_told(monkeypatch):
    monkeypatch.setattr("mprk_service.frontend.network.conservation.null_space", lambda _: None)
    problem = ENZYME | {"t_span": [0, 32]}
    message = compute(problems=[problem], schemes=KEEP, steps=5).attrs["message"]
    assert message.startswith("In enzyme, the search for invariants gave up")
    assert "message" not in compute(problems=[problem], schemes="MPE", steps=5).attrs


def test_a_sum_that_is_no_invariant_is_told():
    with pytest.warns(RuntimeWarning, match=r"the rates change S \+ P, so it is no invariant"):
        solve(ENZYME | {"invariants": ["E + ES", "S + P"]}, KEEP, steps=5)
    for name in ("stratosphere", "mapk", "marine"):
        assert not list(invariant_doubts(read_single_run(name, KEEP, steps=1).ensemble))


def test_the_work_of_a_round_grows_with_the_entries_of_the_invariants():
    def work(layers, mixing):
        sums = kept_sums(read_single_run(column(layers, mixing), KEEP, steps=1).ensemble.problem)
        return sums.count, sums.operations(10**6)

    assert work(30, mixing=True) == work(1, mixing=True)
    assert work(30, mixing=False) == (120, 30 * work(1, mixing=False)[1])


def test_keep_in_stages_is_the_built_in_family_and_its_order_is_verified():
    written = written_families()["MPRK43IIkeep"]
    paths = [path_of(ENZYME, scheme, steps=25).y for scheme in (written, KEEP)]
    np.testing.assert_allclose(*paths, rtol=1e-11)

    mixed = written | {"stages": written["stages"] | {"y2": "stage(y, a21 * R(y), y)"}}
    runs = [read_single_run(SMOOTH, mixed, steps=steps) for steps in (400, 800, 1600)]
    a, b, c = (run.trace().y[-1] for run in runs)
    assert np.log2(np.linalg.norm(a - b) / np.linalg.norm(b - c)) == pytest.approx(2, abs=0.1)
    assert runs[0].ensemble.method.order == 2


def test_an_own_family_may_still_have_a_name_that_is_new():
    own = {"name": "RB1", "stages": {"keep": "stage(y, R(y), y)", "new": "keep"}}
    result = compute(problems=[ENZYME], schemes=[own, "MPE"], steps=5)
    assert result.error[0, 0] == result.error[0, 1]


@pytest.mark.parametrize(
    ("schemes", "pointer"),
    [
        (["MPRK43I(1, 1/2)"], "MPRK43Ikeep(1, 0.5)"),
        (["RODAS4mp"], "RODAS4keep"),
        (["MPRK32"], "MPRK43Ikeep(1, 0.5)"),
        (["RODAS4mp", "MPEkeep"], None),
        (["BBKS2"], None),
    ],
)
def test_the_answer_points_to_a_keep_family(schemes, pointer):
    verdict = summarise(compute(problems=[ENZYME], schemes=schemes, steps=[25, 400]), 5)["verdict"]
    assert (f"add {pointer} to the study" in verdict) if pointer else "add" not in verdict
