"""Powers, roots and logarithms whose true value is a double give that double, in every back end."""

import math
import random
from fractions import Fraction

import numpy as np
import pytest

from mprk_service import solve
from mprk_service.arithmetic.doubles import evaluate
from mprk_service.export.source import export, read_run
from mprk_service.kernel.kernel import Kernel, Runs
from tests.exported import load
from tests.service.arithmetic.samples import calling

rng = random.Random(0)


def is_double(x):
    return Fraction(1, 10**300) < abs(x) < 10**300 and Fraction(float(x)) == x


def powers(denominators, bits=53):
    """(c^q, p / q, c^p) in exact arithmetic, for a c with few significant bits."""
    found = []
    while len(found) < 3000:
        q = rng.choice(denominators)
        odd = rng.getrandbits(rng.randint(1, 53 // q)) | 1
        p = rng.randint(-40, 40) if odd == 1 else rng.randint(0, int(bits / math.log2(odd)))
        c = odd * Fraction(2) ** rng.randint(-20, 20) * (rng.choice((-1, 1)) if q == 1 else 1)
        if is_double(c**q) and is_double(c**p) and abs(c) != 1:
            found.append((c**q, Fraction(p, q), c**p))
    return found


EXACT_EXPONENTS = powers((1, 1, 2, 4, 8))
CASES = {
    "a^b": [
        *EXACT_EXPONENTS,
        *powers((3, 3, 5, 6, 7, 10, 13, 20), bits=40),
        *((10, k, Fraction(10) ** k) for k in range(-22, 23)),
        *((x, k, Fraction(x) ** k) for x in (0.1, -math.pi, 1.7e308, 3e-300) for k in (0, 1)),
        *((n**3, Fraction(1, 3), n) for n in range(200)),
    ],
    **{
        f"a^({k})": [(c * c, 0, c ** int(2 * k)) for c in map(Fraction, roots)]
        for k, roots in ((3, (3, 1.25, 10)), (2.5, (3, 1.25, 10)), (-3, (2, 10)), (-1.5, (0.5, 10)))
    },
    "a^(1/3)": [(n**3, 0, n) for n in range(1, 10**5, 997)],
    "log_base(a, b)": [(power, x, y) for x, y, power in EXACT_EXPONENTS if x > 0],
    "log10(a)": [(10**k, 0, k) for k in range(23)],
    "log2(a)": [(Fraction(2) ** k, 0, k) for k in range(-1000, 1000)],
    "sqrt(a)": [(n * n, 0, n) for n in range(0, 10**7, 99991)],
    "exp(a) + log(b)": [(0, 1, 1)],
    "gamma(a)": [(n + 1, 0, math.factorial(n)) for n in range(23)],
}
TABLE = np.array([(k, *case) for k, cases in enumerate(CASES.values()) for case in cases], float)
PROBLEM = {
    "parameters": {"a": 2, "b": 3},
    "t_span": [0, 1],
    "species": {f"y{k}": 1 for k in range(len(CASES))},
    "flows": {f"-> y{k}": formula for k, formula in enumerate(CASES)},
}


def check(found):
    """`found` has every formula's value at every row of TABLE."""
    for k, formula in enumerate(CASES):
        rows = TABLE[:, 0] == k
        wrong = TABLE[rows][found[k, rows] != TABLE[rows, 3]]
        assert not len(wrong), (formula, wrong[:5].tolist())


@pytest.fixture(scope="module")
def run():
    return read_run(PROBLEM, "MPE", {})


def inputs():
    return np.vstack([np.zeros(len(TABLE)), TABLE.T[1:3], np.ones((len(CASES), len(TABLE)))])


def test_in_the_doubles(run):
    check(evaluate(run.ensemble.problem.rates, list(inputs()), (len(TABLE),)))


@pytest.mark.parametrize("taped", [False, True])
def test_in_the_kernel(run, taped):
    kernel = Kernel(calling(run.ensemble.problem.rates), width=2, taped=taped)
    runs = Runs(kernel, len(TABLE), {"x": inputs()})
    runs.advance(1)
    check(runs["out"])


@pytest.mark.parametrize("ending", ["c", "f90", "py"])
def test_in_exported_code(run, ending, tmp_path, monkeypatch):
    def rates(ensemble, t, dt, parameters, y):
        return y.arithmetic.call(ensemble.problem.rates, t, parameters, y)

    monkeypatch.setattr("mprk_service.export.source._checked_step", rates)
    path = tmp_path / f"step.{ending}"
    path.write_text(export(run, ending))
    step, _ = load(path, "-O3", "-march=native")
    found = np.ones((len(TABLE), len(CASES)))
    if ending == "py":
        step(0.0, 1.0, TABLE.T[1:3], found.T)
    else:
        for row, y in zip(TABLE, found, strict=True):
            step(0.0, 1.0, row[1:3].copy(), y)
    check(found.T)


@pytest.mark.parametrize(
    ("formula", "m", "value"),
    [("floor(2^m)", 3, 8), ("ceil(9^m)", 2, 81), ("2^m >= 8", 3, 1), ("floor(1000^(1/m))", 3, 10)],
)
def test_in_a_rate_an_event_and_an_initial_value(formula, m, value):
    problem = {
        "parameters": {"m": m},
        "species": {"rate": 0, "event": 0, "start": formula},
        "equations": {"rate": formula, "event": 0, "start": 0},
        "events": [{"at": 0.5, "set": {"event": formula}}],
        "t_span": [0, 1],
    }
    found = solve(problem, "MPE", steps=2, check=False)
    assert found.values[-1].tolist() == [value] * 3
