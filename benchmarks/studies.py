"""The whole path: from a request or a command to the finished file."""

import os
import subprocess
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import yaml

from benchmarks.measure import finish, grid, medians, processes, seconds, show
from benchmarks.sweep import Sweep
from mprk_api.catalogue import examples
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


if __name__ == "__main__":
    with processes() as started:
        running = started.server()
        running.wait_for_workers(CORES)
        quick_things(running)
        against_the_bare_kernel(running)
