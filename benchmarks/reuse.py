"""What reuse saves when nine runs in ten are known, and its memory for 10⁷ runs.

`python -m benchmarks.reuse [time|memory]`. The unknown runs lie scattered among the known ones.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import xarray as xr

from benchmarks.measure import processes, show
from mprk_service import Client
from mprk_service.results.netcdf import open_result


def of_members(alphas):
    schemes = [{"family": "MPRK43I", "alpha": alphas, "beta": 0.55}]
    return {"problems": ["brusselator"], "schemes": schemes, "steps": [50_000, 100_000]}


def of_variants(values):
    problem = {"name": "bloom", "parameters": {"a": values}}
    return {"problems": [problem], "schemes": ["MPRK43II(1/2)", "MPDeC(4)"], "steps": [2000, 4000]}


def time_saved():
    with processes() as started:
        server = started.server("--workers", 2)
        server.wait_for_workers(2)
        client = Client(server.url)

        def clocks():
            family = [server.process, *server.process.children(recursive=True)]
            return np.array([time.perf_counter(), sum(sum(p.cpu_times()[:4]) for p in family)])

        def timed(study, *earlier):
            start = clocks()
            (remote := client.submit(study, reuse=earlier)).wait(progress=False)
            return clocks() - start, remote

        for what, make, values in (
            ("members", of_members, np.linspace(1.1, 2, 10_000)),
            ("variants, each with its reference", of_variants, np.linspace(0.1, 0.5, 10_000)),
        ):
            _, earlier = timed(make(np.delete(values, slice(None, None, 10)).tolist()))
            with_reuse, reused = timed(make(values.tolist()), earlier)
            without, fresh = timed(make(values.tolist()))
            reused, fresh = reused.result(progress=False), fresh.result(progress=False)
            assert reused.reused_runs == 0.9 * fresh.status.size
            xr.testing.assert_allclose(reused, fresh, rtol=1e-6, atol=1e-12)
            wall, processor = with_reuse / without
            show(f"10,000 {what}: fresh", without[0], "s")
            show("  with 90% known, as a share of that", wall, at_most=0.2)
            show("  the same in processor time", processor, at_most=0.2)
            show("  largest difference in an error", float(abs(reused.error - fresh.error).max()))


def run(folder, name, study, *options):
    """The seconds of `mprk run`, and the peak megabytes of its largest process."""
    Path(folder, f"{name}.json").write_text(json.dumps(study))
    command = [sys.executable, "-m", "mprk_api", "run", f"{name}.json", "--workers", "2", *options]
    start = time.perf_counter()
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    return time.perf_counter() - start, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def memory():
    def study(variants, members, *more):
        problem = {"name": "two_state", "parameters": {"eps": {"linspace": [0.01, 0.4, variants]}}}
        schemes = [*more, {"family": "MPRK22", "alpha": {"linspace": [0.6, 2, members]}}]
        return {"problems": [problem], "schemes": schemes, "steps": [4, 8]}

    for variants, members in ((5, 1_000_000), (500_000, 10)):
        with tempfile.TemporaryDirectory() as folder:
            fresh, _ = run(folder, "old", study(variants, members))
            seconds, peak = run(folder, "new", study(variants, members, "MPE"), "--reuse", "old.nc")
            with open_result(Path(folder, "new.nc")) as result:
                assert result.reused_runs == 10**7
        show(f"reusing 10⁷ runs of {variants:,} variants: peak memory", peak, "MB", at_most=1000)
        show("  its time over the fresh one, with runs of 4 and 8 steps", seconds / fresh)


if __name__ == "__main__":
    parts = {"time": time_saved, "memory": memory}
    for part in sys.argv[1:] or parts:
        parts[part]()
