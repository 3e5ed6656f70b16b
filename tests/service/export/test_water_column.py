"""The example of a host, against the same column in NumPy and SciPy."""

import os
import subprocess

import numpy as np
from scipy.integrate import solve_ivp

from mprk_service.export.source import export, read_run
from tests.helpers import EXAMPLES, need

FOLDER = EXAMPLES / "water-column"
DEPTH = np.arange(1.0, 60, 2)


def reactions(t, y, noon_light):
    n, p, z, d = y.reshape(4, -1)
    light, warmth = (
        noon_light * max(0, -np.cos(2 * np.pi * t)),
        2 ** (-0.2 - np.tanh(DEPTH / 5 - 4) / 2),
    )
    growth = 3 * warmth * light / (light + 40) * n / (n + 0.3) * p
    grazing = 0.5 * warmth * p**2 / (p**2 + 1) * z
    changes = [
        0.05 * warmth * (z + d) - growth,
        growth - grazing - 0.05 * p,
        grazing - 0.05 * z * (warmth + z),
        0.05 * (p + z**2 - warmth * d),
    ]
    return np.ravel(changes)


def column():
    y = np.outer([8, 0.1, 0.1, 0], np.ones(30))
    for hour in range(30 * 24):
        downward = -np.where(DEPTH[:-1] < 20, 30, 2) * np.diff(y) / 2
        downward[3] += 5 * y[3, :-1]
        y = y - np.diff(downward, prepend=0, append=0) / 48
        absorbed = 2 * (0.08 + 0.03 * y[1])
        light, span = 200 * np.exp(absorbed / 2 - np.cumsum(absorbed)), (hour / 24, (hour + 1) / 24)
        path = solve_ivp(reactions, span, y.ravel(), args=(light,), rtol=1e-7, atol=1e-10)
        y = path.y[:, -1].reshape(4, -1)
    return y


def test_the_column_is_right_with_any_number_of_threads(tmp_path):
    run = read_run(FOLDER / "plankton.yaml", "RODAS4mp", {})
    (tmp_path / "plankton.f90").write_text(export(run, "f90", "plankton", solver=True))
    options = "-O1", "-std=f2008", "-Wall", "-Werror", "-fopenmp"
    command = [need("gfortran"), *options, "plankton.f90", FOLDER / "column.f90", "-o", "column"]
    subprocess.run(command, cwd=tmp_path, check=True)
    one, three = (
        subprocess.check_output(
            [tmp_path / "column"], env=os.environ | {"OMP_NUM_THREADS": threads}, text=True
        )
        for threads in "13"
    )
    assert one == three
    _, *rows, last = one.splitlines()
    np.testing.assert_allclose(np.loadtxt(rows)[:, 1:].T, column(), rtol=2e-4)
    assert abs(float(last.split()[-1])) < 1e-12
