"""Workers that stall or are told to stop, and workers that only seem to have stalled."""

import signal
from contextlib import closing

import psutil
import pytest
from distributed import Client

from mprk_service.study.study import load_study
from mprk_workers.clusters.choice import Remote
from mprk_workers.dispatch.dispatcher import Dispatcher
from mprk_workers.dispatch.task_source import Job
from mprk_workers.storage.checkpoint import Checkpoint
from tests.helpers import SMALL, assert_same_bits, compute, sweep
from tests.processes import HUNG_SECONDS, free_port, is_gone, mprk, need_signals, wait_until

QUICK = {"MPRK_STALL_SECONDS": "2"}
STUDY = sweep(500, [2000, 4000, 8000], problems=["brusselator", "linear", "bloom"])

# Files in the test's folder switch faults on; `once` lets only the first worker have its fault.
FAULTS = """
import ctypes, os, pathlib, signal, time
import mprk_workers.dispatch.task
from mprk_service.running.batch import run_batch

def once(name):
    try:
        os.rename(name, f"{name}-{os.getpid()}")
    except FileNotFoundError:
        return False
    return True

def faulty(study, batch, references, pause):
    if once("block"):
        while not os.path.exists("unblock"):
            ctypes.CDLL(None).sleep(15)
    if once("spin"):
        while not os.path.exists("unblock"):
            pass
    if once("hold-the-gil"):
        start = time.monotonic(); sum(range(10**7))
        sum(range(int(6 * 10**7 / (time.monotonic() - start))))
    while os.path.exists("long"):
        pathlib.Path(f"running-{os.getpid()}").touch()
        pause(); time.sleep(0.01)
    if os.path.exists("greedy"):
        kept = b"x" * 800_000_000
        signal.pause()
    return run_batch(study, batch, references, pause)

mprk_workers.dispatch.task.run_batch = faulty
if os.path.exists("slow-handlers"):
    signal.signal = lambda *arguments, install=signal.signal: time.sleep(0.2) or install(*arguments)
"""


@pytest.fixture(scope="module")
def expected():
    return compute(STUDY)


@pytest.fixture
def preload(tmp_path):
    need_signals()  # and the C library's `sleep`
    (tmp_path / "faults.py").write_text(FAULTS)
    return {"DASK_DISTRIBUTED__WORKER__PRELOAD": "['faults.py']"}


@pytest.fixture
def scheduler(processes):
    port = free_port()
    # With no failure allowed, dask itself reports every departure as a killed worker.
    process = processes.scheduler(port, DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES="0")
    process.address = f"tcp://127.0.0.1:{port}"
    return process


def test_a_worker_that_is_paused_frozen_blocked_or_spinning(
    processes, scheduler, preload, tmp_path, expected
):
    ports = free_port(), free_port()
    workers = [processes.worker(scheduler.address, "--worker-port", p, **preload) for p in ports]
    first = f"tcp://127.0.0.1:{ports[0]}"
    server = processes.server("--scheduler", scheduler.address, **QUICK)

    def survives(cause, meanwhile=lambda: None):
        if cause:  # the other worker must not end the study before its message is read
            (tmp_path / "long").touch()
        study = server.submit(STUDY)
        meanwhile()
        if cause:
            server.wait_for_message(study, cause)
            assert cause in server.health()["message"]
            (tmp_path / "long").unlink()
        assert_same_bits(server.result(study), expected)
        assert server.status(study)["message"] == ""

    with Client(scheduler.address, timeout=HUNG_SECONDS, set_as_default=False) as client:

        def limit_memory(size):
            def limit(dask_worker):
                dask_worker.memory_manager.memory_limit = size

            client.run(limit, workers=[first])

        server.wait_for_workers(2)
        survives(f"{first} has been paused", lambda: limit_memory(10**7))
        limit_memory(10**10)
    server.wait_for_workers(2)
    survives(f"{first} does not answer", workers[0].suspend)
    workers[0].resume()
    server.wait_for_workers(2)

    copies = server.metric("mprk_task_copies_total")
    (tmp_path / "spin").touch()
    survives(None)
    assert server.metric("mprk_task_copies_total") > copies
    (tmp_path / "unblock").touch()
    server.wait(server.submit(STUDY))
    (tmp_path / "unblock").unlink()
    (tmp_path / "block").touch()
    survives("makes no progress")
    assert server.metric("mprk_runs_total") == 5 * expected.status.size

    scheduler.suspend()
    wait_until(lambda: "which does not answer" in server.health()["message"])
    assert server.health()["ready"] is False
    scheduler.resume()
    wait_until(lambda: server.health()["ready"])


def test_frozen_tasks_do_not_use_up_a_studys_share(processes, scheduler, gate, expected):
    frozen = processes.worker(scheduler.address, **gate.environment)
    server = processes.server("--scheduler", scheduler.address, **QUICK)
    study = server.submit(STUDY)
    wait_until(lambda: server.metric("mprk_tasks_in_flight") == 2)
    frozen.suspend()
    server.submit(sweep(10**6, 20_000))  # would take the next worker for minutes
    processes.worker(scheduler.address)
    assert_same_bits(server.result(study), expected)


def test_a_local_worker_is_replaced_only_if_it_stands_still(processes, preload, tmp_path):
    impatient = {"DASK_DISTRIBUTED__SCHEDULER__IDLE_TIMEOUT": "1s"}
    server = processes.server("--workers", 1, **QUICK, **preload, **impatient)
    small = compute(SMALL)
    (worker,) = server.workers()
    (tmp_path / "hold-the-gil").touch()
    assert_same_bits(server.result(server.submit(SMALL)), small)
    assert (tmp_path / f"hold-the-gil-{worker.pid}").exists()
    assert not is_gone(worker)
    assert "WARNING" not in server.process.log.read_text()

    worker.suspend()
    (tmp_path / "block").touch()  # for its successor
    study = server.submit(SMALL)
    server.wait_for_message(study, "does not answer")
    server.wait_for_message(study, "makes no progress")
    assert_same_bits(server.result(study), small)
    assert is_gone(worker)
    assert server.process.log.read_text().count("connected to") == 1


def test_the_built_in_scheduler_is_rebuilt(processes):
    server = processes.server("--workers", 1)
    server.wait_for_workers(1)
    (worker,) = server.workers()
    listening = {c.laddr for c in server.process.net_connections() if c.status == "LISTEN"}
    (host, port), *_ = listening & {c.raddr for c in worker.net_connections()}
    Client(f"tcp://{host}:{port}", set_as_default=False).shutdown()
    wait_until(lambda: is_gone(worker))
    assert_same_bits(server.result(server.submit(SMALL)), compute(SMALL))


@pytest.mark.parametrize(
    "target", ["plain worker", "nanny's worker", pytest.param("nanny", marks=pytest.mark.cluster)]
)
def test_sigterm_is_never_the_runs_fault(processes, scheduler, preload, tmp_path, target):
    study = SMALL | {"steps": 4}
    server = processes.server("--scheduler", scheduler.address)
    (tmp_path / "long").touch()
    (tmp_path / "slow-handlers").touch()  # the signal would come before the worker is ready for it
    address = server.submit(study)
    for attempt in range(3):
        if not attempt or target != "nanny's worker":
            started = processes.worker(scheduler.address, nanny="nanny" in target, **preload)
        mark = wait_until(lambda: next(tmp_path.glob("running-*"), None))
        worker = psutil.Process(int(mark.name.split("-")[1]))
        (started if target == "nanny" else worker).terminate()
        wait_until(lambda worker=worker: is_gone(worker))
        mark.unlink()
    server.wait_for_message(address, "has lost its worker 3 times")  # so none counted as a failure
    (tmp_path / "long").unlink()
    processes.worker(scheduler.address)
    assert_same_bits(server.result(address), compute(study))
    assert server.status(address)["message"] == ""


@pytest.mark.parametrize(
    ("blow", "successor"), [("SIGTERM", False), ("SIGTERM", True), ("SIGKILL", True)]
)
def test_a_worker_that_ends_just_after_the_dispatcher_has_seen_it(
    processes, scheduler, preload, tmp_path, blow, successor
):
    port, verdicts = free_port(), []

    def start_worker():
        return processes.worker(scheduler.address, "--worker-port", port, **preload)

    class BadTiming(Remote):
        def maintain(self, workers, *, work_waits):
            if not is_gone(worker) and (tmp_path / f"running-{worker.pid}").exists():
                worker.send_signal(signal.Signals[blow])
                wait_until(lambda: is_gone(worker) and not client.nthreads())
                wait_until(lambda: dispatcher.running.tasks()[0].copies[0].call.outcome.done())
                if successor:  # at the same address, so the list of workers never changes
                    start_worker()
                    wait_until(client.nthreads)

    class WatchedJob(Job):
        def task_interrupted(self, task):
            verdicts.append("interrupted")
            super().task_interrupted(task)

        def task_failed(self, task, cause):
            verdicts.append("failed")
            super().task_failed(task, cause)

    (tmp_path / "long").touch()
    worker, study = start_worker(), load_study(SMALL | {"steps": 4})
    with (
        Client(scheduler.address, timeout=HUNG_SECONDS, set_as_default=False) as client,
        closing(Checkpoint(tmp_path / "checkpoint", study)) as checkpoint,
        closing(Dispatcher(BadTiming(scheduler.address))) as dispatcher,
    ):
        dispatcher.add(job := WatchedJob(study, checkpoint))
        wait_until(lambda: verdicts)
        (tmp_path / "long").unlink()
        if not successor:
            start_worker()
        job.ended.result(HUNG_SECONDS)
        assert (checkpoint.runs_done, checkpoint.message) == (1, "")
    assert verdicts == ["interrupted" if blow == "SIGTERM" else "failed"]


@pytest.mark.cluster
def test_a_nannys_sigterm_for_memory_is_the_runs_fault(processes, scheduler, preload, tmp_path):
    (tmp_path / "greedy").touch()
    processes.worker(scheduler.address, "--memory-limit", "700MB", nanny=True, **preload)
    server = processes.server("--scheduler", scheduler.address)
    status = server.wait(server.submit(SMALL | {"steps": 4}))
    assert "perhaps for lack of memory" in status["message"]


def test_a_failed_version_probe_is_repeated(processes, scheduler, tmp_path):
    (tmp_path / "away.py").write_text("import sys\nsys.modules['mprk_service'] = None")
    processes.worker(scheduler.address, "--preload", "away.py")
    server = processes.server("--scheduler", scheduler.address, **QUICK)
    study = server.submit(SMALL)
    server.wait_for_message(study, "cannot load mprk-service")
    with Client(scheduler.address, set_as_default=False) as client:
        client.run(exec, "import sys; del sys.modules['mprk_service']")
    assert_same_bits(server.result(study), compute(SMALL))


def test_a_bad_stall_setting_is_named(tmp_path):
    refused = mprk("serve", "--port", 0, cwd=tmp_path, MPRK_STALL_SECONDS="soon")
    assert (refused.returncode, "MPRK_STALL_SECONDS: must be" in refused.stderr) == (2, True)
