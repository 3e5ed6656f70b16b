"""What it costs adaptive runs to measure their errors over the whole run."""

import time
from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks.measure import medians, pin_to_one_core, show
from mprk_service.integration.adaptive.runs import run_adaptive
from mprk_service.references.reference import compute_references
from mprk_service.running.solve import read_single_run

CASES = [
    ("linear", "MPRK43II(1/2)", 1e-6),
    ("brusselator", "MPRK22(1)", 1e-4),
    ("brusselator", "MPRK43II(1/2)", 1e-6),
    ("brusselator", "RODAS4mp", 1e-3),
    ("robertson", "MPRK43II(1/2)", 1e-3),
    ("robertson", "RODAS4mp", 1e-6),
    ("pollu", "RODAS4mp", 1e-4),
]
RUNS, REPEATS, WARM_UP_SECONDS = 1024, 9, 2.0


def cpu_seconds(work):
    start = time.thread_time()
    work()
    return time.thread_time() - start


def cost_of_measuring(problem, scheme, rtol):
    run = read_single_run(problem, scheme, rtol=rtol)
    one, stepping = run.ensemble, run.stepping
    (references,) = compute_references(one.problem, one.parameters, [stepping])
    members = np.repeat(one.members, RUNS, 1)
    if len(members):  # so that the lanes take different steps
        members = members * np.linspace(1.01, 1.2, RUNS)
    ensemble = replace(one, members=members, width=None)
    (method,) = one.method.forms(members)
    runs = partial(run_adaptive, replace(ensemble, method=method), stepping)
    path = references.path(one.problem, one.parameters, stepping)
    contenders = {"with": partial(runs, path), "without": partial(runs, None)}
    for work in contenders.values():  # until the kernels have been made faster
        spent = 0.0
        while spent < WARM_UP_SECONDS:
            spent += cpu_seconds(work)
    seconds = medians({k: partial(cpu_seconds, work) for k, work in contenders.items()}, REPEATS)
    return 100 * (seconds["with"] / seconds["without"] - 1)


if __name__ == "__main__":
    pin_to_one_core()
    for case in CASES:
        show(
            "{}, {}, rtol {:g}: more time".format(*case), cost_of_measuring(*case), "%", at_most=25
        )
