"""Studies without a server, on real worker processes."""

import json
import signal
import subprocess
import sys

import pytest
import xarray as xr
from distributed import Client

import mprk_service
from mprk_workers import run_study
from tests.helpers import EXAMPLES, assert_same_bits, compute
from tests.processes import (
    HUNG_SECONDS,
    children_running,
    free_port,
    is_gone,
    mprk,
    notices,
    wait_until,
)


def test_any_number_of_workers_gives_the_same_bits(flu_file):
    for workers in (1, 3):
        assert_same_bits(
            run_study(EXAMPLES / "flu.yaml", workers=workers), xr.load_dataset(flu_file)
        )


def test_the_callers_client_is_used_and_left_open(processes):
    address = f"tcp://127.0.0.1:{(port := free_port())}"
    processes.scheduler(port)
    processes.worker(address, threads=4)
    problem = {"name": "bloom", "parameters": {"a": {"linspace": [0.1, 0.5, 200]}}}
    study = {"problems": [problem, "robertson"], "schemes": ["MPE", "MPDeC(3)"], "steps": 50}
    with Client(address, timeout=HUNG_SECONDS, set_as_default=False) as client:
        result = run_study(study, client=client)
        assert client.submit(abs, -1).result() == 1
    assert_same_bits(result, compute(study))
    with pytest.raises(mprk_service.ServiceError, match="client is closed"):
        run_study(EXAMPLES / "robertson.yaml", client=client)


@pytest.mark.parametrize(
    "call",
    ["study()", "import asyncio\nasync def cell(): study()\nasyncio.run(cell())"],
    ids=["no main guard", "running event loop"],
)
def test_from_a_plain_script_quietly(tmp_path, call):
    script = tmp_path / "script.py"
    script.write_text(
        "import mprk_workers\n"
        "request = {'problems': 'linear', 'schemes': 'MPE', 'steps': 7}\n"
        f"def study(): print(mprk_workers.run_study(request).n_steps.item())\n{call}"
    )
    done = subprocess.run(
        [sys.executable, script], capture_output=True, text=True, timeout=HUNG_SECONDS, cwd=tmp_path
    )
    assert (done.returncode, done.stdout, notices(done)) == (0, "7\n", "")
    assert list(tmp_path.iterdir()) == [script]


@pytest.fixture
def under_way(processes, gate, tmp_path, long_study):
    """`mprk run` with some runs saved: its process, and those of its workers."""
    (tmp_path / "long.json").write_text(json.dumps(long_study))
    checkpoint = tmp_path / "long.nc.checkpoint"
    process = processes.start("mprk", "run", "long.json", "--workers", 2, **gate.environment)
    gate.pass_until(lambda: checkpoint.exists() and checkpoint.stat().st_size > 50_000)
    workers = children_running("mprk_workers.clusters.local_worker", process)
    assert len(workers) == 2
    return process, *workers


def test_run_listens_on_loopback_only(under_way):
    sockets = [each for process in under_way for each in process.net_connections()]
    assert {each.laddr.ip for each in sockets if each.status == "LISTEN"} == {"127.0.0.1"}


@pytest.mark.parametrize("how", ["interrupted", "killed"])
def test_run_resumes_and_leaves_no_worker(under_way, tmp_path, undisturbed, how):
    process, *workers = under_way
    if how == "killed":
        process.kill()
    else:
        process.send_signal(signal.SIGINT)
    assert process.wait(HUNG_SECONDS) != 0
    wait_until(lambda: all(map(is_gone, workers)))
    assert "Traceback" not in process.log.read_text()
    assert not (tmp_path / "long.nc").exists()

    other = mprk("run", EXAMPLES / "paper.yaml", "-o", "long.nc", cwd=tmp_path)
    assert (other.returncode, "another study" in other.stderr) == (2, True)
    again = mprk("run", "long.json", cwd=tmp_path)
    assert again.stderr.startswith("Resuming")
    assert_same_bits(xr.load_dataset(tmp_path / "long.nc"), undisturbed)
    assert [path.name for path in tmp_path.glob("long.nc*")] == ["long.nc"]
