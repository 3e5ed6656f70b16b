"""The product's own scheme code, run on mpmath numbers."""

import operator

import mpmath
import numpy as np

from mprk_service.arithmetic.routine import Op
from mprk_service.arithmetic.vector import Elementwise
from mprk_service.integration.ensemble import take_step
from mprk_service.running.solve import read_single_run

mp = mpmath.mp.clone()
mp.dps = 60
FUNCTIONS = {
    Op.NEG: operator.neg,
    Op.ABS: abs,
    Op.SQRT: mp.sqrt,
    Op.EXP: mp.exp,
    Op.EXP2: lambda x: 2**x,
    Op.LOG: mp.log,
    Op.SIN: mp.sin,
    Op.COS: mp.cos,
    Op.TANH: mp.tanh,
    Op.ADD: operator.add,
    Op.SUB: operator.sub,
    Op.MUL: operator.mul,
    Op.DIV: operator.truediv,
    Op.POW: operator.pow,
    Op.MOD: operator.mod,
    Op.MIN: min,
    Op.MAX: max,
    Op.LOG2_RATIO: lambda a, b: mp.log(a / b, 2),
    Op.FMA: lambda a, b, c: a * b + c,
}


class Precise:
    constant = staticmethod(mp.mpf)

    def apply(self, op, *args):
        return FUNCTIONS[op](*args)


def precise_steps(run, dt, count):
    """The state after `count` steps of size dt from t = 0."""
    numbers = Elementwise(Precise())
    values = {name: numbers.constant(np.ravel(v).tolist()) for name, v in run.start.items()}
    for m in range(count):
        t, size = (numbers.vector([mp.mpf(dt) * factor]) for factor in (m, 1))
        values["y"] = take_step(run.problem, run.method, values, t, size)[0].state
    return values["y"].data


def self_convergence_order(problem, scheme):
    """From the differences of the states at t = 0.4 after 16, 32 and 64 steps."""
    run = read_single_run(problem, scheme, steps=1).ensemble
    a, b, c = (mp.matrix(precise_steps(run, 0.4 / n, n)) for n in (16, 32, 64))
    return float(mp.log(mp.norm(a - b) / mp.norm(b - c), 2))
