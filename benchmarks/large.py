"""Large sparse systems, on one core."""

import subprocess
from functools import partial

import numpy as np

from benchmarks import peer_matrices
from benchmarks.measure import medians, pin_to_one_core, seconds, show
from benchmarks.sweep import Sweep
from tests.processes import BIN

RUNS, STEPS = 32, 100

if __name__ == "__main__":
    pin_to_one_core()
    command = [BIN / "mprk", "solve", "heat(cells=1000)", "MPRK43I(1, 1/2)", "--steps", "1"]
    sweeps = {cells: Sweep(f"heat(cells={cells})", RUNS, STEPS) for cells in (200, 1000, 2000)}
    origins, targets = np.transpose(sweeps[1000].problem.flows)
    scipy_run = peer_matrices.prepare(
        sweeps[1000],
        lambda y: 0.01 * 1000**2 * y[origins],
        origins,
        targets,
        peer_matrices.sparse_solve,
    )
    sweeps[1000].check("scipy.sparse", scipy_run())
    work = {cells: sweep.run for cells, sweep in sweeps.items()}
    work |= {"scipy": scipy_run, "ready": partial(subprocess.check_output, command)}
    times = medians({name: partial(seconds, each) for name, each in work.items()}, repeats=7)
    show(
        "heat, 1,000 cells: a new process, to the end of its first step",
        times["ready"],
        "s",
        at_most=3,
    )
    show("one step of one run", 1e6 * times[1000] / RUNS / STEPS, "us")
    show(
        "speed for each run over scipy.sparse",
        times["scipy"] / (times[1000] / RUNS),
        "x",
        at_least=10,
    )
    show("time for a step, 2,000 cells over 200", times[2000] / times[200], "x", at_most=15)
