"""Exported steps at -O2: their times to compile and to run, and how closely they follow `solve`.

SBML files that are named as arguments are measured too.
"""

import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.measure import show
from mprk_service.export.source import export
from mprk_service.running.single_run import read_single_run
from tests.exported import load, walk

SCHEMES = ("MPRK43I(1, 1/2)", "RODAS4mp", "MPDeCeq(10)")


def network(n=100, reactions=250):
    """Reversible bindings between species that are near each other in a list, as in a pathway."""
    random, written = np.random.default_rng(1), {}
    while len(written) < reactions // 2:
        near = random.integers(n) + random.choice(12, 3, replace=False)
        a, b, c = (f"s{i % n}" for i in near)
        written[f"{a} + {b} <-> {c}"] = f"{10 ** random.uniform(-1, 1):.3} * {a} * {b} - {c}"
    return {"species": {f"s{i}": 1 + i / n for i in range(n)}, "reactions": written}


def compiler_seconds():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def step_seconds(step, run, calls=2000):
    """With the few microseconds of a call from Python."""
    parameters, y = (run.ensemble.start[name][:, 0].copy() for name in ("parameters", "y"))
    start = time.process_time()
    for _ in range(calls):
        step(run.ensemble.problem.t_span[0], 1e-3, parameters, y)
    return (time.process_time() - start) / calls


def measure(title, problem, scheme, folder):
    run = read_single_run(problem, scheme, steps=20, t_end=1)
    expected = run.trace().y
    for ending in ("c", "f90"):
        path = folder / f"step{len(list(folder.iterdir()))}.{ending}"
        path.write_text(export(run, ending))
        before = compiler_seconds()
        step, _ = load(path, "-O2")
        case = f"{title}, {scheme}, .{ending}"
        show(f"{case}: compiling", compiler_seconds() - before, "s", at_most=30)
        show(f"{case}: a step", 1e6 * step_seconds(step, run), "us")
        gap = np.abs(walk(step, run) - expected).max() / expected.max()
        show(f"{case}: gap to solve", gap, at_most=1e-12)


if __name__ == "__main__":
    problems = {"100 species": network()} | {Path(file).stem: file for file in sys.argv[1:]}
    with tempfile.TemporaryDirectory() as folder:
        for title, problem in problems.items():
            for scheme in SCHEMES:
                measure(title, problem, scheme, Path(folder))
