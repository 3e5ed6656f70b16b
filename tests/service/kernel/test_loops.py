"""Loops inside a step, in every arithmetic."""

import numpy as np
import pytest

from mprk_service.arithmetic.doubles import Doubles
from mprk_service.arithmetic.duals import Duals
from mprk_service.arithmetic.loops import iterate
from mprk_service.arithmetic.recorder import Recorder
from mprk_service.arithmetic.routine import Op
from mprk_service.arithmetic.stored import Stored
from mprk_service.arithmetic.vector import Elementwise, apply, where
from mprk_service.export.source import export, read_run
from mprk_service.kernel.body import Program
from mprk_service.kernel.kernel import Kernel, Runs
from mprk_service.properties.series import PowerSeries
from tests.exported import load
from tests.helpers import compute, without_compiling

MOST = 40
STARTS = np.append(np.arange(1.0, 60), np.nan)


def collatz(n, visited, step):
    """A round too many would show: it never stands still."""
    new = where(apply(Op.MOD, n, 2.0), 3 * n + 1, n / 2)
    return [new, visited + step * n], new > 1


def two_loops(n):
    """The second starts from the first one's result. Gives a list of four vectors."""
    zero, step = n.arithmetic.constant([0.0, 0.0]), n.arithmetic.constant([1.0, 2.0])
    (end, visited), unfinished = iterate(collatz, [n, zero], [step], needed=n > 1, most=MOST)
    (again, _), _ = iterate(collatz, [end + n, zero], [step], needed=unfinished, most=1)
    return [visited.sum(), unfinished, again, n.arithmetic.rounds_taken[-2][1]]


def by_hand(start):
    n, total, rounds = start, 0, 0
    while n > 1 and rounds < MOST:
        n, total, rounds = 3 * n + 1 if n % 2 else n / 2, total + 3 * n, rounds + 1
    again = n + start
    if n > 1:
        again = 3 * again + 1 if again % 2 else again / 2
    return total, n > 1, again, rounds


EXPECTED = np.array([by_hand(n) for n in STARTS]).T


@pytest.mark.parametrize("width", [1, 8])
@pytest.mark.parametrize("faster", [False, True])
@pytest.mark.parametrize("taped", [False, True])
def test_each_lane_of_a_kernel_takes_its_own_rounds(taped, faster, width):
    program = Program(
        lambda v: dict(zip("abcd", two_loops(v["n"]), strict=True)),
        dict.fromkeys("abcd", 1),
        {"n": 1},
    )
    kernel = Kernel(program, width, taped=taped)
    if faster:
        kernel.speed_up()
    runs = Runs(kernel, len(STARTS), {"n": STARTS})
    runs.advance(2)
    np.testing.assert_array_equal([runs[name][0] for name in "abcd"], EXPECTED)


def test_in_the_doubles():
    found = two_loops(Elementwise(Doubles()).vector([STARTS]))
    np.testing.assert_array_equal([vector.data[0] for vector in found], EXPECTED)


@pytest.mark.parametrize("ending", ["c", "f90", "py"])
def test_in_exported_code(ending, tmp_path, monkeypatch):
    def step_with_loops(run, t, dt, parameters, y):
        return y.arithmetic.call(Recorder(4).finish(range(4)), *two_loops(dt))

    monkeypatch.setattr("mprk_service.export.source._checked_step", step_with_loops)
    path = tmp_path / f"step.{ending}"
    problem = {"species": dict.fromkeys("abcd", 1), "flows": {"a -> b": "a"}}
    path.write_text(export(read_run(problem, "MPE", {}), ending))
    step, found = load(path, "-O2")[0], np.zeros((len(STARTS), 4))
    if ending == "py":
        step(0.0, STARTS, [], found.T)
    else:
        for n, y in zip(STARTS, found, strict=True):
            step(0.0, n, np.zeros(0), y)
    np.testing.assert_array_equal(found.T, EXPECTED)


@pytest.mark.parametrize("taped", [False, True])
def test_a_round_can_read_a_table(taped):
    recorder = Recorder(1)
    follow = recorder.finish(
        [recorder.apply(Op.LOOKUP, recorder.constant(Stored([0, 3, 1, 0])), 0)]
    )

    def one_round(at, hops):
        new = at.arithmetic.call(follow, at)
        return [new, hops + 1], new > 0

    def update(v):
        values = iterate(one_round, [v["at"], v["hops"]], needed=v["at"] > 0, most=9).values
        return {"hops": values[1]}

    kernel = Kernel(Program(update, {"hops": 1}, {"at": 1}), 2, taped=taped)
    runs = Runs(kernel, 4, {"at": np.arange(4.0)})
    runs.advance(1)
    assert runs["hops"][0].tolist() == [0, 2, 3, 1]


def root_from_two(a, polishing):
    def newton(x, a):
        return [0.5 * (x + a / x)], abs(x * x - a) > 1e-8

    start = a.arithmetic.constant([2.0])
    needed = abs(start * start - a) > 1e-8
    return iterate(newton, [start], [a], needed=needed, most=9, polishing=polishing).values[0]


def test_derivatives_converge_where_the_value_needs_no_round():
    duals = Duals(Doubles())
    (root,) = root_from_two(Elementwise(duals).vector([duals.variable(4.0, 0)]), 1).data
    assert (root.value, root.slopes[0]) == (2, 1 / 4)
    recorder = Recorder(0)
    series = PowerSeries(recorder, 4)
    a = series.of(recorder.constant(4), recorder.constant(1))
    (terms,) = root_from_two(Elementwise(series).vector([a]), 2).data
    assert list(map(recorder.value_of, terms)) == pytest.approx([2, 1 / 4, -1 / 64, 1 / 512])


def test_a_round_that_uses_an_outer_vector_is_refused():
    a = Elementwise(Recorder(1)).vector([0])
    with pytest.raises(ValueError, match="given"):
        iterate(lambda x: ([x * a], x > 1), [a], needed=a > 0, most=2)


@pytest.mark.parametrize("taped", [False, True])
@pytest.mark.parametrize("stepping", [{"steps": 10}, {"rtol": 1e-2}])
def test_operations_count_a_runs_own_rounds(stepping, taped, monkeypatch):
    if taped:
        without_compiling(monkeypatch)

    def run(k):
        problem = {
            "parameters": {"k": k},
            "species": {"a": 1, "b": 1.5, "c": 0},
            "reactions": {"a + b -> c": "k * a * b"},
            "events": [{"at": "0.5 / (1 + k)", "add": {"a": 0.1}}],
            "t_span": [0, 1],
        }
        return compute(problems=[problem], schemes="BBKS2", **stepping)

    rates = [1e-6, 1, 300]
    swept = run(rates)
    for i, k in enumerate(rates):
        alone = run(k)
        for name in ("operations", "error_end"):
            np.testing.assert_array_equal(swept[name][i], alone[name][0])
    for_each_step = (swept.operations / swept.rate_evaluations).values.ravel()
    assert for_each_step[1] > 1.1 * for_each_step[0]
