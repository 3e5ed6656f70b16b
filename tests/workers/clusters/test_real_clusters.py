"""SLURM, and hosts whose link is cut. They need root and take minutes: `pytest -m cluster`."""

import json
import os
import signal
import socket
import subprocess
import time

import pytest
import xarray as xr

from tests.helpers import SMALL, assert_same_bits, compute, need, sweep
from tests.processes import HUNG_SECONDS, is_gone, must_work, wait_until
from tests.workers.clusters.hosts import Hosts

pytestmark = pytest.mark.cluster

SLURM_CONF = """
ClusterName=test
SlurmctldHost={host}({address})
SlurmUser=root
AuthType=auth/munge
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0
ReturnToService=2
NodeName={host} NodeAddr={address} CPUs=4 RealMemory=8000
PartitionName=main Nodes={host} Default=YES State=UP
PartitionName=closed Nodes={host} State=DOWN
"""
SLOW_WHILE_TOLD = """
import os, time
import mprk_workers.dispatch.task
from mprk_service.running.batch import run_batch

def slowed(study, batch, references, pause):
    while batch.step == 0 and os.path.exists("slow"):
        open(f"running-{os.environ['SLURM_JOB_ID']}", "w").close()
        pause(); time.sleep(0.05)
    return run_batch(study, batch, references, pause)

mprk_workers.dispatch.task.run_batch = slowed
"""


class SlurmNode:
    """A one-node cluster on a host of its own."""

    def __init__(self, hosts, processes):
        self._processes, folder = processes, processes.folder / "slurm"
        self._within = hosts.on("node")
        (folder / "spool").mkdir(parents=True)
        # Naming a plugin spares slurmd its search for control groups, which nothing here uses.
        (folder / "cgroup.conf").write_text("CgroupPlugin=cgroup/v1\n")
        where = {"host": socket.gethostname().split(".")[0], "address": hosts.address("node")}
        (folder / "slurm.conf").write_text(SLURM_CONF.format(folder=folder, **where))
        (folder / "munge.key").write_bytes(os.urandom(128))
        self._environment = {"SLURM_CONF": str(folder / "slurm.conf")}
        files = (f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "seed", "log"))
        self.start(need("munged"), "-F", "--force", f"--socket={folder}/munge.socket", *files)
        wait_until((folder / "munge.socket").exists)
        self.start(need("slurmctld"), "-D")
        self.start(need("slurmd"), "-D")
        wait_until(lambda: "idle" in self.ask("sinfo"))

    def start(self, *command, **environment):
        environment |= self._environment
        return self._processes.start(*command, within=self._within, **environment)

    def ask(self, *command):
        options = {"capture_output": True, "text": True, "env": os.environ | self._environment}
        return subprocess.run([*self._within, *command], **options).stdout

    def jobs(self, states="PENDING,RUNNING"):
        return self.ask("squeue", "--noheader", "--format=%i", f"--states={states}").split()

    def mprk(self, command, *arguments, slurm, **environment):
        scheduler = f"slurm:interface=eth0,{slurm}"
        return self.start("mprk", command, *arguments, "--scheduler", scheduler, **environment)


@pytest.fixture
def slurm(processes, tmp_path):
    (tmp_path / "small.json").write_text(json.dumps(SMALL))
    with Hosts("node") as hosts:
        yield SlurmNode(hosts, processes)


def test_a_study_outlives_time_limits_and_preemption(slurm, tmp_path):
    study = sweep(2000, [1000, 20_000, 30_000])
    (tmp_path / "study.json").write_text(json.dumps(study))
    (tmp_path / "slowed.py").write_text(SLOW_WHILE_TOLD)
    (tmp_path / "slow").touch()
    preload = {"DASK_DISTRIBUTED__WORKER__PRELOAD": "['slowed.py']"}
    run = slurm.mprk("run", "study.json", slurm="jobs=2,cores=2,walltime=1", **preload)
    wait_until(lambda: len(slurm.jobs("RUNNING")) == 2)
    wait_until(lambda: time.sleep(1) or slurm.jobs("TIMEOUT"))

    def preempt():
        for job in slurm.jobs("RUNNING"):
            if (tmp_path / f"running-{job}").exists():
                slurm.ask("scancel", job)
        time.sleep(1)
        return "has lost its worker 4 times" in run.log.read_text() or is_gone(run)

    wait_until(preempt)
    (tmp_path / "slow").unlink()
    assert run.wait(HUNG_SECONDS) == 0, run.log.read_text()
    assert_same_bits(xr.load_dataset(tmp_path / "study.nc"), compute(study))
    assert slurm.jobs() == []
    logs = "".join(log.read_text() for log in tmp_path.glob("mprk-slurm-logs/*"))
    assert ("DUE TO TIME LIMIT" in logs, "tls://" in logs, "tcp://" in logs) == (True, True, False)


def test_a_server_holds_jobs_only_while_there_is_work(slurm, tmp_path):
    server = slurm.mprk("serve", slurm="jobs=2", MPRK_STALL_SECONDS="4")

    def health():
        return json.loads(slurm.ask(need("curl"), "-s", "http://127.0.0.1:8000/health") or "{}")

    wait_until(lambda: health().get("ready"))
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
