"""SciPy's references for networks like those of atmospheric chemistry."""

import math

import numpy as np
import pytest

from mprk_service.integration.ensemble import never_stop
from mprk_service.references.scipy_solver import solver
from mprk_service.references.scipy_solver.callbacks import Callbacks
from mprk_service.references.scipy_solver.equations import equations
from mprk_service.running.single_run import read_single_run


def problem_of(**written):
    return read_single_run(written | {"t_span": [0, 1]}, "MPE", steps=1).ensemble.problem


def test_reactions_with_many_flows_give_the_right_slope():
    names = [f"y{i}" for i in range(20)]
    products = " + ".join(f"0.25 {name}" for name in names[10:])
    reaction = {f"{' + '.join(names[:10])} -> {products}": "3 * y0 * y1", "y19 <-> 2 y0": "y19 - 7"}
    problem = problem_of(species=dict.fromkeys(names, 1), reactions=reaction)
    assert equations(problem).slope.operations < 2 * len(problem.flows)
    callbacks = Callbacks(problem, 100, never_stop)
    callbacks.set(earliest=0.0, latest=1.0)
    slope, _ = callbacks.slope(0.0)
    assert slope(0.5, np.full(20, 2.0)).tolist() == [-22, *[-12] * 9, *[3] * 9, 8]


def test_radau_takes_over_where_lsoda_stalls(monkeypatch):
    def stalling(slope, y, *_, **__):
        for call in range(10**7):
            slope(1e-14 * call, y)

    monkeypatch.setattr(solver, "odeint", stalling)
    problem = problem_of(species={"a": 1}, flows={"a ->": "a"})
    found = solver.Solver(problem, np.zeros(0), never_stop).solve(
        np.array([0.5, 1]), 1e-10, np.array([1e-12]), lsoda=True
    )
    assert found.values[0] == pytest.approx([math.exp(-0.5), math.exp(-1)], rel=1e-9)
