"""Families written as stages are read, run and found again like the built-in ones."""

import json

import numpy as np
import pytest
import yaml

import mprk_service
from mprk_service.errors import InputError
from mprk_service.limits import Limits
from mprk_service.presentation.charts.plot import plot
from mprk_service.presentation.replay import single_run
from mprk_service.reading.field import Field
from mprk_service.results.selection import Selectors, select
from mprk_service.results.variables import GIVING_WAY, LONG_NAMES
from mprk_service.schemes.catalogue import FAMILIES
from mprk_service.schemes.own.built_in import as_stages, written_families
from mprk_service.schemes.own.reader import TAKEN
from mprk_service.study.study import load_study, parse_study
from tests.helpers import DATA, FORCED, compute, path_of, without_compiling
from tests.service.schemes.own_families import MINE, mine, scheme

EXPECTED = json.loads((DATA / "own-schemes.json").read_text())


@pytest.fixture(autouse=True)
def taped(monkeypatch):
    without_compiling(monkeypatch)


@pytest.fixture(scope="module")
def result():
    other = scheme(new="stage(y, e * R(y), y)") | {"name": "Ö 2", "parameters": {"e": [1, 2]}}
    grid = mine(a=[0.25, 0.5, 0.75, 1], e=[1, 1.5])
    with pytest.MonkeyPatch.context() as patch:
        without_compiling(patch)
        schemes = ["Mine(2, e=1)", grid, other, "MPRK22(0.75)", {"family": "mine", "a": 1, "e": 1}]
        return compute(problems="bloom", schemes=schemes, steps=40, analyses="stability")


@pytest.mark.parametrize("case", EXPECTED, ids=lambda case: str(case["stepping"]))
def test_expected_runs(case):
    schemes = [run["scheme"] for run in case["runs"].values()]
    found = compute(problems=[case["problem"]], schemes=schemes, **case["stepping"]).squeeze()
    for label, run in case["runs"].items():
        assert found.order.sel(scheme=label) == run["order"]
        assert found.error.sel(scheme=label) == pytest.approx(run["error"], rel=1e-6)
        path = path_of(case["problem"], run["scheme"], **case["stepping"])
        np.testing.assert_allclose(path.y[-1], run["y_end"], rtol=1e-11)


@pytest.mark.parametrize("name", written_families())
def test_a_printed_family_is_the_built_in_one(name, tmp_path):
    file = tmp_path / "scheme.yaml"
    file.write_text(as_stages(Field(name, Limits(), "scheme")), encoding="utf-8")
    own = load_study(
        {"problems": "linear", "schemes": yaml.safe_load(file.read_text("utf-8")), "steps": 1}
    )
    (entry,), built_in = own.schemes.entries, FAMILIES[name]
    label = entry.labels(0, 1)[0].removeprefix("My")
    for stepping in [{"steps": 7}] + [{"rtol": 1e-3}] * built_in.adaptive:
        paths = [path_of(FORCED, given, **stepping).y for given in (file, label)]
        np.testing.assert_allclose(*paths, rtol=1e-12)
    points = np.random.default_rng(1).uniform(-0.2, 2, (len(built_in.parameters), 500))
    np.testing.assert_array_equal(entry.family.tableau(points)[1], built_in.tableau(points)[1])


@pytest.mark.parametrize("problem", ["robertson", "bloom", "brusselator"])
def test_mprk43i_as_stages_agrees_on_hard_problems(problem):
    for alpha, beta in ((0.5, 0.75), (0.6, 0.7), (1.7, 0.55)):
        own = written_families()["MPRK43I"] | {"parameters": {"alpha": alpha, "beta": beta}}
        paths = [path_of(problem, s, steps=40).y for s in (own, f"MPRK43I({alpha}, {beta})")]
        np.testing.assert_allclose(*paths, rtol=1e-12, atol=1e-140)


def test_members_have_labels_orders_and_coordinates(result):
    labels = result.scheme.values.tolist()
    assert labels[:3] == ["Mine(2, 1)", "Mine(0.25, 1)", "Mine(0.25, 1.5)"]
    assert labels[9:] == ["Ö 2(1)", "Ö 2(2)", "MPRK22(0.75)"]
    assert result.order.values.tolist() == [2, 0, 0, 2, 1, 2, 1, 2, 1, 1, 0, 2]
    assert result.status.values.ravel().tolist() == [0, 1, 1] + [0] * 9
    assert result.e.values[8:11].tolist() == [1.5, 1, 2]
    assert result.attrs["message"].startswith("Ö 2 has members of order 0")
    own, built_in = result.sel(scheme="Mine(0.75, 1)"), result.sel(scheme="MPRK22(0.75)")
    for name in ("error", "sign_change_dt", "stiff_damping", "overshoot_limit", "linear_solves"):
        np.testing.assert_allclose(own[name], built_in[name], rtol=1e-8)


def test_selection_view_replay_and_map(result):
    chosen = select(result, Selectors({"scheme": ["mine(3/4, e=3/2)"]}))
    assert chosen.scheme.item() == "Mine(0.75, 1.5)"
    expected = EXPECTED[0]["runs"]["Mine(0.75, 1.5)"]["y_end"]
    np.testing.assert_allclose(single_run(chosen).trace().y[-1], expected, rtol=1e-11)
    view = mprk_service.family_view(result, "Mine").sel(a=0.75)
    assert view.order.values.tolist() == [2, 1]
    assert view.error.sel(e=1.5).item() == chosen.error.item()
    spec = plot(result, "map", Limits())
    assert [spec["encoding"][axis]["title"] for axis in "xy"] == ["a", "e"]


def test_a_map_over_three_parameters_shows_the_best_member_at_each_point():
    family = mine(a=[0.5, 0.75, 1], e=[1, 1.2], k=[1, 1.5, 0.8], fixed=1)
    family["stages"] = family["stages"] | {"den": "blend(y, y2, k * e / a)"}
    result = compute(problems="linear", schemes=[family], steps=8)
    rows = plot(result, "map", Limits())["layer"][0]["data"]["values"]
    best = mprk_service.family_view(result, "Mine").error.min("k").values.ravel()
    np.testing.assert_allclose([float(row["error"]) for row in rows], best, rtol=1e-4)


def test_adaptive_members_are_controlled_by_their_own_order():
    found = compute(problems="linear", schemes=[mine(e=[1, 1.5])], rtol=1e-4).squeeze()
    for i, e in enumerate((1, 1.5)):
        assert found.n_steps[i] == len(path_of("linear", mine(e=e), rtol=1e-4).t) - 1
    assert found.n_steps[0] == len(path_of("linear", "MPRK22(0.75)", rtol=1e-4).t) - 1


def test_samples_of_built_in_and_own_families():
    ranged = {"family": "MPRK22", "alpha": {"uniform": [0.5, 2]}, "samples": 8}
    own = mine(a={"uniform": [0.5, 2]}) | {"samples": 8}
    errors = compute(problems="linear", schemes=[ranged, own], steps=8).error.values.ravel()
    assert len(set(errors[:8])) == 8
    np.testing.assert_allclose(errors[:8], errors[8:], rtol=1e-11)


def test_a_base_is_unguarded_and_a_sum_of_states_has_their_time():
    halves = scheme(u="stage(y, R(y), y)", new="stage(y, R((y + u) / 2), u)")
    source = {"species": {"a": 0, "z": 0}, "flows": {"-> a": "t"}, "t_span": [0, 2]}
    assert path_of(source, halves, steps=1).y[-1].tolist() == [2, 0]
    averaged = scheme(u="stage(y, R(y), y)", base="(y + u) / 2", new="stage(base, R(u) / 2, u)")
    assert path_of(source, averaged, steps=1).y[-1].tolist() == [2, 0]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("stage(y, R(y))", "stage takes 3 arguments, not 2"),
        ("stage(y, dt * R(y), y)", "shares of the step"),
        ("stage(y, R(later), y)", "only those above it"),
        ("stage(y, y, y)", "must be weighted rates"),
        ("stage(y * y, R(y), y)", "base must be a state or a sum"),
        ("stage(y, R(y), 1)", "denominator must be a state"),
        ("stage(y, R(y), y^0)", "denominator must be a state"),
        ("stage(y, R(y) * R(y), y)", "rates can only be added"),
        ("y + R(y)", "rates can only be added"),
        ("stage(y, 1 / R(y), y)", "rates can only be added"),
        ("stage(y, R(y) - 2 * R(y), y)", "a weight is -1"),
        ("stage(-y, R(y), y)", "a factor in the base is -1"),
        ("stage(y, R(y) / 0, y)", "infinity"),
        ("stage(y, R(y^2), y)", "has no time"),
        ("blend(y, y, y)", "two states and a number"),
        ("floor(y)", "not states"),
        ("__import__('os').system('true')", "expected a number"),
    ],
)
def test_a_mistake_gets_its_line_and_cause_and_no_echo(line, cause):
    text = f"""problems: linear
steps: 4
schemes:
  - name: Own
    stages:
      first: {line}
      later: stage(y, R(first), y)
"""
    with pytest.raises(InputError) as error:
        parse_study(text.encode(), Limits())
    (fault,) = error.value.faults
    assert (fault.line, fault.field) == (6, "schemes[0].stages.first")
    assert cause in fault.message


@pytest.mark.parametrize(
    ("schemes", "cause"),
    [
        (MINE | {"name": "mpe"}, "is a built-in family"),
        ({"name": "MPRK22", "alpha": 1}, "family: is missing"),
        (MINE | {"name": "a(b)"}, "must be a letter"),
        ([MINE, scheme(new="stage(y, R(y), y)") | {"name": "MINE"}], "used twice"),
        (mine(error=1), "the result needs the name"),
        (mine(param_k=1), "the result needs the name"),
        (mine(y=1), "is the state at the step's start"),
        (mine(b2=1), "defined twice"),
        (mine(a=0.25), "a weight in new is -1"),
        (mine(a=None), "has no value"),
        (MINE | {"estimate": "new"}, "the new state itself"),
        (MINE | {"estimate": "a"}, "must be a state"),
        (MINE | {"definitions": {"b2": "y"}}, "must be a number"),
        ({"name": "Own", "stage": {}}, "Did you mean 'stages'"),
        (scheme(new="2 * y"), "rests on no stage"),
        (scheme(u="stage(y, R(y), y)", new="R(u)"), "must be a state, not rates"),
        (scheme(**{f"u{i}": f"stage(y, {i} * R(y), y)" for i in range(33)}), "MPRK_MAX_STAGES"),
        (scheme(new=f"stage(y, R(y), y{' + y' * 1000})"), "MPRK_MAX_SCHEME_TERMS"),
        (scheme(new="stage(y, R(y), y)"), "Give it an estimate"),
    ],
)
def test_refusals(schemes, cause):
    with pytest.raises(InputError, match=cause):
        load_study({"problems": "linear", "schemes": schemes, "rtol": 0.01})


def test_no_parameter_can_take_the_name_of_a_variable():
    assert set(LONG_NAMES) <= {*TAKEN, *GIVING_WAY}
