"""What an event with `at` costs in a run that has very many, in steps of the same run."""

import time

from benchmarks.measure import show
from mprk_service.integration.adaptive.runs import run_adaptive
from mprk_service.integration.fixed.metrics_run import run_fixed
from mprk_service.running.single_run import read_single_run

EVERY, END, SCHEME = 0.011, 1000, "MPRK43II(1/2)"
EVENTS = int(END / EVERY)
PLAIN = {"species": {"a": 1, "b": 0}, "flows": {"a -> b": "a", "b ->": "b"}, "t_span": [0, END]}
DOSED = PLAIN | {"events": [{"at": EVERY, "every": EVERY, "add": {"a": 1}}]}


def measured(problem, **stepping):
    """Seconds of processor time once it is compiled, and its steps."""
    run = read_single_run(problem, SCHEME, **stepping)
    integrate, times = run_adaptive if "rtol" in stepping else run_fixed, []
    for _ in range(3):
        start = time.process_time()
        outcome = integrate(run.ensemble, run.stepping, None)
        times.append(time.process_time() - start)
    return min(times), outcome.counts["n_steps"].item()


if __name__ == "__main__":
    for name, dosed, plain in (
        ("fixed", {"steps": 100}, {"steps": EVENTS}),
        ("adaptive", {"rtol": 1e-3}, {"rtol": 1e-3, "max_step": EVERY}),
    ):
        seconds, steps = measured(DOSED, **dosed)
        plain_seconds, plain_steps = measured(PLAIN, **plain)
        in_steps = seconds / steps / (plain_seconds / plain_steps)
        show(f"{name}: a run with {EVENTS:,} events and {steps:,.0f} steps", seconds, "s")
        show(f"{name}: a step with its event, over a plain one", in_steps, "times")
