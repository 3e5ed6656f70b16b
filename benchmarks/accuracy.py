"""How far adaptive runs end from the truth, over the library and the tests' switching problems."""

import numpy as np

from mprk_service.frontend.library.catalogue import library
from mprk_service.running.far_off import FAR_OFF
from mprk_service.schemes.catalogue import FAMILIES
from tests.helpers import compute
from tests.service.discontinuities.test_switches import CASES
from tests.service.running.test_solve import LATE_EPIDEMIC

MEMBERS = {1: "(1/2)", 2: "(1, 1/2)", 0: ""}
SPECIAL = {"MPRK22ncs": "(1)", "SSPMPRK22": "(1/2, 1)", "MPDeC": "(6)", "MPDeCeq": "(9)"}
SPECIAL |= {"MPDeCkeep": "(6)"}
SCHEMES = [
    name + SPECIAL.get(name, MEMBERS[len(family.parameters)])
    for name, family in FAMILIES.items()
    if family.adaptive
]


def main():
    problems = {name: {"name": name} for name in library()}
    for name in ("heat", "advection"):
        problems[name]["parameters"] = {"cells": 8}
    problems["two_state"]["parameters"] = {"eps": [0.01, 0]}
    problems |= {name: problem for name, (problem, _) in CASES.items()} | {"late": LATE_EPIDEMIC}
    ratios, unfinished, silent = [], 0, 0
    for name, problem in problems.items():
        result = compute(
            problems=[problem], schemes=SCHEMES, rtol=[1e-3, 1e-5, 1e-7], max_steps=10**5
        )
        ratio = (result.error_end / result.rtol).stack(run=["problem", "scheme", "rtol"])
        message, worst = result.attrs.get("message", ""), ratio.isel(run=ratio.argmax("run"))
        ratios += ratio.dropna("run").values.tolist()
        unfinished += int((result.status > 0).sum())
        silent += int((ratio > FAR_OFF).sum()) * ("times rtol" not in message)
        print(
            f"{name}: at worst {worst.item():.3g} rtol, {worst.run.item()[1:]}. {message}",
            flush=True,
        )
    print(f"{len(ratios):,} runs of {len(SCHEMES)} families finished, and {unfinished} did not.")
    print(f"error_end / rtol: median {np.median(ratios):.2g}, 99% {np.quantile(ratios, 0.99):.3g}")
    print(f"Over {FAR_OFF:,}: {np.sum(np.array(ratios) > FAR_OFF)}, of which in silence: {silent}")


if __name__ == "__main__":
    main()
