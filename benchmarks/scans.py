"""Sweeps over a model: a million variants, and scans of SBML models against libroadrunner.

    python -m benchmarks.scans [FOLDER [MODEL...]]

FOLDER holds BioModels' files under their own names, such as BIOMD0000000012.xml.
"""

import os
import re
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np

from benchmarks.measure import finish, medians, pin_to_one_core, processes, seconds, show
from mprk_service.integration.ensemble import never_stop
from mprk_service.running import plan
from mprk_service.running.batch import block_references, run_batch
from mprk_service.study.study import load_study
from tests.processes import mprk

SIR = {
    "name": "epidemic",
    "parameters": {"beta": {"uniform": [0.2, 0.6]}, "gamma": {"uniform": [0.05, 0.15]}},
    "species": {"S": 0.99, "I": 0.01, "R": 0},
    "flows": {"S -> I": "beta * S * I", "I -> R": "gamma * I"},
    "outputs": {"peak": "max(I)", "size": "final(R)"},
    "t_span": [0, 160],
}
# By number: the parameter to scan within 10% of its value, two species, the end, the target.
MODELS = {
    12: ("n", ("PX", "X"), 600, 10),
    5: ("Reaction9_k4", ("M", "YP"), 100, 10),
    64: ("vGLT_VmGLT", ("GLCi", "F16P"), 5, 3),
    19: ("k1", ("x59", "x28"), 60, 3),
}
SHARES = (1e-6, 1e-2, 1, 100)  # atol over rtol: each side counts with its best
OURS = (
    *(("RODAS4", share) for share in (None, *SHARES[1:])),  # None is the default atol
    *(("RODAS4mp", share) for share in (None, 1)),
)
ERROR, JUDGED = 1e-6, 24


def million():
    def study(samples):
        problem = SIR | {"samples": samples}
        return {"problems": problem, "schemes": "MPRK43II(1/2)", "steps": 400, "reference": False}

    with processes() as started:
        server = started.server()
        finish(server, study(10**4))
        family = _descendants(server.process.pid)
        times, cpu = {}, {}
        for samples in (10**5, 10**6):
            before = _cpu(family)
            times[samples] = seconds(lambda n=samples: finish(server, study(n)))
            cpu[samples] = _cpu(family) - before
        show("10^6 variants of an SIR model, POST to the file", times[10**6], "s", at_most=20)
        show("  the CPU time of all processes", cpu[10**6], "s")
        show("  over that of 10^5 variants", cpu[10**6] / cpu[10**5], "x", at_most=11)
        show("  the peak memory of all processes", sum(map(_peak, family)), "MB", at_most=1000)


def _descendants(pid):
    lists = Path(f"/proc/{pid}/task").glob("*/children")
    return [pid, *(p for f in lists for c in f.read_text().split() for p in _descendants(int(c)))]


def _cpu(pids):
    stats = (Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split() for pid in pids)
    return sum(int(stat[11]) + int(stat[12]) for stat in stats) / 100


def _peak(pid):
    return int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[1]) / 1024


class Scan:
    """Each species halfway and at the end. Both sides return (variants, outputs)."""

    def __init__(self, path, parameter, species, end):
        import roadrunner

        self.path, self.parameter, self.species, self.end = path, parameter, species, end
        document = roadrunner.RoadRunner(str(path)).getParamPromotedSBML(path.read_text())
        self.runner = roadrunner.RoadRunner(document)
        self.runner.integrator.maximum_num_steps = 10**5
        roadrunner.Logger.setLevel(roadrunner.Logger.LOG_FATAL)
        amounts = dict(re.findall(r'<species [^>]*\bid="(\w+)"([^>]*)>', document))
        self.runner.timeCourseSelections = [
            name if 'hasOnlySubstanceUnits="true"' in amounts[name] else f"[{name}]"
            for name in species
        ]
        self.middle = self.runner[parameter]
        self.right = self.theirs(JUDGED, 1e-13, 1e-6)()

    def values(self, count):
        return self.middle * np.linspace(0.9, 1.1, count)

    def error(self, found):
        """The largest, against each output's size."""
        return (np.abs(found - self.right) / np.abs(self.right).max(axis=0)).max()

    def theirs(self, count, rtol, share):
        """`share` is atol over rtol. libroadrunner scales atol by each species' start."""

        def one(value):
            self.runner.reset()
            self.runner[self.parameter] = value
            return np.ravel(self.runner.simulate(0, self.end, 3)[1:])

        def run():
            self.runner.integrator.relative_tolerance = rtol
            self.runner.integrator.absolute_tolerance = rtol * share
            return np.array([one(value) for value in self.values(count).tolist()])

        return run

    def ours(self, count, rtol, option):
        scheme, share = option
        forms = (f"at({{}}, {self.end / 2})", "final({})")
        outputs = [form.format(name) for form in forms for name in self.species]
        problem = {
            "sbml": str(self.path),
            "parameters": {self.parameter: self.values(count).tolist()},
            "outputs": {f"o{i}": text for i, text in enumerate(outputs)},
            "t_span": [0, self.end],
        }
        study = load_study(
            {"problems": problem, "schemes": scheme, "rtol": rtol, "reference": False}
            | ({"atol": rtol * share} if share else {})
        )
        batches = [
            work.batch
            for block in plan.blocks(study)
            for tile in plan.tiles(study, block)
            for work in plan.tile_work(study, tile)
        ]

        def one(batch):
            (references,) = block_references(study, plan.Block(*batch[:2]), never_stop)
            arrays = run_batch(study, batch, references, never_stop).arrays
            return np.hstack(np.broadcast_arrays(*(arrays[name] for name in study.outputs)))

        return lambda: np.vstack([one(batch) for batch in batches])

    def tolerance(self, side, option):
        """The loosest, in steps of a third of a decade, that reaches ERROR; and its error."""
        for rtol in 10 ** -np.arange(3, 13, 1 / 3):
            with suppress(RuntimeError):  # libroadrunner fails at some loose ones
                found = side(JUDGED, float(rtol), option)()
                if (error := self.error(found)) <= ERROR:
                    return float(rtol), error
        raise AssertionError(f"{option} never reaches {ERROR}")


def cpu_seconds(work):
    start = time.process_time()
    work()
    return time.process_time() - start


def against_roadrunner(folder, number):
    *model, target = MODELS[number]
    scan, runs = Scan(folder / f"BIOMD{number:010}.xml", *model), {}
    sides = [(scan.theirs, share, 32) for share in SHARES]
    for side, option, count in sides + [(scan.ours, option, 256) for option in OURS]:
        rtol, error = scan.tolerance(side, option)
        name, share = option if option in OURS else ("libroadrunner", option)
        who = f"{name}, atol {share:g} rtol" if share else name
        run = side(count, rtol, option)
        run()  # the kernel is compiled, and for a large model warms up
        runs[f"{who}: rtol {rtol:.1e}, error {error:.1e}"] = lambda r=run, n=count: (
            cpu_seconds(r) / n
        )
    times = medians(runs, repeats=3)
    for name, taken in times.items():
        show(f"model {number}, {name}", 1e3 * taken, "ms")
    theirs, ours = np.split(np.array(list(times.values())), [len(sides)])
    default = ours[[share is None for _, share in OURS]].min()
    show(f"model {number}, their best over our best", theirs.min() / ours.min(), "x")
    show("  over ours with the default atol", theirs.min() / default, "x", at_least=target)


def second_solve(folder, scheme, rtol):
    """A new process that finds the compiled code of the one before."""
    command = "solve", folder / "BIOMD0000000019.xml", scheme, "--rtol", rtol, "--no-check"

    def solve(cache):
        before = sum(os.times()[2:4])
        done = mprk(*command, "--t-end", 100, "--times", "50,100", MPRK_CACHE=cache)
        assert done.returncode == 0, done.stderr
        return sum(os.times()[2:4]) - before

    pairs = []
    for _ in range(3):
        with tempfile.TemporaryDirectory() as cache:
            pairs.append((solve(cache), solve(cache)))
    first, second = np.median(pairs, axis=0)
    show(f"model 19, `mprk solve` with {scheme} at rtol {rtol:g}", first, "s")
    show("  a second one, over that", second / first, "x", at_most=0.4)


if __name__ == "__main__":
    folder, *numbers = sys.argv[1:] or [None]
    if not numbers:
        million()
    pin_to_one_core()
    for number in map(int, numbers or MODELS) if folder else ():
        against_roadrunner(Path(folder), number)
        if number == 19:
            for rtol in (1e-6, 1e-8):
                second_solve(Path(folder), "RODAS4mp", rtol)
