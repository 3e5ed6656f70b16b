"""What it costs to sweep a reaction's coefficient, and to sweep the same share in the rates."""

import os
import time

from benchmarks.measure import pin_to_one_core, show
from tests.helpers import compute

SAMPLES = 40
IN_A_COEFFICIENT = {"Det + 6.625 O2 -> share NH4 + (1 - share) NO3": "0.08 * Det"}
IN_THE_RATES = {
    "Det + 6.625 O2 -> NH4": "share * 0.08 * Det",
    "Det + 6.625 O2 -> NO3": "(1 - share) * 0.08 * Det",
}


def cpu_seconds(reactions, samples, seed):
    problem = {
        "parameters": {"share": {"uniform": [0, 1]}},
        "samples": samples,
        "seed": seed,
        "species": {"Det": 20, "NH4": 0, "NO3": 0, "O2": 30},
        "signed": ["O2"],
        "reactions": reactions,
        "t_span": [0, 100],
    }
    start = time.process_time()
    compute(problems=[problem], schemes=["RODAS4mp"], steps=32)
    return time.process_time() - start


if __name__ == "__main__":
    os.environ["MPRK_CACHE"] = ""
    pin_to_one_core()
    cpu_seconds(IN_A_COEFFICIENT, 2, seed=1)  # loads the libraries
    in_coefficient, in_rates = (
        cpu_seconds(reactions, SAMPLES, seed=2) for reactions in (IN_A_COEFFICIENT, IN_THE_RATES)
    )
    show("each set of coefficients", in_coefficient / SAMPLES, "s")
    show(f"{SAMPLES} samples, against the share in the rates", in_coefficient / in_rates, "times")
