"""Servers, workers and schedulers that die in the middle of a study."""

import signal

import numpy as np
from distributed import Client, Security

from mprk_service.diagnostics.diagnostic import Severity
from mprk_service.diagnostics.notes import from_attributes
from mprk_service.diagnostics.of_runs import FAILED
from tests.helpers import ENDLESS, SMALL, assert_same_bits, compute, sweep
from tests.processes import HUNG_SECONDS, free_port, is_gone, mprk, wait_until


def test_the_server_is_killed(processes, gate, long_study, undisturbed):
    server = processes.server("--workers", 2, **gate.environment)
    study = server.submit(long_study)
    saved = server.under_way(study, gate, beyond=3000)
    just_accepted = server.submit(SMALL)
    workers = server.process.children(recursive=True)
    server.process.kill()
    wait_until(lambda: all(map(is_gone, workers)))

    server = processes.server("--workers", 2)
    assert_same_bits(server.result(study), undisturbed)
    assert server.result(just_accepted).sizes["steps"] == 2
    assert 0 < server.metric("mprk_runs_total") <= undisturbed.status.size - saved + 2


def test_a_local_worker_is_killed_then_the_server_is_stopped(
    processes, gate, long_study, undisturbed
):
    server = processes.server("--workers", 1, **gate.environment)
    study = server.submit(long_study)
    saved = server.under_way(study, gate)
    server.workers()[0].kill()
    wait_until(lambda: "has left" in server.process.log.read_text())
    server.under_way(study, gate, beyond=max(saved, server.done_runs(study)))

    second = mprk("serve", "--port", free_port(), cwd=processes.folder)
    assert (second.returncode, "another server is using" in second.stderr) == (1, True)
    workers = server.process.children()
    with server.http.stream("GET", f"{study}/events"):
        server.process.send_signal(signal.SIGTERM)
        assert server.process.wait(HUNG_SECONDS) == 0
    assert all(map(is_gone, workers))
    log = server.process.log.read_text()
    assert f"study {study.split('/')[-1]} accepted" in log
    assert "Traceback" not in log
    assert_same_bits(processes.server("--workers", 2).result(study), undisturbed)


def test_workers_and_the_scheduler_come_and_go(processes, gate, long_study, undisturbed):
    address = f"tcp://127.0.0.1:{(port := free_port())}"
    server = processes.server("--scheduler", address)
    study = server.submit(long_study)
    wait_until(lambda: "cannot be reached" in server.status(study)["message"])
    scheduler = processes.scheduler(port)
    wait_until(lambda: server.status(study)["message"] == "Waiting for workers.")
    assert server.status(study)["state"] == "queued"
    assert server.http.get("/health").json()["ready"] is False

    worker = processes.worker(address, **gate.environment)
    server.under_way(study, gate)
    worker.kill()
    server.wait_for_workers(0)
    saved = server.done_runs(study)
    processes.worker(address, **gate.environment)
    server.under_way(study, gate, beyond=saved)
    scheduler.kill()
    wait_until(lambda: "cannot be reached" in server.status(study)["message"])
    gate.open()
    processes.scheduler(port)
    processes.worker(address)
    processes.worker(address)
    assert_same_bits(server.result(study), undisturbed)


POISON = """
import os
import mprk_workers.dispatch.task
from mprk_service.running.batch import run_batch

def poisoned(study, batch, *rest):
    if batch.step == 1:
        os._exit(9)
    if batch.step == 2:
        raise MemoryError
    return run_batch(study, batch, *rest)

mprk_workers.dispatch.task.run_batch = poisoned
"""


def test_a_deadly_batch_and_a_worker_of_another_version(processes, tmp_path):
    address = f"tcp://127.0.0.1:{(port := free_port())}"
    (tmp_path / "old.py").write_text("import mprk_service\nmprk_service.__version__ = '0.0.1'")
    (tmp_path / "poison.py").write_text(POISON)
    processes.scheduler(port)
    processes.worker(address, "--preload", "old.py")
    server = processes.server("--scheduler", address)
    request = sweep(3, [4, 8, 16, 32])
    study = server.submit(request)
    wait_until(lambda: "has mprk-service 0.0.1, not" in server.status(study)["message"])
    assert server.done_runs(study) == 0

    processes.worker(address, "--preload", "poison.py", nanny=True)
    result = server.result(study)
    assert result.status.values[0].tolist() == [[0, 5, 5, 0]] * 3
    assert "kept killing its worker" in server.status(study)["message"]
    np.testing.assert_array_equal(result.error[..., [0, 3]], compute(request).error[..., [0, 3]])


def test_a_failed_batch_is_told_before_any_number_of_other_notes(processes, tmp_path):
    (tmp_path / "poison.py").write_text(POISON.replace("os._exit(9)", "raise MemoryError"))
    server = processes.server("--workers", 1, DASK_DISTRIBUTED__WORKER__PRELOAD="['poison.py']")
    switching = {"species": {"a": 1}, "flows": {"a ->": "where(t > 0.3, 2, 1) * a"}}
    problems = [switching | {"name": name, "t_span": [0, 1]} for name in "abcdefg"]
    study = server.submit({"problems": problems, "schemes": "MPRK22(1)", "steps": [4, 8]})
    result = server.result(study)
    assert result.status.values.ravel().tolist() == [0, 5] * 7
    notes, _ = from_attributes(result.attrs)
    assert [note.severity for note in notes] == [Severity.FAILED, *[Severity.REMARK] * 7]
    ranking = server.http.get(f"{study}/ranking").json()
    for message in (server.status(study)["message"], result.message, ranking["message"]):
        assert message.startswith(str(FAILED(cause="MemoryError")))


def test_a_small_study_overtakes_long_runs_and_cancel_frees_the_workers(processes):
    address = f"tcp://127.0.0.1:{(port := free_port())}"
    processes.scheduler(port)
    processes.worker(address)
    server = processes.server("--scheduler", address)
    endless = server.submit(ENDLESS)
    with Client(address, timeout=HUNG_SECONDS, set_as_default=False) as client:

        def running():
            return sum(client.run(lambda dask_worker: len(dask_worker.active_keys)).values())

        wait_until(lambda: server.metric("mprk_tasks_total") and running())
        assert server.wait(server.submit(SMALL))["state"] == "done"
        assert (server.done_runs(endless), running()) == (0, 1)
        assert server.metric("mprk_tasks_in_flight") <= 2
        assert server.http.post(f"{endless}/cancel").json()["state"] == "cancelled"
        wait_until(lambda: not running())  # the run itself would take hours


def test_tls_to_an_external_scheduler(processes, tmp_path):
    security, port = Security.temporary(), free_port()
    (tmp_path / "cert.pem").write_text(security.tls_client_cert)
    (tmp_path / "key.pem").write_text(security.tls_client_key)
    settings = {"REQUIRE_ENCRYPTION": "True", "TLS__CA_FILE": "cert.pem"}
    for role in ("SCHEDULER", "WORKER", "CLIENT"):
        settings |= {f"TLS__{role}__CERT": "cert.pem", f"TLS__{role}__KEY": "key.pem"}
    tls = {f"DASK_DISTRIBUTED__COMM__{name}": value for name, value in settings.items()}
    processes.scheduler(port, "--protocol", "tls", **tls)
    processes.worker(f"tls://127.0.0.1:{port}", **tls)
    server = processes.server("--scheduler", f"tls://127.0.0.1:{port}", **tls)
    assert_same_bits(server.result(server.submit(SMALL)), compute(SMALL))
