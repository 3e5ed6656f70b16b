"""Own families: their speed beside the built-in one, and what tuning finds beside a fine grid."""

import time
from functools import partial

import numpy as np

import mprk_workers
from benchmarks.measure import grid, medians, show
from mprk_service.integration.ensemble import Ensemble
from mprk_service.integration.fixed.metrics_run import run_fixed
from mprk_service.properties.order import orders
from mprk_service.references.reference import compute_references
from mprk_service.schemes.own.built_in import written_families
from mprk_service.study.study import load_study
from tests.helpers import compute

MEMBERS = 4096
SETS = (["linear", "bloom", "brusselator"], ["robertson"], ["npzd", "sir"])
ENDS = {"alpha": [0.5, 2], "beta": [0.25, 0.75]}


def cpu_seconds(work):
    start = time.process_time()
    work()
    return time.process_time() - start


def both_forms():
    built_in = grid(MEMBERS)
    parameters = {name: built_in[name] for name in ENDS}
    return {
        "built in": built_in,
        "stages": written_families()["MPRK43I"] | {"parameters": parameters},
    }


def sweep(problem, scheme):
    study = load_study({"problems": [problem], "schemes": scheme, "steps": 1000})
    (entry,), (member,), steppings = (
        study.problems.entries,
        study.schemes.entries,
        study.step_axis.steppings,
    )
    parameters = entry.parameters(0, 1)
    ensemble = Ensemble(
        entry.problem, parameters, member.family.method(3), member.grid.points(0, MEMBERS)
    )
    (references,) = compute_references(entry.problem, parameters, steppings)
    return partial(
        run_fixed,
        ensemble,
        steppings[0],
        references.sampler(entry.problem, parameters, steppings[0]),
    )


def compare(what, works):
    for work in works.values():
        work()
    times = medians({name: partial(cpu_seconds, work) for name, work in works.items()}, 9)
    show(what, times["built in"] / times["stages"], "x", at_least=0.9)


def speed():
    for problem in ("bloom", "brusselator", "robertson"):
        works = {name: sweep(problem, scheme) for name, scheme in both_forms().items()}
        compare(f"MPRK43I as stages on {problem}: speed over the built-in one's", works)
        errors = [work().metrics["error"] for work in works.values()]
        show(
            "  largest difference of the errors", np.abs(errors[0] - errors[1]).max(), at_most=1e-12
        )
    study = {"problems": ["bloom", "brusselator"], "steps": [250, 1000]}
    works = {name: partial(compute, **study, schemes=s) for name, s in both_forms().items()}
    compare("the same for a whole study, with its verified orders and its file", works)
    (entry,) = load_study(study | {"schemes": both_forms()["stages"]}).schemes.entries
    members = np.tile(entry.grid.points(0, MEMBERS), 32)
    spent = cpu_seconds(lambda: orders(entry.family, members))
    show("verifying one member's order", 1e6 * spent / members.shape[1], "us")


def tuning(seeds=(0, 1)):
    for problems in SETS:
        study = {"problems": problems, "steps": [32, 64]}
        axes = {name: {"linspace": [*ends, 200]} for name, ends in ENDS.items()}
        fine = compute(**study, schemes={"family": "MPRK43I", **axes})
        errors = np.exp(np.log(fine.error).mean(["problem", "steps"], skipna=False))
        runs = int((fine.status != 1).sum())
        for seed in seeds:
            ranges = {name: {"uniform": ends} for name, ends in ENDS.items()}
            schemes = {"family": "MPRK43I", **ranges, "seed": seed}
            tuned = mprk_workers.tune(
                study | {"schemes": schemes, "holdout": []}, workers=1, progress=False
            )
            error = np.exp(np.log(tuned.error.sel(scheme=tuned.attrs["tuned"])).mean())
            what = f"{', '.join(problems)}, seed {seed}: error over the grid's best"
            show(what, 100 * float(error / errors.min() - 1), "%", at_most=1)
            show(
                "  its runs over the grid's feasible ones",
                tuned.attrs["tuning_runs"] / runs,
                at_most=0.1,
            )


if __name__ == "__main__":
    speed()
    tuning()
