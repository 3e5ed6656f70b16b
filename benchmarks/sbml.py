"""From an SBML file to a ranking, and how reading grows with the model.

    python -m benchmarks.sbml [MODEL.xml T_END]

Without a file, the model is a chain of 100 species.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.measure import grid, seconds, show
from tests.processes import BIN
from tests.service.frontend.formats.sbml.files import chain

# In a process of its own, so that libsbml's memory counts and no problem is cached.
READ = """
import re, sys, time
from mprk_service.study.study import load_study

def peak():  # getrusage would start from the parent's peak
    return int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])

def read(path):
    load_study({"problems": {"sbml": path, "t_span": [0, 1]}, "schemes": "MPE", "steps": 1})

read(sys.argv[1])
start, memory = time.process_time(), peak()
read(sys.argv[2])
print(time.process_time() - start, peak() - memory)
"""


def written(folder, species):
    path = folder / f"chain{species}.xml"
    path.write_text(chain(species))
    return path


def to_ranking(folder, model, end):
    study, result = folder / "study.json", folder / "result.nc"
    problem = {"sbml": str(model.resolve()), "t_span": [0, end]}
    study.write_text(json.dumps({"problems": problem, "schemes": grid(1000), "steps": 1000}))
    subprocess.check_output([BIN / "mprk", "run", study, "-o", result, "--workers", "2"])
    assert b"MPRK43I" in subprocess.check_output([BIN / "mprk", "rank", result])


def reading(warm_up, path):
    output = subprocess.check_output([sys.executable, "-c", READ, warm_up, path])
    return [float(number) for number in output.split()]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        files = {species: written(folder, species) for species in (2, 100, 400, 1600)}
        model, end = (Path(sys.argv[1]), sys.argv[2]) if sys.argv[1:] else (files[100], 100)
        elapsed = seconds(lambda: to_ranking(folder, model, end))
        show(f"{model.name} to a ranking, 1,000 schemes at 1,000 steps", elapsed, "s", at_most=30)
        show(
            "CPU time of all its processes",
            os.times().children_user + os.times().children_system,
            "s",
        )
        rounds = [[reading(files[2], files[n]) for n in (400, 1600)] for _ in range(3)]
        (small_time, small_memory), (time, memory) = np.median(rounds, axis=0)
        show("reading 1,600 species", time, "s")
        show("memory for it", memory / 1024, "MB")
        show("time, 1,600 species over 400", time / small_time, "x", at_most=5)
        show("memory, 1,600 species over 400", memory / small_memory, "x", at_most=5)
