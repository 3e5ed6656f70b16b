"""Seeded models with events, windows, tables, switches and outputs, against a piecewise solver.

`python -m benchmarks.random_models FIRST STOP` runs a range of seeds. Each seed gives a second
model, whose events have `when`.
"""

import sys

import numpy as np

from benchmarks.measure import show
from mprk_service.kernel import kernel
from tests.random_models.trial import RTOL, WRONG, trial, triggered_trial


def main(first=0, stop=2000):
    kernel.MOST_UNROLLED = 0  # a tape gives the same bits, and spares the compiler
    for title, kind in (("events at times", trial), ("events with when", triggered_trial)):
        print(f" {title}")
        judge(kind, range(first, stop))


def judge(kind, seeds):
    trials = []
    for seed in seeds:
        trials.append(found := kind(seed))
        if found.message or not max(found.error, found.reference_gap) < WRONG:
            print(f"  seed {seed}: {found}", flush=True)
    errors = np.array([max(found.error, found.reference_gap) for found in trials])
    right, announced = errors < WRONG, np.array([bool(found.message) for found in trials])
    show("models", len(trials))
    show("right, but with a message", int((right & announced).sum()))
    show("wrong, and announced", int((~right & announced).sum()))
    show("median error without a message", np.median(errors[~announced]) / RTOL, "rtol")
    show("largest", errors[~announced].max() / RTOL, "rtol")
    show("wrong in silence", int((~right & ~announced).sum()), at_most=0)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
