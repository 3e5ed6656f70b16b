"""Studies share workers, and calls share messages, without holding each other up."""

import asyncio
import os
from types import SimpleNamespace

import pytest
from distributed import Client

from mprk_workers.dispatch.calls import Calls, insisting
from tests.helpers import SMALL, assert_same_bits, compute
from tests.processes import HUNG_SECONDS, free_port, need_signals, wait_until

# As in a long compilation, the task never calls `pause`.
NEVER_PAUSES = """
import mprk_workers.dispatch.task
from mprk_service.running.batch import run_batch

def deaf(study, *rest):
    while study.name == "huge":
        open("running", "w").close()
    return run_batch(study, *rest)

mprk_workers.dispatch.task.run_batch = deaf
"""


def test_a_small_study_starts_beside_a_task_that_never_pauses(processes, tmp_path):
    (tmp_path / "deaf.py").write_text(NEVER_PAUSES)
    server = processes.server("--workers", 1, DASK_DISTRIBUTED__WORKER__PRELOAD="['deaf.py']")
    huge = server.submit(SMALL | {"name": "huge"})
    wait_until((tmp_path / "running").exists)
    assert_same_bits(server.result(server.submit(SMALL)), compute(SMALL))
    assert server.status(huge)["state"] == "running"


def test_a_frozen_worker_holds_up_only_its_own_results(processes):
    need_signals()
    scheduler, ports = f"tcp://127.0.0.1:{(port := free_port())}", (free_port(), free_port())
    processes.scheduler(port)
    workers = [processes.worker(scheduler, "--worker-port", port) for port in ports]
    addresses = [f"tcp://127.0.0.1:{port}" for port in ports]
    with Client(scheduler, timeout=HUNG_SECONDS, set_as_default=False) as client:
        client.wait_for_workers(2)
        calls = Calls(client, wake=lambda: None, patience=0.5)

        def computed(name):
            """Ten calls on each worker, whose results are not fetched yet."""
            made = [calls.add(addresses[i % 2], f"{name}-{i}", os.getpid) for i in range(20)]
            calls.exchange()
            wait_until(lambda: len(calls._computed) == len(made))
            return made

        def results(made):
            return [call.outcome.result(HUNG_SECONDS) for call in made]

        first = computed("first")
        calls.exchange()
        assert results(first) == [workers[0].pid, workers[1].pid] * 10

        second = computed("second")
        workers[1].suspend()
        calls.exchange()
        assert results(second[::2]) == [workers[0].pid] * 10
        assert not any(call.outcome.done() for call in second[1::2])
        workers[1].kill()
        wait_until(lambda: all(call.outcome.cancelled() for call in second[1::2]))


def test_a_scheduler_is_asked_again_only_while_the_client_is_connected():
    client, failures = SimpleNamespace(status="running"), [OSError("timed out")] * 2

    async def question():
        if failures:
            raise failures.pop()
        return "answer"

    assert asyncio.run(insisting(client, question)) == "answer"
    client.status, failures = "connecting", [OSError("closed")]
    with pytest.raises(OSError, match="closed"):
        asyncio.run(insisting(client, question))
