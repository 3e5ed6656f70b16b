"""On random systems, at steps from 1e-12 to 1e12."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mprk_service.integration.fixed.metrics_run import metrics_program, run_fixed
from mprk_service.kernel.kernel import Kernel
from mprk_service.running.solve import read_single_run
from tests.helpers import MEMBERS
from tests.service.schemes.exact_arithmetic import precise_steps


def decades(low, high):
    return st.floats(low, high).map(lambda exponent: 10**exponent)


@st.composite
def systems(draw, steps):
    n = draw(st.integers(2, 5))
    index = st.integers(0, n - 1)
    pairs = draw(st.sets(st.tuples(index, index).filter(lambda p: p[0] != p[1]), min_size=1))
    flows = {}
    for j, i in sorted(pairs):
        factor = draw(st.sampled_from(["1", "y{}", "1 / (1 + y{})"])).format(draw(index))
        flows[f"y{j} -> y{i}"] = f"{draw(decades(-3, 3))} * y{j} * {factor}"
    start = [draw(decades(-1, 2)), *(draw(st.just(0) | decades(-10, 2)) for _ in range(n - 1))]
    species = {f"y{i}": value for i, value in enumerate(start)}
    return {"species": species, "flows": flows, "t_span": [0, steps * draw(decades(-12, 12))]}


def outcome(run, **kernel_options):
    ensemble, n = run.ensemble, len(run.ensemble.problem.species)
    kernel = Kernel(metrics_program(ensemble.problem, ensemble.method), **kernel_options)
    return run_fixed(ensemble, run.stepping, lambda at: np.ones((n, 1, len(at))), kernel=kernel)


@pytest.mark.parametrize("scheme", MEMBERS)
@settings(max_examples=40)
@given(problem=systems(steps=25))
def test_positive_and_conservative(scheme, problem):
    result = outcome(read_single_run(problem, scheme, steps=25), taped=True)
    if scheme == "PE":  # it creates mass, and so may overflow
        assert result.status[0] == 2 or result.metrics["min_value"][0] >= 0
    else:
        assert result.metrics["min_value"][0] >= 0
        assert result.metrics["mass_drift"][0] <= 1e-14 + 25e-15


@pytest.mark.parametrize("scheme", MEMBERS)
@settings(max_examples=8)
@given(problem=systems(steps=2))
def test_kernel_agrees_with_mpmath(scheme, problem):
    run = read_single_run(problem, scheme, steps=2)
    expected = precise_steps(run.ensemble, problem["t_span"][1] / 2, 2)
    np.testing.assert_allclose(outcome(run).y[:, 0], np.array(expected, float), 1e-10, 1e-100)


@settings(max_examples=12)
@given(problem=systems(steps=5), scheme=st.sampled_from([*MEMBERS, "RK3II(1/2)"]))
def test_every_width_and_both_paths_give_the_same_bits(problem, scheme):
    run = read_single_run(problem, scheme, steps=5)
    widest = outcome(run, taped=False)
    for width, taped in ((1, False), (2, False), (4, False), (4, True), (None, True)):
        other = outcome(run, width=width, taped=taped)
        np.testing.assert_array_equal(other.y, widest.y)
        np.testing.assert_equal(other.metrics, widest.metrics)


@pytest.mark.parametrize("dt", [1e12, 1e17, 1e100])
def test_steps_at_which_pivoted_elimination_fails(dt):
    y = outcome(read_single_run({"name": "linear", "t_span": [0, dt]}, "MPE", steps=1)).y[:, 0]
    np.testing.assert_allclose(y, [1 / 6, 5 / 6], rtol=1e-11)
    assert y.sum() == pytest.approx(1, abs=1e-15)
