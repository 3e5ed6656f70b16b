"""Exported solvers, compiled and called, against `solve` and against closed forms."""

import math
import re
import subprocess
from typing import NamedTuple

import numpy as np
import pytest

from mprk_service.errors import InputError
from mprk_service.export.source import LANGUAGES, export, read_run
from mprk_service.integration.status import Status
from mprk_service.running.single_run import read_single_run
from tests.exported import build, load_solver
from tests.helpers import need
from tests.service.export.test_export import ONE_STEP, WEIGHED

DECAY = {
    "parameters": {"k": 1, "m": 1},
    "species": {"a": 1, "b": 0},
    "flows": {"a -> b": "sqrt(m) * k * a^2"},
}
"""a = 1 / (1 / a0 + sqrt(m) k t)"""


class Result(NamedTuple):
    y: np.ndarray
    dt: np.ndarray
    status: np.ndarray


def solver_of(run, ending, folder, *options, **more):
    """A function from the cells' states and parameters, as rows, to a Result with rows too."""
    path = folder / f"solver{len(list(folder.iterdir()))}.{ending}"
    path.write_text(export(run, ending, solver=True, **more), encoding="ascii")
    exported = load_solver(path, *options)

    def solve(y, parameters=(), t=0.0, t_end=1.0, rtol=1e-6, atol=1e-10, dt=0.0):
        y, parameters = np.atleast_2d(y), np.atleast_2d(parameters)
        cells = max(len(y), len(parameters), np.size(dt))
        y, parameters = (
            np.array(np.broadcast_to(x, (cells, x.shape[1])).T, float, order="C")
            for x in (y, parameters)
        )
        dt, status = np.full(cells, dt, float), np.full(cells, -1, np.intc)
        failed = exported(t, t_end, rtol, np.full(len(y), atol, float), parameters, y, dt, status)
        assert failed == np.count_nonzero(status)
        return Result(y.T, dt, status)

    solve.path = path
    return solve


@pytest.fixture(scope="module", params=LANGUAGES)
def decay(request, tmp_path_factory):
    checks = {"f90": ["-fcheck=bounds"]}.get(request.param, [])
    run = read_run(DECAY, "RODAS4mp", {})
    return solver_of(run, request.param, tmp_path_factory.mktemp("decay"), "-O1", *checks)


def test_each_cell_meets_the_closed_form_whatever_its_neighbours(decay):
    random = np.random.default_rng(1)
    a, k = random.uniform(0.5, 2, 21), 10 ** random.uniform(-2, 3, 21)
    y, parameters = np.column_stack([a, 0 * a]), np.column_stack([k, 4 + 0 * k])
    together = decay(y, parameters, t=-3, t_end=-1)
    assert not together.status.any()
    np.testing.assert_allclose(together.y[:, 0], 1 / (1 / a + 4 * k), rtol=3e-6)
    np.testing.assert_allclose(together.y.sum(axis=1), a, rtol=1e-13)
    for cells in (random.permutation(21), [20, 3], [7]):
        apart = decay(y[cells], parameters[cells], t=-3, t_end=-1)
        np.testing.assert_array_equal(apart.y, together.y[cells])
        np.testing.assert_array_equal(apart.dt, together.dt[cells])


def test_a_cell_that_fails_keeps_its_state_and_disturbs_no_other(decay):
    cases = [
        ([1, 0], [1, 1], 0, Status.OK),
        ([1, 2], [-1, 1], 0, Status.NEGATIVE_RATE),
        ([1, 2], [1, -1], 0, Status.NOT_FINITE),
        ([math.nan, 2], [1, 1], 0, Status.NOT_FINITE),
        ([1, 2], [1, 1], -1, Status.FAILED),
        ([1, 2], [1, 1], math.nan, Status.FAILED),
    ] * 2
    y, parameters, dt, status = map(np.array, zip(*cases, strict=True))
    for rtol in (1e-6, 0):
        found, failed = decay(y, parameters, rtol=rtol, dt=dt), status != Status.OK
        np.testing.assert_array_equal(found.status, status)
        np.testing.assert_array_equal(found.y[failed], y[failed])
        assert (found.y[~failed] == decay([1, 0], [1, 1], rtol=rtol).y).all()


def test_arguments_that_make_no_sense_fail(decay):
    for wrong in ({"t_end": -1}, {"t_end": math.inf}, {"t": math.nan}, {"rtol": -1}, {"atol": -1}):
        found = decay([1, 2], [1, 1], **wrong)
        assert (found.status.tolist(), found.y.tolist()) == ([Status.FAILED], [[1, 2]]), wrong
    found = decay([1, 2], [1, 1], t_end=0, dt=0.25)
    assert [x.tolist() for x in found] == [[[1, 2]], [0.25], [0]]
    assert decay([1, 2], [1, 1], rtol=0, dt=1e-30).status == Status.STEP_LIMIT


def test_negative_values_count_as_zero(decay):
    found = decay([[-1e-9, 2], [1, -1e-9]], [1, 1])
    np.testing.assert_array_equal(found.y, decay([[0, 2], [1, 0]], [1, 1]).y)
    assert not found.status.any()


def test_the_next_call_goes_on_with_the_step_that_was_reached(decay):
    first = decay([1, 0], [1, 1], t_end=100)
    assert 1 < first.dt < 100
    short = decay(first.y, [1, 1], t=100, t_end=100.001, dt=first.dt)
    assert short.dt == first.dt
    last = decay(short.y, [1, 1], t=100.001, t_end=200, dt=1e9)
    assert last.y[0, 0] == pytest.approx(1 / 201, rel=3e-6)


def test_without_rtol_steps_are_equal(decay):
    dt = [0, 5, 0.1, 0.11, 0.07]
    found = decay([1, 0], [3, 1], t=0, t_end=0.1 * 3, rtol=0, dt=dt)
    for y, steps in zip(found.y, (1, 1, 3, 3, 5), strict=True):
        run = read_single_run(DECAY, "RODAS4mp", parameters={"k": 3}, steps=steps, t_end=0.3)
        np.testing.assert_allclose(y, run.trace().y[-1], rtol=1e-12)
    assert found.dt.tolist() == dt


@pytest.mark.parametrize("number", range(len(ONE_STEP)), ids=ONE_STEP)
def test_every_one_step_family_matches_solve(number, tmp_path, monkeypatch):
    if number % 2:  # as a large problem is printed
        monkeypatch.setattr("mprk_service.export.routines.STATEMENTS_IN_LANES", 3)
        monkeypatch.setattr("mprk_service.export.solver.tapes.MOST_PRINTED", 30)
        monkeypatch.setattr("mprk_service.export.solver.tapes._LONGEST_TAPE", 40)
    run = read_single_run(WEIGHED, ONE_STEP[number], steps=4)
    solve = solver_of(run, list(LANGUAGES)[number % 3], tmp_path)
    (t, t_end), start = run.ensemble.problem.t_span, run.ensemble.start
    given = [start["y"][:, 0]] * 2, start["parameters"].T, t, t_end
    adaptive = run.ensemble.method.family.adaptive
    found = solve(*given, rtol=0 if adaptive else 1e-3, dt=(t_end - t) / 4)
    np.testing.assert_allclose(found.y[1], run.trace().y[-1], rtol=1e-12)
    alone = solve(given[0][0], *given[1:], rtol=0, dt=(t_end - t) / 4)
    np.testing.assert_array_equal(alone.y[0], found.y[1])
    if adaptive:
        path = read_single_run(WEIGHED, ONE_STEP[number], rtol=1e-3, atol=1e-6).trace()
        np.testing.assert_allclose(solve(*given, 1e-3, 1e-6).y[1], path.y[-1], rtol=1e-3)


@pytest.mark.parametrize("ending", ["c", "f90"])
def test_it_takes_the_kernels_steps_on_a_stiff_problem(ending, tmp_path):
    run = read_single_run("robertson", "RODAS4mp", rtol=1e-4, atol=1e-12, t_end=1e4)
    solve, start = solver_of(run, ending, tmp_path, "-O2"), run.ensemble.start
    given = start["parameters"].T, *run.ensemble.problem.t_span
    # Other steps would give an error of the order of rtol.
    found = solve([start["y"][:, 0]] * 3, *given, rtol=1e-4, atol=1e-12)
    np.testing.assert_allclose(found.y[2], run.trace().y[-1], rtol=1e-9)
    rough = solve(10 ** np.random.default_rng(1).uniform(-20, 0, (50, 3)), *given, 0.5, 1.0)
    assert not rough.status.any()
    assert rough.y.min() >= 0
    symbols = subprocess.check_output([need("nm"), build(solve.path, "-c")], text=True)
    assert not re.search(r" [bBdDC] |alloc|_gfortran", symbols)


@pytest.mark.parametrize("ending", LANGUAGES)
def test_switches_in_time_are_landed_on_far_beyond_the_time_span(ending, tmp_path):
    written = {
        "parameters": {"opens": 6, "hours": 12},
        "species": {"a": 0},
        "flows": {"-> a": "where(opens < mod(t, 24) < opens + hours, 1 / hours, 0)"},
        "t_span": [0, 1],
    }
    solve = solver_of(read_run(written, "RODAS3mp", {}), ending, tmp_path)
    windows = [[6, 12], [0, 1], [17.3, 1e-4]]
    for t in (-48, 0, 2400):
        found = solve([0], windows, t=t, t_end=t + 48, dt=100)
        np.testing.assert_allclose(found.y[:, 0], 2, rtol=1e-6)
    np.testing.assert_allclose(solve([0], [6, 12], t=6, t_end=18).y, 1, rtol=1e-12)


def test_pulses_in_time_and_tables_are_not_stepped_over(tmp_path):
    written = {
        "parameters": {"peak": 5},
        "species": {"a": 0, "b": 0},
        "tables": {"dose": {"x": [0, 300, 300.5, 301, 302], "y": [0, 0, 4, 0, 0]}},
        "flows": {"-> a": "exp(-((t - peak) / 0.01)^2)", "-> b": "dose(t)"},
    }
    solve = solver_of(read_run(written, "RODAS4mp", {}), "c", tmp_path)
    found = solve([0, 0], [[5], [777.7]], t_end=1000, rtol=1e-7)
    np.testing.assert_allclose(found.y, [[0.01 * math.sqrt(math.pi), 2]] * 2, rtol=1e-5)


def test_a_switch_in_the_state_and_a_signed_species(tmp_path):
    written = {
        "species": {"a": 1, "debt": -1},
        "signed": ["debt"],
        "flows": {"a ->": "where(a > 0.5, 1, a / 10)", "debt ->": 1},
    }
    solve = solver_of(read_run(written, "RODAS3mp", {}), "f90", tmp_path)
    found = solve([[1, -1], [0.7, 1]], t_end=3, rtol=1e-8)
    expected = [[0.5 * math.exp(-0.25), -4], [0.5 * math.exp(-0.28), -2]]
    np.testing.assert_allclose(found.y, expected, rtol=1e-6)


def test_a_parameter_in_a_coefficient_may_not_change(tmp_path):
    written = {"parameters": {"n": 2}, "species": {"a": 1, "b": 0}, "reactions": {"a -> n b": "a"}}
    found = solver_of(read_run(written, "MPE", {}), "py", tmp_path)([1, 0], [[2], [3]])
    assert found.status.tolist() == [Status.OK, Status.FAILED]
    np.testing.assert_allclose(found.y, [[0.5, 1], [1, 0]])


def test_rate_constants_are_computed_once_and_forcings_once_for_each_time(tmp_path):
    written = DECAY | {"flows": {"a -> b": "tanh(k) * m * (2 + atan(t)) * a^2"}}
    solve = solver_of(read_run(written, "RODAS4mp", {}), "py", tmp_path)
    calls = {"tanh": 0, "arctan": 0}

    def counted(name, function):
        def call(x):
            calls[name] += 1
            return function(x)

        return call

    with pytest.MonkeyPatch.context() as patch:
        for name in calls:
            patch.setattr(np, name, counted(name, getattr(np, name)))
        solve([1, 0], [1, 1], rtol=0, dt=0.1)
    # Six stages lie at five times. The Jacobian and the first rates take one more each.
    assert calls == {"tanh": 1, "arctan": 10 * (5 + 1) + 1}


def test_events_are_refused_or_left_out(tmp_path):
    run = read_run(DECAY | {"events": [{"at": 0.5, "set": {"a": 7}}]}, "MPRK22(1)", {})
    with pytest.raises(InputError, match=r"events: .* sets a to 7"):
        export(run, "c", solver=True)
    solve = solver_of(run, "py", tmp_path, without_events=True)
    assert solve([1, 0], [1, 1], rtol=1e-3).y[0, 0] == pytest.approx(0.5, rel=2e-3)
    assert "LEFT OUT" in solve.path.read_text()
