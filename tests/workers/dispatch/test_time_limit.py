"""Workers whose batch system ends them at a time limit, or preempts them before it."""

import time
from contextlib import closing

import pytest

from mprk_service.integration.status import Status
from mprk_service.results.netcdf import load_result
from mprk_service.results.result_file import write_result
from mprk_service.study.study import load_study
from mprk_workers.clusters.choice import Remote
from mprk_workers.dispatch.dispatcher import Dispatcher
from mprk_workers.dispatch.task_source import Job
from mprk_workers.storage.checkpoint import Checkpoint
from tests.helpers import ROOT, SMALL, assert_same_bits, compute
from tests.processes import HUNG_SECONDS, free_port, is_gone, need_signals, wait_until

HOUR, MOMENT = 3600, 1e-9


class BatchSystem(Remote):
    """The test decides what a worker's time limit is, and when that is reached."""

    def __init__(self, processes):
        super().__init__(f"tcp://127.0.0.1:{(port := free_port())}")
        processes.scheduler(port)
        self._processes, self.workers, self._limits = processes, {}, {}

    def maintain(self, workers, *, work_waits):
        self.work_waits = work_waits
        for worker in workers:
            self.workers[worker.name], worker.time_limit = worker, self._limits[worker.name]

    def start(self, limit):
        """With a limit of a `MOMENT`, it is no longer fresh when it gets its first task."""
        self._limits[name := f"job{len(self._limits)}"] = limit
        options = "--name", name, "--preload", ROOT / "tests/workers/slow_preload.py"
        process = self._processes.worker(self._address, *options)
        process.worker = wait_until(lambda: self.workers.get(name))
        return process

    def end(self, process, *, seconds_left):
        """Once it is at work on the slow batch."""
        wait_until(lambda: any(self._processes.folder.glob(f"running-*-{process.pid}")))
        process.worker.deadline = time.monotonic() + seconds_left
        process.terminate()
        wait_until(lambda: is_gone(process) and not process.worker.load)


@pytest.fixture
def running(processes, tmp_path):
    need_signals()
    (tmp_path / "slow").touch()
    study, cluster = load_study(SMALL), BatchSystem(processes)
    with (
        closing(Checkpoint(tmp_path / "checkpoint", study)) as checkpoint,
        closing(Dispatcher(cluster)) as dispatcher,
    ):
        dispatcher.add(job := Job(study, checkpoint))
        yield cluster, job


def result_of(job, path):
    job.ended.result(HUNG_SECONDS)
    write_result(path, job.study, job.checkpoint, job.checkpoint.notes)
    return load_result(path)


def narrow_down(cluster, job):
    """Late starts prove nothing, but single out the slow batch."""
    cluster.end(cluster.start(MOMENT), seconds_left=0)  # with its references
    cluster.end(cluster.start(MOMENT), seconds_left=0)  # with the other batch
    last = cluster.start(MOMENT)
    wait_until(lambda: job.checkpoint.runs_done == 1)
    cluster.end(last, seconds_left=0)
    wait_until(lambda: job.retry_fresh)
    assert job.checkpoint.message == ""


def test_a_batch_fails_only_after_a_whole_time_limit_of_its_own(running, tmp_path):
    cluster, job = running
    narrow_down(cluster, job)
    old = cluster.start(MOMENT)
    wait_until(lambda: old.worker.takes_work and cluster.work_waits)

    cluster.end(cluster.start(HOUR), seconds_left=HUNG_SECONDS)  # preempted
    wait_until(lambda: job.retry_fresh)
    assert job.checkpoint.message == ""

    cluster.end(cluster.start(HOUR), seconds_left=0)
    result = result_of(job, tmp_path / "result.nc")
    assert result.status.values.ravel().tolist() == [Status.FAILED, Status.OK]
    assert "needs longer than the workers' time limit of 1:00:00" in result.message
    assert old.worker.tasks_sent == 0
    assert result.error[0, 0, 1] == compute(SMALL).error[0, 0, 1]


def test_a_batch_that_only_started_late_is_computed(running, tmp_path):
    cluster, job = running
    narrow_down(cluster, job)
    (tmp_path / "slow").unlink()
    cluster.start(HOUR)
    assert_same_bits(result_of(job, tmp_path / "result.nc"), compute(SMALL))
