"""A request that takes long holds up nobody, and ends when it is no longer wanted.

The server's side processes are suspended, so that whatever they are given takes for ever.
"""

import http.client
import json
import os
from contextlib import ExitStack, closing, suppress

import psutil
import pytest

from tests.helpers import SMALL, assert_same_bits, sweep
from tests.processes import HUNG_SECONDS, Processes, is_gone, wait_until
from tests.service.schemes.own_families import MINE

OWN = SMALL | {"schemes": [MINE]}


@pytest.fixture(scope="module")
def own_server(tmp_path_factory):
    """It has one side process at a time, so that a test knows which one is given a request."""
    with Processes(tmp_path_factory.mktemp("server")) as started:
        server = started.server("--workers", 1, MPRK_MAX_SIDE_PROCESSES="1")
        yield server
        assert "Traceback" not in server.process.log.read_text()


def finished(server, study=SMALL):
    address = server.submit(study)
    assert server.wait(address)["state"] == "done"
    return address


def suspend(server):
    assert server.http.post("/studies?dry_run=true", json=SMALL).is_success
    (process,) = server.side_processes()
    process.suspend()
    return process


def ask(server, path, body=None):
    """Send a request without waiting for its reply."""
    connection = http.client.HTTPConnection("127.0.0.1", server.port, timeout=HUNG_SECONDS)
    connection.request("POST" if body else "GET", path, body)
    return closing(connection)


def wait_for_requests(server, computing, waiting=0):
    names = "mprk_requests_computing", "mprk_requests_waiting"
    wait_until(lambda: tuple(map(server.metric, names)) == (computing, waiting))


def test_long_requests_hold_up_no_download_and_end_when_their_callers_leave(own_server):
    server, body = own_server, json.dumps(SMALL)
    study, other = finished(server), finished(server)
    of_result = "trajectory?steps=4", "trajectory.csv", "plots/trajectory.png", "export.c"
    of_result += "ranking", "answer", "choices", "result.tex", "outline"
    requests = [(f"{study}/{path}", None) for path in of_result]
    requests += [(path, body) for path in ("/studies", "/studies?dry_run=true", "/outline")]
    process = suspend(server)
    with ExitStack() as connections:
        for request in requests:
            connections.enter_context(ask(server, *request))
        wait_for_requests(server, 1, len(requests) - 1)
        assert server.status(other)["state"] == "done"
        for name in ("result.nc", "result.nc?steps=4", "result.csv", "result.json?scheme=MPE"):
            assert server.http.get(f"{other}/{name}").is_success
        assert not server.health()["ready"]
    wait_until(lambda: is_gone(process))
    wait_for_requests(server, 0)
    assert server.health()["ready"]
    assert server.http.get("/studies").json()["studies"][0]["links"]["self"] == other
    assert server.http.get(f"{study}/ranking").is_success


def test_deleting_a_study_ends_its_requests(own_server):
    study = finished(server := own_server)
    process = suspend(server)
    with ask(server, f"{study}/ranking") as running, ask(server, f"{study}/export.c") as waiting:
        wait_for_requests(server, 1, 1)
        assert server.http.delete(study).status_code == 204
        assert is_gone(process)
        assert [c.getresponse().status for c in (running, waiting)] == [404, 404]


def test_a_large_result_is_converted_in_a_side_process(own_server):
    study = finished(server := own_server, sweep(50_000, 1))
    whole = server.result(study)
    query = {"scheme": "MPRK43I(2, 0.55)"}
    assert server.result(study, **query).error.item() == whole.error.values[0, -1, 0]
    assert len(server.http.get(f"{study}/result.csv", params=query).text.splitlines()) == 2
    assert server.http.get(f"{study}/result.csv?scheme=MPE").status_code == 422

    (process,) = server.side_processes()
    with ask(server, f"{study}/result.csv") as download:
        assert download.getresponse().read(7) == b"problem"
        process.suspend()
        assert server.metric("mprk_requests_computing") == 1
    wait_until(lambda: is_gone(process))

    process = suspend(server)
    with ask(server, f"{study}/result.nc?steps=1"):
        wait_for_requests(server, 1)
        assert server.http.get(f"{study}/result.nc").is_success
    wait_until(lambda: is_gone(process))
    scratch = server.process.log.parent / "mprk-data" / "scratch"
    wait_until(lambda: not list(scratch.iterdir()))


def test_own_families_are_verified_in_a_side_process(processes, gate):
    """And their results written. That holds up no other study, and survives a crash or damage."""
    arguments, settings = ("--workers", 1), gate.environment | {"MPRK_MAX_SIDE_PROCESSES": "1"}
    server = processes.server(*arguments, **settings)
    crashing, deleted, plain = map(server.submit, (OWN, OWN, SMALL))
    wait_until(lambda: all(server.status(s)["started"] for s in (deleted, crashing)))
    process = suspend(server)
    gate.open()
    assert server.wait(plain)["state"] == "done"
    wait_for_requests(server, 1, 1)
    assert server.http.delete(deleted).status_code == 204
    wait_until(lambda: server.metric("mprk_requests_waiting") == 0)
    with suppress(psutil.NoSuchProcess):  # unless it was the deleted study's
        process.kill()
    sound = server.result(crashing)
    assert sound.order.values.tolist() == [2]

    gate.close()
    damaged = server.submit(OWN)
    wait_until(lambda: server.status(damaged)["started"])
    process = suspend(server)
    gate.open()
    wait_for_requests(server, 1)
    with (processes.folder / "mprk-data" / damaged[1:] / "checkpoint").open("r+b") as file:
        file.seek(-4, os.SEEK_END)
        file.write(b"lost")
    process.resume()
    assert_same_bits(server.result(damaged), sound)
    assert "damaged batches" in server.process.log.read_text()
    assert "Traceback" not in server.process.log.read_text()


def test_a_crash_is_told(own_server):
    study = finished(server := own_server)
    process = suspend(server)
    with ask(server, f"{study}/ranking") as connection:
        wait_for_requests(server, 1)
        process.kill()
        reply = connection.getresponse()
        assert (reply.status, b"process ended" in reply.read()) == (503, True)
