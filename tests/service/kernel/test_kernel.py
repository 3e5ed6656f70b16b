import subprocess
import sys
import threading

import numpy as np
import pytest

from mprk_service.arithmetic.doubles import Doubles
from mprk_service.arithmetic.routine import Op
from mprk_service.arithmetic.vector import apply
from mprk_service.integration.ensemble import step_inputs, take_step
from mprk_service.kernel.body import Program
from mprk_service.kernel.kernel import Kernel, Runs
from mprk_service.kernel.machine import compile_function
from mprk_service.running.solve import read_single_run
from tests.helpers import assert_same_bits, compute
from tests.service.arithmetic.samples import (
    OPERANDS,
    assert_agrees_with_doubles,
    calling,
    every_operation,
)
from tests.service.schemes.exact_arithmetic import FUNCTIONS, mp

rng = np.random.default_rng(0)
NEAR_ONE = 1 + rng.uniform(-1, 1, 2000) * 10 ** rng.uniform(-15, -0.3, 2000)


def vectorised(op, *arguments, taped=False):
    names = "abc"[: len(arguments)]
    program = Program(
        lambda v: {"out": apply(op, *map(v.get, names))}, {"out": 1}, dict.fromkeys(names, 1)
    )
    runs = Runs(
        Kernel(program, taped=taped), len(arguments[0]), dict(zip(names, arguments, strict=True))
    )
    runs.advance(1)
    return runs["out"][0]


@pytest.mark.parametrize(
    ("op", "arguments", "ulps"),
    [
        (Op.EXP, [np.append(rng.uniform(-708, 709.7, 3000), rng.normal(size=3000))], 2),
        (Op.EXP2, [np.append(rng.uniform(-1010, 1010, 3000), rng.normal(size=3000))], 2),
        (
            Op.LOG,
            [
                np.concatenate(
                    [10 ** rng.uniform(-307, 308, 2000), rng.uniform(0.3, 3, 4000), NEAR_ONE]
                )
            ],
            2,
        ),
        (Op.SIN, [rng.normal(size=4000) * 10 ** rng.uniform(-5, 12, 4000)], 2),
        (Op.COS, [rng.normal(size=4000) * 10 ** rng.uniform(-5, 12, 4000)], 2),
        (Op.TANH, [rng.normal(size=4000) * 10 ** rng.uniform(-9, 2, 4000)], 4),
        (Op.POW, [rng.uniform(0.01, 100, 2000), rng.uniform(-3, 3, 2000)], 0.52),
        (Op.MOD, [rng.uniform(-1e4, 1e4, 2000), rng.uniform(-30, 30, 2000)], 1),
    ],
    ids=lambda value: value.name if isinstance(value, Op) else "",
)
def test_elementary_functions_in_ulps(op, arguments, ulps):
    found = vectorised(op, *arguments)
    exact = [FUNCTIONS[op](*map(mp.mpf, row)) for row in np.transpose(arguments).tolist()]
    misses = np.array([abs(e - f) for e, f in zip(exact, found.tolist(), strict=True)], float)
    assert (misses / np.spacing(np.abs(np.array(exact, float)))).max() <= ulps


SIGNED = rng.normal(size=1500) * 10 ** rng.uniform(-9, 1.3, 1500)
WIDE = np.concatenate([10 ** rng.uniform(-307, 308, 500), rng.uniform(0.3, 3, 500), NEAR_ONE[:500]])


@pytest.mark.parametrize(
    ("op", "exact", "x", "relative", "absolute"),
    [
        (Op.LOG2, lambda x: mp.log(x, 2), WIDE, 5e-16, 0),
        (Op.LOG10, mp.log10, WIDE, 5e-16, 0),
        (Op.ATAN, mp.atan, np.append(SIGNED, WIDE), 5e-16, 0),
        (Op.ERF, mp.erf, np.append(SIGNED, rng.uniform(0, 7, 500)), 5e-16, 0),
        (Op.GAMMA, mp.gamma, SIGNED[abs(SIGNED) < 20], 2e-14, 0),
        (Op.GAMMA, mp.gamma, rng.uniform(-160, 171, 500), 3e-13, 0),
        (Op.LGAMMA, lambda x: mp.log(abs(mp.gamma(x))), np.append(SIGNED, 1e300), 1e-15, 1e-14),
        (Op.DIGAMMA, mp.digamma, SIGNED, 1e-15, 1e-14),
    ],
    ids=lambda value: value.name if isinstance(value, Op) else "",
)
def test_special_functions(op, exact, x, relative, absolute):
    expected = np.array([exact(mp.mpf(value)) for value in x.tolist()], float)
    np.testing.assert_allclose(vectorised(op, x), expected, relative, absolute)


def test_logarithms_of_powers_and_small_factorials_are_whole():
    n = np.arange(-300.0, 301)
    assert (vectorised(Op.LOG10, np.array([float(f"1e{k:.0f}") for k in n])) == n).all()
    assert (vectorised(Op.LOG2, 2**n) == n).all()
    assert (vectorised(Op.GAMMA, np.arange(2.0, 18)) == np.arange(1.0, 17).cumprod()).all()


@pytest.mark.parametrize("op", [Op.LOG2, Op.LOG10, Op.ATAN, Op.ERF, Op.GAMMA, Op.LGAMMA])
def test_special_functions_at_poles_and_ends(op):
    x = np.array([0, 1, -1, 2, -2, 0.5, -800.5, 800, np.nan, np.inf])
    np.testing.assert_allclose(vectorised(op, x, taped=True), Doubles().apply(op, x), 1e-12, 1e-300)


def test_log2_ratio_is_as_good_as_a_2_ulp_log_of_the_rounded_quotient():
    spread = 10 ** rng.uniform(-150, 150, (2, 3000)), rng.uniform(0.5, 2, (2, 6000))
    a, b = np.concatenate([*spread, [NEAR_ONE * 3.7, np.full(2000, 3.7)]], axis=1)
    found = vectorised(Op.LOG2_RATIO, a, b)
    misses = [abs(mp.log(mp.mpf(x) / y, 2) - z) for x, y, z in np.transpose([a, b, found]).tolist()]
    assert (np.array(misses, float) <= 2 * np.spacing(np.abs(found)) + 2.0**-54 / np.log(2)).all()


@pytest.mark.parametrize("taped", [False, True])
@pytest.mark.parametrize("op", [Op.EXP, Op.LOG, Op.SQRT, Op.SIN, Op.TANH, Op.POW, Op.MIN, Op.LESS])
def test_special_values_are_numpys(op, taped):
    special = [0, 1, -1, 2, -2, 3, 0.5, -800, 800, np.nan] + [np.inf, -np.inf] * (op is not Op.POW)
    arguments = [grid.ravel() for grid in np.meshgrid(*[np.array(special, float)] * op.arity)]
    expected = Doubles().apply(op, *arguments)
    np.testing.assert_allclose(vectorised(op, *arguments, taped=taped), expected, 1e-12, 1e-300)


@pytest.mark.parametrize("faster", [False, True])
@pytest.mark.parametrize("taped", [False, True])
def test_every_operation_agrees_with_the_doubles(taped, faster):
    kernel = Kernel(calling(every_operation()), width=2, taped=taped)
    if faster:
        kernel.speed_up()
    runs = Runs(kernel, OPERANDS.shape[1], {"x": OPERANDS})
    runs.advance(1)
    assert_agrees_with_doubles(runs["out"])


def test_other_threads_run_during_a_call():
    program = Program(lambda v: {"n": v["n"] + 1}, {"n": 1}, {})
    runs = Runs(Kernel(program), 4096, {})
    thread = threading.Thread(target=runs.advance, args=(100_000,))
    thread.start()
    seen_halfway = False
    while thread.is_alive():  # groups of lanes finish one after the other
        seen_halfway |= bool(runs["n"][0, 0] and not runs["n"][0, -1])
    assert seen_halfway


def test_the_floating_point_mode_is_restored():
    vectorised(Op.EXP, np.zeros(1))
    assert (np.array([1e-300]) * 1e-10)[0].hex() == (1e-310).hex() != (0.0).hex()


@pytest.mark.parametrize("taped", [False, True])
def test_subnormal_numbers_count_as_zero_on_every_processor(taped):
    """As a result, and as an operand. The last product is normal, and stays."""
    a, b = np.array([1e-300, 1e-310, 1e-300]), np.array([1e-10, 1e10, 1e-7])
    assert vectorised(Op.MUL, a, b, taped=taped).tolist() == [0, 0, 1e-300 * 1e-7]


def test_a_sweep_compiles_once(monkeypatch):
    # On a slow machine it would run long enough to be made faster.
    monkeypatch.setattr("mprk_service.kernel.kernel.Kernel.patience", np.inf)

    def study(values):
        problem = {"name": "two_state", "parameters": {"theta": {"linspace": [0.1, 0.9, values]}}}
        compute(
            problems=[problem],
            schemes={"family": "MPRK22ncs", "alpha": [1, values]},
            steps=[4, values],
        )

    study(40)
    before = compile_function.cache_info().misses
    study(1000)
    assert compile_function.cache_info().misses == before


FORGETFUL = """
import ctypes, gc
from mprk_service.kernel.machine import compile_once

for i in range(100):
    cycle = [compile_once(f"define i32 @f() {{ ret i32 {i} }}", "f")]
    cycle.append(cycle)
    print(ctypes.CFUNCTYPE(ctypes.c_int32)(cycle[0].address)())
    del cycle
    gc.collect()
"""


def test_the_garbage_collector_may_free_compiled_code():
    done = subprocess.run([sys.executable, "-c", FORGETFUL], capture_output=True, text=True)
    assert (done.returncode, done.stdout.split()) == (0, [str(i) for i in range(100)])


@pytest.mark.parametrize("stepping", [{"steps": [30, 3000]}, {"rtol": [1e-2, 1e-4]}])
def test_a_run_does_not_depend_on_its_batch_or_lane(stepping):
    def study(rates, gammas):
        problem = {"name": "mapk", "parameters": {"k7": rates}}
        return compute(
            problems=[problem], schemes={"family": "MPRK43II", "gamma": gammas}, **stepping
        )

    sweep = study([0.5, 0.7, 0.9], {"linspace": [0.4, 0.7, 31]})
    assert_same_bits(sweep.isel(problem=[1], scheme=[19]), study(0.7, 0.59))


def test_trouble_in_one_lane_disturbs_no_other():
    def study(**parameters):
        flows = {"-> a": "a^power", "a -> b": "a * (turn - t)"}
        problem = {"name": "p", "parameters": parameters, "species": {"a": 2, "b": 0}}
        return compute(
            problems=[problem | {"flows": flows, "t_span": [0, 1]}], schemes="MPE", steps=100
        )

    mixed = study(power=[9, 1], turn=[0.5, 2])
    assert mixed.status.values.ravel().tolist() == [2, 2, 3, 0]
    assert mixed.error[:3].isnull().all()
    assert_same_bits(mixed.isel(problem=[3]), study(power=[1], turn=[2]))
    assert "the rate of a -> b turned negative" in mixed.message
    assert "Split it in two" in mixed.message


def test_an_infinite_sink_is_not_mistaken_for_an_empty_tank():
    problem = {"species": {"a": 1}, "flows": {"a ->": "a / (1 - t)^2"}, "t_span": [0, 2]}
    assert compute(problems=[problem], schemes="MPE", steps=2).status.item() == 2


@pytest.mark.parametrize("scheme", ["MPRK43I(1.3, 0.55)", "MPRK22(1/2)", "SSPMPRK43"])
def test_the_shortcut_gives_the_same_bits_wherever_it_is_taken(scheme):
    run = read_single_run("bloom", scheme, steps=1).ensemble

    def update(v):
        return {"y": take_step(run.problem, run.method, v, v["dt"], v["dt"])[0].state}

    kernel = Kernel(Program(update, {"y": 3}, step_inputs(run.problem, run.method) | {"dt": 1}), 1)
    kernel.patience = np.inf  # or a slow machine would take the shortcut in the first round too
    draws = np.random.default_rng(3)
    special = [0, 1e-300, 1e-151, 1e-149, 1e-141, 1e139, 1e151, np.inf, np.nan]
    y = np.where(
        draws.random((3, 4000)) < 0.1, draws.choice(special, (3, 4000)), draws.random((3, 4000))
    )
    dts, found, taken = 10 ** draws.uniform(-4, 0.5, 4000), [], 0
    for _ in range(2):
        found.append([])
        for state, dt in zip(y.T, dts, strict=True):
            runs = Runs(kernel, 1, run.start | {"y": state[:, None], "dt": dt})
            runs.advance(1)
            found[-1].append(runs["y"][:, 0])
            taken += runs._workspace[-1].view(np.int64)[0] < 0
        kernel.speed_up()
    np.testing.assert_array_equal(*found)
    assert 1000 < taken < 3500
