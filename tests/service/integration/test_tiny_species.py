"""The default atol: quick where species only rise from zero, and strict where they may grow."""

import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.linalg import expm

import mprk_service as mprk
from mprk_service.model.onset import onset_powers
from mprk_service.running.solve import read_single_run


def problem_of(species, flows, end):
    return {"species": {"large": 1} | species, "flows": flows, "t_span": [0, end]}


def staged(n):
    """An infection that passes through n stages, from a tiny seed in the first."""
    names = ["I", *(f"E{i}" for i in range(1, n))]
    flows = {f"{a} -> {b}": f"{n} * {a}" for a, b in zip(names, [*names[1:], ""], strict=True)}
    flows["-> I"] = f"{2 * n} * {names[-1]}"
    matrix = n * (np.eye(n, k=-1) - np.eye(n) + 2 * np.eye(n, k=n - 1))
    start = dict.fromkeys(names, 0) | {"I": 1e-50}
    return problem_of(start, flows, 60), 1e-50 * expm(60 * matrix)[0, 0]


def trickle(k):
    """A tiny supply like t^k, which growth overtakes."""
    flows = {"-> A": "1", "-> I": f"1e-60 * {'A * ' * k} 1 + 5 * I"}
    right = 1e-60 * quad(lambda t: t**k * math.exp(5 * (10 - t)), 0, 10, epsrel=1e-12)[0]
    return problem_of({"A": 0, "I": 0}, flows, 10), right


def ceasing(k):
    """A tiny supply that ends, so that nothing dilutes its errors. Growth comes later."""
    flows = {"-> A": "exp(-t)", "-> I": f"1e-60 * {'A * ' * k} (t < 1) + (t > 2) * 5 * I"}
    seed = 1e-60 * quad(lambda t: (1 - math.exp(-t)) ** k, 0, 1, epsabs=0, epsrel=1e-12)[0]
    return problem_of({"A": 0, "I": 0}, flows, 12), seed * math.exp(50)


def dipping(k):
    """It rises like t^(k + 1), almost dies out, rests, and grows back without a switch."""
    flows = {
        "-> A": "1",
        "-> I": f"{'A * ' * k} (t < 1) + (t > 1) * 5 * (1 + tanh(t - 100)) * I",
        "I ->": "(1 < t < 20) * 5 * I",
    }
    growth = 5 * (104 + math.log(math.cosh(5) / math.cosh(99)))
    return problem_of({"A": 0, "I": 0}, flows, 105), math.exp(growth - 95) / (k + 1)


@pytest.mark.parametrize("rtol", [1e-3, 1e-6])
@pytest.mark.parametrize("scheme", ["RODAS4mp", "MPRK43II(1/2)"])
@pytest.mark.parametrize(
    ("case", "size", "allowed"),
    [
        *((staged, n, 50) for n in (3, 12)),
        *((trickle, k, 50) for k in (0, 3, 10)),
        *((ceasing, k, 50) for k in (1, 5)),
        (ceasing, 12, 1000),  # what the looser tolerance costs at worst
        *((dipping, k, 50) for k in (3, 30)),
    ],
)
def test_a_species_that_starts_at_zero_is_not_lost(case, size, allowed, scheme, rtol):
    problem, right = case(size)
    found = mprk.solve(problem, scheme, rtol=rtol, check=False).sel(species="I")[-1].item()
    assert abs(found / right - 1) < allowed * rtol


def cascade(levels):
    """Each level's active form X activates the next, and the last one the first."""
    species, flows = {}, {"U0 -> X0": f"U0 * (1 + X{levels - 1})"}
    for i in range(levels):
        species |= {f"U{i}": 1, f"X{i}": 0}
        flows[f"X{i} -> U{i}"] = f"X{i}"
        if i:
            flows[f"U{i} -> X{i}"] = f"4 * X{i - 1} * X{i - 1} * U{i}"
    return problem_of(species, flows, 20)


def test_the_tiny_values_of_a_cascade_with_feedback_cost_few_steps():
    default, coarse = (
        mprk.solve(cascade(6), "RODAS4", rtol=1e-6, atol=atol) for atol in (None, 1e-18)
    )
    assert len(default) < 2 * len(coarse)  # held to rtol throughout, it takes 5.5 times as many
    np.testing.assert_allclose(default[-1], coarse[-1], rtol=1e-6)


def test_the_powers_of_the_onset_follow_each_runs_own_zeros():
    flows = {
        "-> A": "1",
        "-> B": "A * A / (1 + A)",
        "-> C": "A * B + B * B",
        "-> D": "exp(C)",
        "-> E": "E * A",
    }
    written = problem_of(dict.fromkeys("ABCDE", 0), flows, 1)
    problem = read_single_run(written, "MPE", steps=1).ensemble.problem
    present = np.array([[1, 1, 0, 0, 0, 0], [1, 0, 0, 0, 0, 0], [1, 1, 0, 0, 0, 0]], bool).T
    with_a, without = [0, 0, 1, 2, 1, 0], [0, 1, 3, 5, 1, 0]
    assert onset_powers(problem, present).T.tolist() == [with_a, without, with_a]
