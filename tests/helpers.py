"""Run studies in this process, by the same plan, batches and file that workers use."""

import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np

from mprk_service.integration.ensemble import never_stop
from mprk_service.results.netcdf import load_result
from mprk_service.results.result_file import write_result
from mprk_service.running.solve import read_single_run
from mprk_service.study.study import load_study
from mprk_workers.dispatch.task_source import Job
from mprk_workers.storage.checkpoint import Checkpoint
from tests.processes import skip

ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "data"
EXAMPLES = ROOT / "examples"

MEMBERS = [
    *("PE", "MPE", "MPRK22(0.7)", "MPRK22ncs(1)", "MPRK43I(1, 1/2)", "MPRK43Incs(1/2, 3/4)"),
    *("MPRK43II(1/2)", "MPRK43IIncs(0.6)", "SSPMPRK22(0.2, 2)", "SSPMPRK43", "MPDeC(3)"),
    "MPDeCeq(4)",
]
"""One of each of these, of `RIVALS` and of `KEEPING` covers the positive families."""
RIVALS = [
    *("MPRK32", "MPRK33I(1, 1/2)", "MPRK33Incs(1/2, 3/4)", "MPRK33II(1/2)", "MPRK33IIncs(1/2)"),
    *("RODAS3clip", "RODAS3mp", "RODAS4clip", "RODAS4mp"),
    *("BBKS1", "BBKS2", "mBBKS1", "mBBKS2", "MPBDF3", "MPLM(3)"),
    *("GeCo1", "GeCo2", "RB1", "RB2"),
]
KEEPING = [
    *("MPEkeep", "MPRK22keep(1)", "MPRK43Ikeep(1, 1/2)", "MPRK43IIkeep(1/2)", "MPDeCkeep(4)"),
    *("RODAS3keep", "RODAS4keep"),
]

FORCED = {
    "name": "forced",
    "species": {"a": 1, "b": 0.5},
    "flows": {
        "-> a": "1 + sin(3 * t)^2",
        "a -> b": "(1 + t) * a * b",
        "b -> a": "exp(-t) * b",
        "b ->": "b^2",
    },
    "t_span": [0, 1],
}


def drain(job):
    while task := job.next_task(cores=1):
        job.receive(task, task.compute(job.study, never_stop))


def compute_file(source, path):
    study = load_study(source)
    checkpoint = Checkpoint(path.with_suffix(".checkpoint"), study)
    drain(Job(study, checkpoint))
    write_result(path, study, checkpoint, checkpoint.notes)
    checkpoint.close()
    return path


def compute(source=None, **study):
    assert not (source and study), "give the study in one way"
    with tempfile.TemporaryDirectory() as folder:
        return load_result(compute_file(source or study, Path(folder, "result.nc")))


def without_compiling(monkeypatch):
    """Run every kernel from a tape. That gives the same bits, and is quicker for a few steps."""
    monkeypatch.setattr("mprk_service.kernel.kernel.MOST_UNROLLED", 0)


def path_of(problem, scheme, **stepping):
    return read_single_run(problem, scheme, **stepping).trace()


def assert_same_bits(first, second):
    assert list(first.variables) == list(second.variables)
    for name in first.variables:
        np.testing.assert_array_equal(first[name].values, second[name].values, err_msg=name)


SMALL = {"name": "small", "problems": ["linear"], "schemes": ["MPE"], "steps": [4, 8]}


def sweep(members, steps, **more):
    """About 15 ns of work for each member and step."""
    grid = {"family": "MPRK43I", "alpha": {"linspace": [1, 2, members]}, "beta": 0.55}
    return {"name": "sweep", "problems": ["brusselator"], "schemes": [grid], "steps": steps} | more


ENDLESS = sweep(64, 10**8, problems=[{"name": "heat", "parameters": {"cells": 300}}])
"""A single batch that would take hours."""
_GNU_TOOLS = "gcc", "gfortran", "nm"


def need(program):
    """The program's path. Without it the test is skipped."""
    if sys.platform == "win32" or (sys.platform != "linux" and program in _GNU_TOOLS):
        skip(f"calls {program} as on Linux")
    return shutil.which(program) or skip(f"{program} is not installed")
