"""What keeping every element costs: a step of a `keep` family over one of its plain family."""

from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks.measure import medians, pin_to_one_core, show
from benchmarks.rivals import cpu_seconds
from mprk_service.integration.ensemble import compiled
from mprk_service.integration.fixed.metrics_run import metrics_program, run_fixed
from mprk_service.running.solve import read_single_run
from tests.service.schemes.mechanisms import column

PATANKAR = "MPRK43IIkeep(1/2)", "MPRK43II(1/2)"
ROSENBROCK = "RODAS4keep", "RODAS4mp"
LANES, REPEATS = 64, 11


def time_ratio(problem, schemes, steps):
    """Each at its full speed, as in a long run."""
    works = {}
    for scheme in schemes:
        run = read_single_run(problem, scheme, steps=steps)
        members = np.repeat(run.ensemble.members, LANES, axis=1)
        ensemble = replace(run.ensemble, members=members, width=None)
        # The errors are measured as in a study. Against what does not change the time.
        reference = np.ones((len(ensemble.problem.species), 1, steps + 1))
        work = partial(run_fixed, ensemble, run.stepping, partial(reference.take, axis=-1))
        compiled(metrics_program, ensemble.problem, ensemble.method, None).speed_up()
        assert not work().status.any()
        works[scheme] = partial(cpu_seconds, work)
    kept, plain = medians(works, REPEATS).values()
    return kept / plain


def main():
    for name, most in (("pollu", 2), ("marine", None)):
        for steps in (512, 8192):
            what = f"{name}, {steps:,} steps: MPRK43IIkeep over MPRK43II"
            show(what, time_ratio(name, PATANKAR, steps), "x", at_most=most)
    # No step needs mending on these.
    for problem in ({"name": "pollu", "t_span": [0, 0.01]}, {"name": "marine"}, {"name": "mapk"}):
        what = f"{problem['name']}, short steps: RODAS4keep over RODAS4mp"
        show(what, time_ratio(problem, ROSENBROCK, 4096), "x", at_most=1.1)
    for mixing, what in ((True, "4 invariants"), (False, "120 invariants")):
        ratio = time_ratio(column(30, mixing), PATANKAR, 256)
        show(f"30 layers, {what}: MPRK43IIkeep over MPRK43II", ratio, "x")


if __name__ == "__main__":
    pin_to_one_core()
    main()
