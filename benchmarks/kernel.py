"""The kernel beside C, JAX, numba and NumPy, on one core, all with the same metrics."""

import os
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks import by_hand, limit, peer_matrices
from benchmarks.measure import finish, grid, medians, pin_to_one_core, processes, seconds, show
from benchmarks.sweep import Sweep
from mprk_service.kernel.machine import host

RUNS, STEPS, REPEATS = 2048, 1000, 9
WIDE = host().doubles_per_vector == 8


def per_step(work, runs=RUNS):
    return lambda: seconds(work) * 1e9 / runs / STEPS


def build_c(sweep, folder, name, *flags):
    program, reference, sums = folder / name, folder / "reference", folder / "sums"
    if host().is_x86:
        flags += ("-mprefer-vector-width=512" if WIDE else "-mno-avx512f",)
    source = Path(__file__).with_name("baseline.c")
    subprocess.run(
        ["gcc", "-O3", "-march=native", *flags, source, "-o", program, "-lm"], check=True
    )
    sweep.reference[1:].tofile(reference)

    def run():
        return float(subprocess.check_output([program, str(RUNS), str(STEPS), reference, sums]))

    run()
    sweep.check(name, np.fromfile(sums).reshape(RUNS, -1))
    return run


def against_c():
    sweep = Sweep("brusselator", RUNS, STEPS)
    with tempfile.TemporaryDirectory() as folder:
        build = partial(build_c, sweep, Path(folder))
        contenders = {
            "kernel": per_step(sweep.run),
            "scalar C": build("scalar"),
            "vectorised C": build("vector", "-DLANES=16", "-ffast-math", "-fopenmp-simd"),
        }
        ns = medians(contenders, 3 * REPEATS)
    for name, value in ns.items():
        show(f"brusselator, one step of one run: {name}", value, "ns")
    show("speed over scalar C", ns["scalar C"] / ns["kernel"], "x", at_least=7 if WIDE else 4.5)
    show(
        "speed over vectorised C",
        ns["vectorised C"] / ns["kernel"],
        "x",
        at_least=1.5 if WIDE else 1.35,
    )
    coarse = Sweep("brusselator", RUNS * 20, STEPS // 20)
    show(
        "at a twentieth of the steps: kernel", medians({0: per_step(coarse.run)}, REPEATS)[0], "ns"
    )
    counts = limit.count_operations(sweep)
    least = limit.least_nanoseconds(counts)
    show(
        f"the core's limit for {', '.join(f'{n} {kind}' for kind, n in counts.items())}",
        least,
        "ns",
    )
    show("share of that limit", 100 * least / ns["kernel"], "%")


def served_against_c():
    """One worker, which shares this core with the server."""
    sweep, members = Sweep("brusselator", RUNS, STEPS), 50_000
    study = {"problems": "brusselator", "schemes": grid(members), "steps": 4 * STEPS}
    with tempfile.TemporaryDirectory() as folder, processes() as started:
        server = started.server("--workers", 1)
        finish(server, study)
        vectorised = build_c(
            sweep, Path(folder), "vector", "-DLANES=16", "-ffast-math", "-fopenmp-simd"
        )
        served = per_step(partial(finish, server, study), 4 * members)
        ns = medians(
            {"served": served, "C": lambda: np.median([vectorised() for _ in range(9)])}, 3
        )
    show("a study from POST to done", ns["served"] * 4e-9 * members * STEPS, "s")
    show("its speed over vectorised C", ns["C"] / ns["served"], "x", at_least=1.3)


def against_python():
    if host().is_x86 and not WIDE:  # the same instructions for all, also under MPRK_NO_AVX512
        os.environ["XLA_FLAGS"] = "--xla_cpu_max_isa=AVX2"
    from benchmarks import peer_jax, peer_numba

    for name, (rates, _) in by_hand.PROBLEMS.items():
        sweep = Sweep(name, RUNS, STEPS)
        origins, targets = np.transpose(sweep.problem.flows)
        # The hand-written rates in the library's order of flows.
        order = {"brusselator": [1, 2, 0, 3, 1], "robertson": [1, 0, 2]}.get(name, [0, 1])
        peers = {"JAX": peer_jax.prepare(name, sweep), "numba": peer_numba.prepare(name, sweep)}
        peers["NumPy"] = peer_matrices.prepare(
            sweep,
            lambda y, f=rates, at=order: np.array(f(y))[at],
            origins,
            targets,
            peer_matrices.dense_solve,
        )
        for peer, run in peers.items():
            sweep.check(peer, run(), pivoted=peer == "NumPy")
        timed = {peer: per_step(run, 1 if peer == "NumPy" else RUNS) for peer, run in peers.items()}
        ns = medians({"kernel": per_step(sweep.run)} | timed, REPEATS)
        print(f"  {name}, ns:", ", ".join(f"{peer} {value:,.1f}" for peer, value in ns.items()))
        ratio = min(ns["JAX"], ns["numba"]) / ns["kernel"]
        show(f"{name}: speed over the faster of JAX and numba", ratio, "x", at_least=3)


def vanishing_species():
    def decay(rate):
        flows, exact = {"a -> b": "k * a"}, {"a": "exp(-k * t)", "b": "1 - exp(-k * t)"}
        problem = {"parameters": {"k": rate}, "species": {"a": 1, "b": 0}, "t_span": [0, 200]}
        return partial(
            seconds, Sweep(problem | {"flows": flows, "exact": exact}, 8 * RUNS, 200).run
        )

    times = medians({"vanishing": decay(1000), "mild": decay(0.01)}, REPEATS)
    show(
        "decay_to_nothing: time over that with a mild rate",
        times["vanishing"] / times["mild"],
        "x",
        at_most=1.5,
    )


if __name__ == "__main__":
    pin_to_one_core()  # before JAX counts the cores
    against_c()
    served_against_c()
    against_python()
    vanishing_species()
