"""Timing, and the printing of results."""

import os
import platform
import re
import statistics
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

from mprk_service.kernel.machine import host
from tests.processes import Processes


def describe_machine():
    info, processor = Path("/proc/cpuinfo"), host()
    found = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    name = found[1] if found else platform.processor()
    bits = 64 * processor.doubles_per_vector
    return f"{name} ({processor.name}), {os.cpu_count()} cores, {bits}-bit vectors"


def pin_to_one_core():
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})


def seconds(work):
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def medians(contenders, repeats):
    """Each contender returns its own measurement. They take turns, so drift hits all alike."""
    rounds = [{name: measure() for name, measure in contenders.items()} for _ in range(repeats)]
    return {name: statistics.median(r[name] for r in rounds) for name in contenders}


def show(what, value, unit="", *, at_least=None, at_most=None):
    verdict = ""
    if at_least is not None or at_most is not None:
        met = value >= at_least if at_most is None else value <= at_most
        target = f">= {at_least:g}" if at_most is None else f"<= {at_most:g}"
        verdict = f"target {target}: {'met' if met else 'MISSED'}"
    number = f"{value:,.0f}" if value >= 1000 or isinstance(value, int) else f"{value:.3g}"
    print(f"  {what:<66}{number:>9} {unit:<4}{verdict}".rstrip())


@contextmanager
def processes():
    with tempfile.TemporaryDirectory() as folder, Processes(Path(folder)) as started:
        yield started


def finish(server, study):
    """Post a study and follow its events to the end. Returns its address."""
    address = server.submit(study)
    server.http.get(f"{address}/events")
    assert server.status(address)["state"] == "done", server.status(address)
    return address


def peak_megabytes(server):
    """Of the largest among the server and its side processes."""
    family = server.process, *server.side_processes()
    texts = (Path(f"/proc/{process.pid}/status").read_text() for process in family)
    return max(int(re.search(r"VmHWM:\s*(\d+)", text)[1]) for text in texts) / 1024


def grid(members):
    """The MPRK43I members that baseline.c runs."""
    alphas = {"linspace": [1.1, 2 - 0.9 / members, members]}
    return {"family": "MPRK43I", "alpha": alphas, "beta": 0.55}
