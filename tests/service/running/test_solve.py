"""What `solve` takes, and how it checks its own answer."""

import numpy as np
import pytest

import mprk_service as mprk
from tests.helpers import EXAMPLES, compute
from tests.processes import mprk as command

LATE_EPIDEMIC = {
    "name": "late",
    "species": {"S": 0.999, "I": 0.001, "R": 0},
    "flows": {"S -> I": "where(t < 150, 0, 1.5)*S*I", "I -> R": "0.5*I"},
    "t_span": [0, 240],
}
OVERDRAWN = {"species": {"A": 1, "B": 0}, "flows": {"A -> B": 1}, "t_span": [0, 2]}


@pytest.mark.parametrize("scheme", ["MPRK22(1)", "MPRK43II(1/2)", "RODAS4mp"])
def test_a_tiny_seed_is_followed_by_default(scheme):
    path = mprk.solve(LATE_EPIDEMIC, scheme, rtol=1e-6)
    assert path.sel(species="R")[-1] == pytest.approx(0.8998, abs=1e-4)
    assert not path.message


@pytest.mark.parametrize("atol", [1e-9, {"I": 1e-9}], ids=str)
def test_atol_is_named_where_it_is_the_cause(atol):
    with pytest.warns(RuntimeWarning, match="The cause is atol"):
        path = mprk.solve(LATE_EPIDEMIC, "MPRK43II(1/2)", rtol=1e-6, atol=atol)
    assert path.status == "ok"
    assert "far more than rtol" in path.message
    assert not mprk.solve(LATE_EPIDEMIC, "MPRK43II(1/2)", rtol=1e-6, atol=atol, check=False).message
    result = compute(problems=[LATE_EPIDEMIC], schemes="MPRK43II(1/2)", rtol=1e-6, atol=atol)
    assert "more than 1,000 times rtol. Lower rtol, or lower atol" in result.message


def test_max_steps_is_named_where_it_is_the_cause():
    study = {"problems": [LATE_EPIDEMIC], "schemes": "MPRK22(1/2)", "rtol": 1e-7}
    assert "times rtol. Raise max_steps" in compute(**study, max_steps=100_000).message
    assert compute(study).error_end.item() < 1e-5
    with pytest.warns(RuntimeWarning, match="Raise max_steps"):
        mprk.solve(LATE_EPIDEMIC, "MPRK43II(1/2)", rtol=1e-5, max_steps=3000)


def test_atol_by_species():
    atol = {"S": 1e-9, "I": 1e-60}
    assert not mprk.solve(LATE_EPIDEMIC, "MPRK43II(1/2)", rtol=1e-6, atol=atol).message
    with pytest.raises(mprk.InputError, match=r"atol\.X: unknown species 'X'"):
        mprk.solve(LATE_EPIDEMIC, "MPRK43II(1/2)", rtol=1e-6, atol={"X": 1})


def test_a_dip_below_what_doubles_hold_is_not_passed_off_as_right():
    flows = {"A ->": "where(t < 1, 900 * A, 0)", "-> A": "where(t < 1, 0, 900 * A)"}
    problem = {"species": {"A": 1, "B": 1}, "flows": flows, "t_span": [0, 2]}
    with pytest.warns(RuntimeWarning):
        mprk.solve(problem, "MPRK43II(1/2)", rtol=1e-4)
    assert "reference" in compute(problems=[problem], schemes="MPE", steps=8).message


@pytest.mark.parametrize("stepping", [{"steps": 10}, {"rtol": 1e-4}], ids=str)
def test_a_true_solution_that_turns_negative_is_announced(stepping):
    with pytest.warns(RuntimeWarning, match="true solution for A turns negative by t = 1"):
        assert mprk.solve(OVERDRAWN, "MPRK22(1)", **stepping).status == "ok"


def test_step_limit_says_which_cause_and_when():
    with pytest.warns(RuntimeWarning, match=r"at t = \S+ the run had used up max_steps \(9\)"):
        mprk.solve("npzd", "MPRK22(1)", rtol=1e-8, max_steps=9)
    blow_up = {"name": "up", "species": {"A": 1}, "flows": {"-> A": "A^2"}, "t_span": [0, 2]}
    with pytest.warns(RuntimeWarning, match="at t = 1 no step was short enough"):
        mprk.solve(blow_up, "MPRK43II(1/2)", rtol=1e-7)
    result = compute(problems="npzd", schemes="MPRK22(1)", rtol=1e-8, max_steps=9)
    assert "In npzd with MPRK22(1), at t = " in result.message


@pytest.mark.parametrize("stepping", [{"steps": 70}, {"rtol": 1e-8}], ids=str)
def test_times_parameters_and_the_end(stepping):
    times = [2.5, 0, 0.123, 0.3]
    path = mprk.solve("linear", "RODAS4", times=times, parameters={"a": 2}, t_end=3, **stepping)
    assert path.t.values.tolist() == sorted(times)
    np.testing.assert_allclose(path[:, 0], (1 + 1.7 * np.exp(-3 * path.t)) / 3, rtol=1e-6)
    with pytest.raises(mprk.InputError, match="times: holds 9, outside the time span"):
        mprk.solve("linear", "RODAS4", times=[1, 9], **stepping)


def test_the_command_takes_a_study_and_warns_without_failing(tmp_path):
    flu = EXAMPLES / "flu.yaml"
    assert "--set NAME=VALUE" in command("solve", flu, "MPE", "--steps", 2).stderr
    done = command("solve", flu, "MPE", "--steps", 2, "--set", "beta=0", "--times", "0,10")
    assert done.stdout.splitlines()[2].startswith("10.0,0.99,")
    (tmp_path / "late.yaml").write_text(str(LATE_EPIDEMIC))
    options = "late.yaml", "MPRK22(1)", "--rtol", "1e-5", "--atol", "I=1e-9,S=1"
    done = command("solve", *options, cwd=tmp_path)
    assert (done.returncode, done.stderr[:26]) == (0, "warning: the answer is off")
    assert not command("solve", *options, "--no-check", cwd=tmp_path).stderr


def test_no_false_alarm_just_before_an_event_or_after_everything_has_decayed():
    problem = {"species": {"A": 1}, "flows": {"A ->": "A"}, "t_span": [0, 400]}
    problem["events"] = {"after": 5, "add": {"A": 1}}
    path = mprk.solve(problem, "RODAS4mp", rtol=1e-9, times=[5, 400])
    assert path[0].item() == pytest.approx(np.exp(-5), rel=1e-8)
    assert not path.message


def test_no_false_alarm_where_the_given_times_miss_a_brief_species(monkeypatch):
    monkeypatch.setattr("mprk_service.references.radau.kernel.may_suit", lambda problem: False)
    flows = {"A -> B": "50 * A", "B -> C": "40 * B"}
    problem = {"species": {"A": 1, "B": 0, "C": 0}, "flows": flows, "t_span": [0, 100]}
    assert not mprk.solve(problem, "RODAS4mp", rtol=1e-9, times=[0, 5, 50, 100]).message
