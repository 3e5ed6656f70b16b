"""What a step costs: members without logarithms, two spellings of a scheme, BBKS, and a power."""

from functools import partial

import numpy as np

from benchmarks.measure import medians, pin_to_one_core, show
from benchmarks.rivals import cpu_seconds, in_lanes
from mprk_service.arithmetic.routine import Op
from mprk_service.arithmetic.vector import apply
from mprk_service.integration.ensemble import compiled
from mprk_service.integration.fixed.metrics_run import metrics_program
from mprk_service.kernel.body import Program
from mprk_service.kernel.kernel import Kernel, Runs
from tests.service.schemes.test_forms import SPELLINGS

PROBLEMS = ("linear", "bloom", "brusselator", "npzd", "robertson")
GENERAL, SIMPLE = "MPRK43I(3/2, 0.55)", ("MPRK43I(1, 1/2)", "MPRK43II(1/2)")
LANES, STEPS, REPEATS = 4096, 1000, 9


def at_full_speed(problem, scheme):
    work = in_lanes(problem, scheme, LANES, steps=STEPS)
    ensemble = work.args[0]
    compiled(metrics_program, ensemble.problem, ensemble.method, None).speed_up()
    return partial(cpu_seconds, work)


def times():
    for problem in PROBLEMS:
        schemes = GENERAL, *SIMPLE, "BBKS2", "mBBKS2"
        seconds = medians({scheme: at_full_speed(problem, scheme) for scheme in schemes}, REPEATS)
        for scheme in SIMPLE:
            what = f"{problem}: speed of {scheme} over a general member"
            show(what, seconds[GENERAL] / seconds[scheme], "x", at_least=1.4)
        for scheme, most in (("BBKS2", 2), ("mBBKS2", None)):
            what = f"{problem}: a step of {scheme}, in those of a general MPRK43"
            show(what, seconds[scheme] / seconds[GENERAL], "x", at_most=most)


def spellings():
    def operations(problem, scheme):
        return in_lanes(problem, scheme, 1, steps=1)().counts["operations"][0]

    for pair in SPELLINGS.items():
        counts = np.array([[operations(problem, s) for s in pair] for problem in PROBLEMS])
        apart = 100 * (counts.max(axis=1) / counts.min(axis=1) - 1).max()
        show(f"{pair[0]} in two spellings: operations apart, at most", apart, "%", at_most=10)


def power():
    def timed(function):
        program = Program(lambda v: {"x": function(v["x"], v["e"]) + 1}, {"x": 2}, {"e": 2})
        runs = Runs(Kernel(program), LANES, {"x": 2.0, "e": 0.7})
        return partial(cpu_seconds, partial(runs.advance, STEPS))

    exact, plain = timed(pow), timed(lambda x, e: apply(Op.EXP, e * apply(Op.LOG, x)))
    seconds = medians({"exact": exact, "plain": plain}, REPEATS)
    show("time of x^e over that of exp(e log(x))", seconds["exact"] / seconds["plain"], "x")


if __name__ == "__main__":
    pin_to_one_core()
    times()
    spellings()
    power()
