"""The whole path: from a request or a command to the finished file."""

import os
import subprocess
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import yaml
from scipy.integrate import solve_ivp

from benchmarks.measure import finish, grid, medians, processes, seconds, show
from benchmarks.sweep import Sweep
from mprk_api.catalogue import examples
from mprk_service.integration.ensemble import compiled, never_stop
from mprk_service.running import plan
from mprk_service.running.batch import block_references, run_batch
from mprk_service.study.study import load_study
from tests.processes import BIN

CORES, STEPS = os.cpu_count(), 4000


def against_the_bare_kernel(server):
    sweep = Sweep("brusselator", 8192, STEPS)
    sweep.run()

    def bare(rounds=24):
        with ThreadPoolExecutor(CORES) as pool:
            time = seconds(lambda: list(pool.map(lambda _: sweep.run(), range(rounds * CORES))))
        return rounds * CORES * sweep.runs / time

    members = int(30 * bare(4))
    study = {"problems": "brusselator", "schemes": grid(members), "steps": STEPS}

    # A shared machine's speed drifts, so the kernel is timed just before and after each study.
    kernel_rates, times = [bare()], []
    for _ in range(5):
        times.append(seconds(lambda: finish(server, study)))
        server.http.delete(server.http.get("/studies").json()["studies"][0]["links"]["self"])
        kernel_rates.append(bare())
    shares = 100 * members / np.array(times) / np.convolve(kernel_rates, [0.5, 0.5], "valid")
    show(f"a study of {members:,} runs, POST to finished file", np.median(times), "s")
    spread = f"{shares.min():.0f} to {shares.max():.0f}"
    show(
        f"its speed over the bare kernel on all cores ({spread})",
        np.median(shares),
        "%",
        at_least=85,
    )


def quick_things(server):
    paper = yaml.safe_load(examples()["paper"])
    finish(server, paper)

    def command(*arguments):
        return partial(seconds, partial(subprocess.check_output, [BIN / "mprk", *arguments]))

    times = medians(
        {
            "paper": partial(seconds, partial(finish, server, paper)),
            "help": command("--help"),
            "solve": command("solve", "linear", "MPE", "--steps", "10"),
        },
        repeats=9,
    )
    show("paper.yaml on a warm server, POST to done", times["paper"], "s", at_most=1)
    show("mprk --help", times["help"], "s", at_most=0.3)
    show("mprk solve linear MPE --steps 10", times["solve"], "s", at_most=1.5)


def parameter_sweep():
    problem = {"name": "bloom", "parameters": {"a": {"linspace": [0.1, 0.5, 1000]}}}
    study = load_study({"problems": [problem], "schemes": "MPRK43I(1, 1/2)", "steps": 1000})
    blocks, before = list(plan.blocks(study)), compiled.cache_info().misses
    batches = {
        b: [w.batch for t in plan.tiles(study, b) for w in plan.tile_work(study, t)] for b in blocks
    }
    references = {}

    def solve_references():
        references.update(
            {block: block_references(study, block, never_stop)[0] for block in blocks}
        )

    def run_batches():
        for block, (batch,) in batches.items():
            run_batch(study, batch, references[block], never_stop)

    def plain_scipy():
        def slope(t, y):
            uptake = y[0] * y[1] / (y[0] + 1)
            return [-uptake, uptake - 0.3 * y[1], 0.3 * y[1]]

        for rtol in [1e-12, 1e-13] * 20:
            solve_ivp(
                slope,
                (0, 30),
                [9.98, 0.01, 0.01],
                "LSODA",
                np.linspace(0, 30, 1001),
                rtol=rtol,
                atol=1e-9 * rtol,
            )

    work = {"references": solve_references, "runs": run_batches, "plain": plain_scipy}
    times = medians({name: partial(seconds, each) for name, each in work.items()}, repeats=5)
    show(
        "bloom over 1,000 values: compilations of the step",
        compiled.cache_info().misses - before,
        at_most=1,
    )
    width = Sweep("bloom", 64, 1).width
    lanes = sum(-(-(block.stop - block.start) // width) * width for block in blocks)
    show("lanes in use", 100 * 1000 / lanes, "%")
    show("one reference with its check", times["references"], "ms")
    show(
        "the references' share of the time",
        100 * times["references"] / (times["references"] + times["runs"]),
        "%",
    )
    show(
        "their speed over solve_ivp at the same tolerances",
        50 * times["plain"] / times["references"],
        "x",
    )


if __name__ == "__main__":
    parameter_sweep()
    with processes() as started:
        running = started.server()
        running.wait_for_workers(CORES)
        quick_things(running)
        against_the_bare_kernel(running)
