"""Real models: reading them, tables, refusals at a limit, and what each family keeps."""

import json
import os
import subprocess
import tempfile
import time
import tracemalloc
from functools import partial
from itertools import count
from pathlib import Path

import numpy as np

from benchmarks.measure import grid, medians, seconds, show
from benchmarks.sweep import Sweep
from mprk_service import InputError
from mprk_service.limits import Limits
from mprk_service.study.study import parse_study
from tests.helpers import compute
from tests.processes import BIN

ENZYME = {
    "name": "enzyme",
    "species": {"E": 1, "S": 10, "ES": 0, "P": 0},
    "reactions": {"E + S <-> ES": "2 * E * S - ES", "ES -> E + P": "0.5 * ES"},
    "t_span": [0, 30],
}
FAMILIES = ("MPE", "MPRK22(1)", "MPRK43II(1/2)", "MPDeC(4)", "BBKS2", "mBBKS2")
FAMILIES += ("RODAS4", "RODAS4clip", "RODAS4mp")
_fresh = count(1)


def cascade(species, form="reactions"):
    """Each level's active form A binds the next level's S, and activates it."""
    reactions, start = {}, {"A0": 1}
    for i in range(1, (species - 1) // 3 + 1):
        start |= {f"S{i}": 1, f"C{i}": 0.1, f"A{i}": 0.1}
        reactions[(f"A{i - 1}", f"S{i}"), (f"C{i}",)] = f"kf * A{i - 1} * S{i} - kr * C{i}"
        reactions[(f"C{i}",), (f"A{i - 1}", f"A{i}")] = f"2 * C{i}"
        reactions[(f"A{i}",), (f"S{i}",)] = f"A{i} / (1 + A{i})"
    if form == "reactions":
        rates = {" <-> ".join(map(" + ".join, ends)): rate for ends, rate in reactions.items()}
    else:
        rates = dict.fromkeys(start, "0")
        for ends, rate in reactions.items():
            for sign, names in zip("-+", ends, strict=True):
                rates |= {name: f"{rates[name]} {sign} ({rate})" for name in names}
    return {"parameters": {"kf": 5, "kr": 1}, "species": start, form: rates, "t_span": [0, 10]}


def tangle(species):
    """Bindings between near species that no masses balance, so a linear program runs."""
    rng, reactions = np.random.default_rng(0), {}
    for i in range(2 * species):
        a, b, c = (f"x{j % species}" for j in i // 2 + rng.choice(12, 3, replace=False))
        reactions[f"{min(a, b)} + {max(a, b)} <-> {c}"] = f"{a} * {b} - {c}"
    start = {f"x{i}": 1 for i in range(species)}
    return {"species": start, "reactions": reactions, "t_span": [0, 1]}


def cpu_seconds(work):
    start = time.process_time()
    work()
    return time.process_time() - start


def read(problems, **more):
    """CPU seconds. A new description keeps the problem from being found in the cache."""
    if isinstance(problems, dict):
        problems = problems | {"description": str(next(_fresh))}
    body = json.dumps({"problems": problems, "schemes": "MPE", "steps": 10} | more).encode()
    return cpu_seconds(partial(parse_study, body, Limits()))


def peak_memory(problem):
    tracemalloc.start()
    read(problem)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def reading():
    for name, write in (
        ("reactions", cascade),
        ("equations", partial(cascade, form="equations")),
        ("unbalanced", tangle),
    ):
        problems = {n: write(n) for n in (100, 1600)}
        times = medians({n: partial(read, problem) for n, problem in problems.items()}, repeats=5)
        show(f"{name}: reading 1,600 species", times[1600], "s")
        show("  time, over that of 100 species", times[1600] / times[100], "x", at_most=24)
        show(
            "  memory likewise",
            peak_memory(problems[1600]) / peak_memory(problems[100]),
            "x",
            at_most=24,
        )


def refusals():
    def refuse(problems, **more):
        start = time.process_time()
        try:
            read(problems, **more)
        except InputError as error:
            return error.faults[-1].limit, time.process_time() - start
        raise AssertionError("the study was accepted")

    heat, rng = [f"heat(cells={n})" for n in range(16665, 16672)], np.random.default_rng(0)
    pairs = {(a, b) for a, b in rng.integers(0, 2000, (20_000, 2)).tolist() if a != b}
    network = tangle(2000) | {"reactions": {f"x{a} -> x{b}": f"x{a}" for a, b in pairs}}
    for limit, taken in (
        refuse(heat),
        refuse(heat[:6], steps=1e9),
        refuse(heat[:6], steps=1e8, schemes=grid(1000)),
        refuse(heat[:6], steps=list(range(1, 100)), schemes=grid(10**6)),
        refuse(heat[:6], steps={"linspace": [1, 1e5, 1e5]}),
        refuse([*heat[:6], "heat(cells=30000)"]),
        refuse(network),
        refuse({"t_span": [0] * 600_000}),
    ):
        show(f"refusal at {limit}", taken, "s", at_most=2)


def tables():
    def sweep(rows):
        x = np.linspace(0, 30, rows)
        table = {"tables": {"feed": {"x": x, "y": 1 + np.sin(x)}}}
        problem = ENZYME | table | {"reactions": ENZYME["reactions"] | {"-> S": "feed(t)"}}
        return Sweep(problem, 256, 20_000).run

    runs = {rows: partial(cpu_seconds, sweep(rows)) for rows in (10, 10_000)}
    times = medians(runs, repeats=5)
    show("a step with a table of 10,000 rows, over 10", times[10_000] / times[10], "x", at_most=1.5)


def ranking():
    with tempfile.TemporaryDirectory() as folder:
        study = {"problems": {"file": "model.json"}, "schemes": grid(1000), "steps": 1000}
        for name, content in (("model.json", cascade(100)), ("study.json", study)):
            Path(folder, name).write_text(json.dumps(content))
        command = [BIN / "mprk", "run", "study.json"]
        taken = seconds(
            partial(subprocess.run, command, cwd=folder, check=True, capture_output=True)
        )
    show("CPU time of the next, over all processes", sum(os.times()[2:4]), "s")
    show("100 species, from the file to a ranking of 1,000 schemes", taken, "s", at_most=30)


def kept():
    result = compute(problems=ENZYME, schemes=FAMILIES, steps=[25, 400]).squeeze("problem")
    for metric in ("min_value", "mass_drift", "invariant_drift"):
        print(result[metric].to_pandas().to_string(float_format="{:.0e}".format), metric, sep="\n")


if __name__ == "__main__":
    for part in (reading, refusals, tables, ranking, kept):
        part()
