"""Sweeps with references, against release 0.1.0 from this repository's history, on one core.

Each side runs a whole study in a process of its own, from its text to the file, compilation
included. The release takes the same time for every variant, so it gets a part of the sweep.
"""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from functools import partial
from pathlib import Path

from benchmarks.measure import medians, pin_to_one_core, show
from tests.helpers import ROOT

RELEASE, VARIANTS = "bb8a130", 10_000
SWEEPS = {
    "bloom": ("a", "linspace", 0.1, 0.5, 200),
    "robertson": ("eps", "geomspace", 1e-16, 1e-8, 40),
}
"""The parameter, its range, and how many values of it the release gets."""

# Imports come first, since a worker pays for them once. So does the release's compilation.
_TIMED = """
import json, sys, time
import numpy as np, scipy.integrate
from tests.helpers import compute
first, study = json.loads(sys.argv[1])
compute(first)
start = time.process_time()
result = compute(study)
print(time.process_time() - start, np.max(result.reference_error.values))
"""


def sweep(name, count, stepping):
    parameter, spacing, *span, _ = SWEEPS[name]
    problem = {"name": name, "parameters": {parameter: {spacing: [*span, count]}}}
    return {"problems": [problem], **stepping}


def cpu_seconds(folder, first, study, errors):
    paths = os.pathsep.join(str(Path(folder, part)) for part in (".", "api", "workers"))
    command = [sys.executable, "-c", _TIMED, json.dumps([first, study])]
    printed = subprocess.check_output(command, cwd=folder, env=os.environ | {"PYTHONPATH": paths})
    seconds, errors[folder] = map(float, printed.split())
    return seconds


def compare(release, name, stepping, repeats):
    few, errors = SWEEPS[name][-1], {}
    other = {"problems": "linear", "schemes": "MPE", "steps": 1}
    sides = {
        "then": (release, sweep(name, 20, stepping), sweep(name, few, stepping)),
        "now": (ROOT, other, sweep(name, VARIANTS, stepping)),
    }
    times = medians({k: partial(cpu_seconds, *side, errors) for k, side in sides.items()}, repeats)
    then, now = 1e3 * times["then"] / few, 1e3 * times["now"] / VARIANTS
    print(f"  {name}, {', '.join(f'{key} {value}' for key, value in stepping.items())}")
    show(f"  a variant in release 0.1.0 (reference_error up to {errors[release]:.0e})", then, "ms")
    show(f"  a variant of {VARIANTS:,} now (reference_error up to {errors[ROOT]:.0e})", now, "ms")
    show("  speed over the release", then / now, "x", at_least=10)


def main(repeats=3):
    pin_to_one_core()
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True)
    if archive.returncode:
        print(f"  skipped: this copy has no history with commit {RELEASE}")
        return
    with tempfile.TemporaryDirectory() as release:
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(release, filter="data")
        for name in SWEEPS:
            for stepping in ({"steps": 1000}, {"rtol": 1e-3}):
                compare(release, name, {"schemes": "MPRK43I(1, 1/2)", **stepping}, repeats)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
