"""SLURM, and hosts whose link is cut. They need root and take minutes: `pytest -m cluster`."""

import json
import signal
import subprocess
import time

import pytest
import xarray as xr

from mprk_service.integration.status import Status
from tests.helpers import ROOT, SMALL, assert_same_bits, compute, need, sweep
from tests.processes import HUNG_SECONDS, is_gone, must_work, wait_until
from tests.workers.clusters.hosts import Hosts
from tests.workers.clusters.slurm import NODES, SlurmCluster

pytestmark = pytest.mark.cluster


@pytest.fixture
def slurm(processes, tmp_path):
    (tmp_path / "small.json").write_text(json.dumps(SMALL))
    with Hosts("head", *NODES) as hosts:
        yield SlurmCluster(hosts, processes)


@pytest.fixture
def slowed(tmp_path):
    """The environment for workers with slow runs."""
    (tmp_path / "slow").touch()
    return {
        "DASK_DISTRIBUTED__WORKER__PRELOAD": repr([str(ROOT / "tests/workers/slow_preload.py")])
    }


def test_a_study_on_several_nodes_outlives_preemption(slurm, slowed, tmp_path):
    decay = {"flows": {"a ->": "a"}, "t_span": [0, 1]}
    problems = [decay | {"name": f"from{a}", "species": {"a": a}} for a in range(1, 13)]
    study = sweep(3, [4, 8], problems=problems)  # more tasks than one node takes
    (tmp_path / "study.json").write_text(json.dumps(study))
    assert slurm.ask("hostname", "--ip-address").split() == ["127.0.1.1"]
    run = slurm.mprk("run", "study.json", slurm=f"jobs={len(NODES)},cores=2", **slowed)
    wait_until(lambda: all(any(tmp_path.glob(f"running-*-{n}-*")) for n in NODES) or is_gone(run))
    logs = "".join(log.read_text() for log in tmp_path.glob("mprk-slurm-logs/*"))
    assert "tls://10.77.0.1:" in logs
    assert ("tcp://" in logs, "127.0.1.1" in logs) == (False, False)

    def preempt():
        for job in slurm.jobs("RUNNING"):
            if any(tmp_path.glob(f"running-{job}-*")):
                slurm.ask("scancel", job)
        time.sleep(1)
        return "has lost its worker 4 times" in run.log.read_text() or is_gone(run)

    wait_until(preempt)
    (tmp_path / "slow").unlink()
    assert run.wait(HUNG_SECONDS) == 0, run.log.read_text()
    assert_same_bits(xr.load_dataset(tmp_path / "study.nc"), compute(study))
    assert slurm.jobs() == []


def test_only_the_runs_that_cannot_fit_the_time_limit_fail(slurm, slowed, tmp_path):
    study = sweep(3, [4, 8, 16])
    (tmp_path / "study.json").write_text(json.dumps(study))
    run = slurm.mprk("run", "study.json", slurm="jobs=2,walltime=1", **slowed)
    assert run.wait(2 * HUNG_SECONDS) == 0, run.log.read_text()
    result = xr.load_dataset(tmp_path / "study.nc")
    assert result.status.values[0].tolist() == [[Status.FAILED, 0, 0]] * 3
    assert "needs longer than the workers' time limit of 0:01:00" in result.message
    assert (result.error[..., 1:] == compute(study).error[..., 1:]).all()
    assert slurm.jobs("TIMEOUT")
    assert slurm.jobs() == []


def test_a_server_holds_jobs_only_while_there_is_work(slurm, tmp_path):
    import resource  # not on Windows, which must still collect this file

    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (1024, limits[1]))
    server = slurm.mprk("serve", slurm="jobs=2,interface=eth0", MPRK_STALL_SECONDS="4")
    resource.setrlimit(resource.RLIMIT_NOFILE, limits)

    def health():
        return json.loads(slurm.ask(need("curl"), "-s", "http://127.0.0.1:8000/health") or "{}")

    wait_until(lambda: health().get("ready"))
    assert server.rlimit(resource.RLIMIT_NOFILE)[0] == limits[1]
    assert (slurm.jobs("all"), health()["message"]) == ([], "")
    for jobs_so_far in (2, 4):
        assert slurm.start("mprk", "submit", "small.json").wait(HUNG_SECONDS) == 0
        assert_same_bits(xr.load_dataset(tmp_path / "small.nc"), compute(SMALL))
        wait_until(lambda: not slurm.jobs() and not health()["workers"])
        assert len(slurm.jobs("CANCELLED")) == jobs_so_far
    assert list((tmp_path / "mprk-slurm-logs").iterdir()) == []
    assert slurm.start("mprk", "submit", "small.json").wait(HUNG_SECONDS) == 0
    server.kill()
    wait_until(lambda: not slurm.jobs())


def test_jobs_that_are_refused_never_start_or_break_say_so(slurm):
    def ends(process, status, words):
        assert process.wait(HUNG_SECONDS) == status
        assert words in process.log.read_text()
        assert slurm.jobs() == []

    ends(slurm.mprk("run", "small.json", slurm="queue=none"), 2, "invalid partition")
    ends(slurm.mprk("run", "small.json", slurm="cores=64"), 2, "allocation failure")
    broken = {"DASK_JOBQUEUE__SLURM__PYTHON": "/no/python", "MPRK_STALL_SECONDS": "2"}
    ends(slurm.mprk("run", "small.json", slurm="jobs=3", **broken), 1, "/no/python: No such file")
    waiting = slurm.mprk("run", "small.json", slurm="queue=closed")
    wait_until(lambda: "(PartitionDown)" in waiting.log.read_text() or is_gone(waiting))
    waiting.send_signal(signal.SIGINT)
    ends(waiting, 1, "interrupted")


def test_a_link_is_cut_between_hosts_that_share_no_folder(processes, tmp_path):
    study = sweep(4000, [10_000, 20_000, 30_000])
    expected, head_only = compute(study), tmp_path / "head"
    head_only.mkdir()
    (head_only / "study.json").write_text(json.dumps(study))
    must_work("unshare", "--mount", "true")

    with Hosts("head", "one", "two") as hosts:

        def on(host, *command):
            # Each worker gets an empty folder of its own in place of the test's.
            hide = ["sh", "-c", 'mount -t tmpfs tmpfs "$0" && cd "$0" && exec "$@"', tmp_path]
            within = hosts.on(host) + (["unshare", "--mount", *hide] if host != "head" else [])
            return processes.start(*command, within=within)

        def get(path):
            command = [*hosts.on("head"), need("curl"), "-s", f"http://127.0.0.1:8000{path}"]
            return json.loads(subprocess.run(command, capture_output=True).stdout or "{}")

        def submit():
            return on("head", "mprk", "submit", head_only / "study.json", "-o", head_only / "r.nc")

        def newest():
            return get("/studies")["studies"][0]

        def under_way():
            return get("/studies")["studies"] and 0 < newest()["progress"]["done"] < 12_000

        scheduler = f"tcp://{hosts.address('head')}:8786"
        on("head", "dask", "scheduler", "--host", hosts.address("head"), "--no-dashboard")
        for host in ("one", "two"):
            on(host, "dask", "worker", scheduler, "--nthreads", 1, "--no-nanny", "--no-dashboard")
        on("head", "mprk", "serve", "--scheduler", scheduler, "--data", head_only / "data")
        for mended in (True, False):  # the second round also shows that the worker came back
            wait_until(lambda: get("/health").get("workers") == 2)
            client = submit()
            wait_until(under_way)
            hosts.cut("two")
            named = f"The worker tcp://{hosts.address('two')}:"
            wait_until(lambda named=named: named in get("/health")["message"])
            if mended:
                hosts.connect("two")
            assert client.wait(HUNG_SECONDS) == 0
            assert_same_bits(xr.load_dataset(head_only / "r.nc"), expected)
