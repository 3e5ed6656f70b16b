"""RODAS4mp beside MPRK43 and LSODA on a stiff problem, and `operations` beside measured time."""

import time
from dataclasses import replace
from functools import partial

import numba
import numpy as np
from scipy.integrate import odeint

from benchmarks.measure import medians, pin_to_one_core, show
from mprk_service.integration.adaptive import run_adaptive
from mprk_service.integration.fixed import run_fixed
from mprk_service.integration.metrics import error_end
from mprk_service.integration.stepping import Adaptive
from mprk_service.references.reference import reference_values
from mprk_service.running.solve import read_single_run

TARGET = 1e-6
MPRK43 = ("MPRK43II(1/2)", "MPRK43I(1/2, 0.685)", "MPRK43I(1, 1/2)", "MPRK43IIncs(1/2)")
FAMILIES = (
    *("MPE", "MPRK22(1)", "MPRK32", "MPRK43II(1/2)", "MPRK33II(1/2)", "MPRK33IIncs(1/2)"),
    *("SSPMPRK43", "MPDeC(4)", "MPDeC(8)", "MPLM(3)", "MPBDF3", "BBKS1", "mBBKS2", "RK3II(1/2)"),
    *("RODAS3", "RODAS3mp", "RODAS4", "RODAS4mp"),
)


def cpu_seconds(work):
    start = time.thread_time()
    work()
    return time.thread_time() - start


def in_lanes(problem, scheme, lanes, end=None, **stepping):
    """The product's own path, for the same run in each lane. Only `end` is a true reference."""
    run = read_single_run(problem, scheme, **stepping)
    ensemble = replace(run.ensemble, members=np.repeat(run.ensemble.members, lanes, 1), width=None)
    end = ensemble.start["y"][:, :1] if end is None else end
    integrate = run_adaptive if isinstance(run.stepping, Adaptive) else run_fixed
    return partial(
        integrate, ensemble, run.stepping, lambda at: np.repeat(end[..., None], len(at), 2)
    )


def first_to_reach(error_of, values):
    """The first value from which on the next three also reach the target: no lucky hit."""
    streak = []
    for value in values:
        streak = [*streak, value] if error_of(value) <= TARGET else []
        if len(streak) == 4:
            return streak[0]
    return None


def coarsest_steps(scheme, end):
    """For an error that falls steadily: bisect the number of steps, to within 5%."""
    low, high = 64, 2**21
    while high > 1.05 * low:
        steps = int((low * high) ** 0.5)
        error = in_lanes("robertson", scheme, 1, end, steps=steps)().metrics["error_end"][0]
        low, high = (low, steps) if error <= TARGET else (steps, high)
    return high


@numba.njit
def slope(y, t):
    a, b, c = 0.04 * y[0], 1e4 * y[1] * y[2], 3e7 * y[1] ** 2
    return np.array([b - a, a - b - c, c])


@numba.njit
def jacobian(y, t):
    b1, b2, c1 = 1e4 * y[2], 1e4 * y[1], 6e7 * y[1]
    return np.array([[-0.04, b1, b2], [0.04, -b1 - c1, -b2], [0.0, c1, 0.0]])


def on_robertson():
    run = read_single_run("robertson", "MPE", steps=1).ensemble
    span, tolerances = np.array(run.problem.t_span), 10 ** -np.arange(3, 12, 1 / 8)
    end = reference_values(run.problem, run.parameters, span)[-1].reshape(-1, 1)

    def lsoda(rtol):
        y0 = run.start["y"][:, 0]
        return odeint(slope, y0, span, Dfun=jacobian, rtol=rtol, atol=1e-12 * rtol, mxstep=10**6)[
            -1
        ]

    def rodas(rtol, lanes=1):
        return in_lanes("robertson", "RODAS4mp", lanes, end, rtol=rtol)

    ours = first_to_reach(lambda rtol: rodas(rtol)().metrics["error_end"][0], tolerances)
    theirs = first_to_reach(lambda rtol: error_end(lsoda(rtol)[:, None], end)[0], tolerances)
    found = rodas(ours)()
    tried = int(found.steps[0] + found.rejected[0])
    show(f"RODAS4mp, adaptive steps to {TARGET:g} (rtol {ours:.1e})", tried, at_most=2000)
    runs = {"RODAS4mp": (rodas(ours, 2048), 2048), "LSODA": (partial(lsoda, theirs), 1)}
    # Fixed steps in log t serve MPRK43 better here than its adaptive ones.
    for scheme in (*MPRK43, "RODAS4mp"):
        steps = coarsest_steps(scheme, end)
        lanes = 256 if scheme in MPRK43 else 2048
        work = in_lanes("robertson", scheme, lanes, end, steps=steps)
        runs[f"{scheme}, {steps:,} steps"] = work, lanes
    timed = medians({name: partial(cpu_seconds, work) for name, (work, _) in runs.items()}, 3)
    each = {name: timed[name] / lanes for name, (_, lanes) in runs.items()}
    for name, seconds in each.items():
        show(f"robertson to {TARGET:g}, one run: {name}", 1e6 * seconds, "µs")
    best = min(seconds for name, seconds in each.items() if name.startswith("MPRK43"))
    show(
        "adaptive RODAS4mp, speed over the best MPRK43", best / each["RODAS4mp"], "x", at_least=100
    )
    show("adaptive RODAS4mp, speed over LSODA", each["LSODA"] / each["RODAS4mp"], "x", at_least=20)


def operations_and_time():
    for name in ("linear", "bloom", "robertson", "npzd", "brusselator", "mapk"):
        # A short time, in which the explicit schemes stay finite too.
        problem, works = {"name": name, "spacing": "linear", "t_span": [0, 0.1]}, {}
        for scheme in FAMILIES:
            works[scheme] = in_lanes(problem, scheme, 512, steps=500)
        for scheme in ("MPRK22(1)", "MPRK43II(1/2)", "RODAS4mp"):
            works[f"adaptive {scheme}"] = in_lanes(name, scheme, 512, rtol=1e-9, max_steps=500)
        operations = {key: work().costs["operations"].sum() for key, work in works.items()}
        seconds = medians({key: partial(cpu_seconds, work) for key, work in works.items()}, 5)
        each = {key: 1e12 * seconds[key] / operations[key] for key in works}
        low, high = min(each, key=each.get), max(each, key=each.get)
        print(f"  {name}, ps for each: {each[low]:.0f} ({low}) to {each[high]:.0f} ({high})")
        middle = np.median(list(each.values()))
        miss = max(each[high] / middle, middle / each[low])
        show(f"{name}: furthest from the median of {middle:.0f} ps", miss, "x", at_most=1.5)
        for scheme in ("MPRK33II(1/2)", "MPRK33IIncs(1/2)"):
            show(
                f"{name}: time of {scheme} over MPRK43II's",
                seconds[scheme] / seconds[MPRK43[0]],
                "x",
            )


if __name__ == "__main__":
    pin_to_one_core()
    on_robertson()
    operations_and_time()
