"""RODAS4mp beside MPRK43 and LSODA on a stiff problem, and `operations` beside measured time."""

import time
from dataclasses import replace
from functools import partial

import numba
import numpy as np
from scipy.integrate import odeint

from benchmarks.measure import medians, pin_to_one_core, show
from mprk_service.integration.accumulators.errors import error_end
from mprk_service.integration.adaptive.runs import run_adaptive
from mprk_service.integration.fixed.metrics_run import run_fixed
from mprk_service.integration.stepping import Adaptive, shared_levels
from mprk_service.references.reference import compute_references, reference_values
from mprk_service.running.solve import read_single_run

TARGET = 1e-6
TOLERANCES = 10 ** -np.arange(2, 10, 1 / 4)
STEPS = [round(2 ** (k / 3)) for k in range(18, 60)]
OURS = "RODAS4mp"
MPRK43 = ("MPRK43II(1/2)", "MPRK43I(1/2, 0.685)")  # the second ranks first on robertson
FAMILIES = (
    *("MPE", "MPRK22(1)", "MPRK32", "MPRK43II(1/2)", "MPRK33II(1/2)", "MPRK33IIncs(1/2)"),
    *("SSPMPRK43", "MPDeC(4)", "MPDeC(8)", "MPLM(3)", "MPBDF3", "BBKS1", "mBBKS2", "RK3II(1/2)"),
    *("RODAS3", "RODAS3mp", "RODAS4", "RODAS4mp"),
)


def cpu_seconds(work):
    start = time.thread_time()
    work()
    return time.thread_time() - start


def in_lanes(problem, scheme, lanes, **stepping):
    """The product's own path, for the same run in each lane."""
    run = read_single_run(problem, scheme, **stepping)
    one = run.ensemble
    (references,) = compute_references(one.problem, one.parameters, [run.stepping], confirm=False)
    ensemble = replace(one, members=np.repeat(one.members, lanes, 1), width=None)
    if isinstance(run.stepping, Adaptive):
        path = references.path(one.problem, one.parameters, run.stepping)
        return partial(run_adaptive, ensemble, run.stepping, path)
    sampler = references.sampler(one.problem, one.parameters, run.stepping)
    table = sampler(np.arange(shared_levels(run.stepping, one.problem) + 1))
    return partial(run_fixed, ensemble, run.stepping, lambda levels: table[..., levels])


def first_to_reach(error_of, values):
    """The first value that reaches the target, as do the next two: no lucky hit."""
    streak = []
    for value in values:
        streak = [*streak, value] if error_of(value) <= TARGET else []
        if len(streak) == 3:
            return streak[0]
    return None


@numba.njit
def slope(y, t):
    a, b, c = 0.04 * y[0], 1e4 * y[1] * y[2], 3e7 * y[1] ** 2
    return np.array([b - a, a - b - c, c])


@numba.njit
def jacobian(y, t):
    b1, b2, c1 = 1e4 * y[2], 1e4 * y[1], 6e7 * y[1]
    return np.array([[-0.04, b1, b2], [0.04, -b1 - c1, -b2], [0.0, c1, 0.0]])


def lsoda_to_target():
    run = read_single_run("robertson", "MPE", steps=1).ensemble
    span, y0 = np.array(run.problem.t_span), run.start["y"][:, 0]
    end = reference_values(run.problem, run.parameters, span)[-1]

    def solve(rtol):
        return odeint(slope, y0, span, Dfun=jacobian, rtol=rtol, atol=1e-12 * rtol, mxstep=10**6)

    rtol = first_to_reach(lambda rtol: error_end(solve(rtol)[-1], end), TOLERANCES)
    return partial(solve, rtol)


def to_target(scheme, metric, axis, values):
    """The coarsest run that reaches the target, with its lanes; None if there is none."""

    def runs(value, lanes=1):
        return in_lanes("robertson", scheme, lanes, **{axis: value})

    value = first_to_reach(lambda value: runs(value)().metrics[metric][0], values)
    if value is None:
        return None
    counts = runs(value)().counts
    steps = int(counts["n_steps"][0] + counts.get("rejected_steps", [0])[0])
    show(f"{scheme}, steps", steps, at_most=2000 if (scheme, axis) == (OURS, "rtol") else None)
    lanes = 32 * max(1, 20_000 // steps)
    return runs(value, lanes), lanes


def on_robertson():
    for metric, axis, values in (
        ("error_end", "rtol", TOLERANCES),
        ("error", "steps", STEPS),
        ("error_end", "steps", STEPS),
    ):
        print(f"  robertson to an {metric} of {TARGET:g}, by {axis}")
        runs = {s: run for s in (OURS, *MPRK43) if (run := to_target(s, metric, axis, values))}
        if axis == "rtol":
            runs["LSODA"] = lsoda_to_target(), 1
        timed = medians({name: partial(cpu_seconds, work) for name, (work, _) in runs.items()}, 3)
        each = {name: timed[name] / lanes for name, (_, lanes) in runs.items()}
        for name, seconds in each.items():
            show(f"{name}, one run", 1e6 * seconds, "µs")
        best = min(seconds for name, seconds in each.items() if name in MPRK43)
        show(f"speed of {OURS} over the best MPRK43", best / each[OURS], "x", at_least=100)
        if "LSODA" in each:
            show(f"speed of {OURS} over LSODA", each["LSODA"] / each[OURS], "x", at_least=20)


def long_enough(problem, scheme, **stepping):
    """In so many lanes that the call's own millisecond does not count."""
    one = in_lanes(problem, scheme, 1, **stepping)
    lanes = 32 * max(1, round(5e8 / 32 / one().counts["operations"][0]))
    ensemble, *others = one.args
    return partial(
        one.func, replace(ensemble, members=np.repeat(ensemble.members, lanes, 1)), *others
    )


def operations_and_time():
    for name in ("linear", "robertson", "npzd", "brusselator"):
        # A short time, in which the explicit schemes stay finite too.
        problem, works = {"name": name, "spacing": "linear", "t_span": [0, 0.1]}, {}
        for scheme in FAMILIES:
            works[scheme] = long_enough(problem, scheme, steps=500)
        for scheme in ("MPRK22(1)", "MPRK43II(1/2)", "RODAS4mp"):
            works[f"adaptive {scheme}"] = long_enough(name, scheme, rtol=1e-9, max_steps=500)
        operations = {key: work().counts["operations"].sum() for key, work in works.items()}
        seconds = medians({key: partial(cpu_seconds, work) for key, work in works.items()}, 3)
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
