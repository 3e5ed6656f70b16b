"""The token, other origins, and the limits that only a server has."""

import httpx
import pytest

import mprk_service
from tests.helpers import ENDLESS, EXAMPLES, SMALL
from tests.processes import Processes, free_port, mprk

TOKEN = "correct-horse"


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    limits = {"MPRK_MAX_QUEUE": "2", "MPRK_MAX_CSV_RUNS": "1", "MPRK_MAX_JSON_RUNS": "1"}
    with Processes(tmp_path_factory.mktemp("guarded")) as started:
        yield started.server("--workers", 1, MPRK_TOKEN=TOKEN, **limits)


def test_every_route_but_health_and_the_page_needs_the_token(guarded):
    paths = guarded.http.get("/openapi.json").json()["paths"]
    routes = [(method, path) for path in paths for method in paths[path] if path != "/health"]
    assert len(routes) > 15
    for given in ({}, {"Authorization": "Bearer wrong"}, {"Authorization": "Bearer ä".encode()}):
        with httpx.Client(base_url=guarded.url, headers=given) as stranger:
            for method, path in [*routes, ("get", "/openapi.json")]:
                reply = stranger.request(method, path)
                assert (reply.status_code, reply.headers["WWW-Authenticate"]) == (401, "Bearer")
            for path in ("/", "/docs", "/health", "/static/main.js"):
                assert stranger.get(path).status_code == 200
            assert stranger.get("/static/%2e%2e/cli.py").status_code == 404


def test_the_client_and_the_command_send_it(guarded, tmp_path):
    assert mprk_service.Client(guarded.url, TOKEN).submit(SMALL).result().status.size == 2
    command = "submit", EXAMPLES / "robertson.yaml", "--url", guarded.url
    refused = mprk(*command, cwd=tmp_path)
    assert (refused.returncode, "MPRK_TOKEN" in refused.stderr) == (1, True)
    assert "MPRK43I(1, 0.5)" in mprk(*command, cwd=tmp_path, MPRK_TOKEN=TOKEN).stdout
    assert (tmp_path / "robertson.nc").exists()


def test_limits_on_replies_and_on_the_queue(guarded):
    guarded.wait(study := guarded.submit(SMALL))
    for kind in ("csv", "json"):
        assert (
            f"MPRK_MAX_{kind.upper()}_RUNS"
            in guarded.http.get(f"{study}/result.{kind}").json()["detail"]
        )
        assert guarded.http.get(f"{study}/result.{kind}?steps=4").status_code == 200
    waiting = [guarded.submit(ENDLESS) for _ in range(2)]
    full = guarded.http.post("/studies", json=SMALL)
    assert (full.status_code, full.json()["errors"][0]["limit"]) == (429, "MPRK_MAX_QUEUE")
    for each in waiting:
        guarded.http.delete(each)
    assert guarded.wait(guarded.submit(SMALL))["state"] == "done"


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "https://other.example"},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1:1"},
        {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "image"},
        {"Host": "rebound.example", "Origin": "http://rebound.example"},
    ],
)
def test_other_origins_can_neither_submit_nor_read(server, headers):
    assert server.http.post("/studies", json=SMALL, headers=headers).status_code == 403
    reply = server.http.get("/studies", headers=headers)
    assert (reply.status_code, reply.headers.get("Access-Control-Allow-Origin")) == (403, None)


def test_the_own_origin_can(server):
    assert server.http.post(
        "/studies?dry_run=1", json=SMALL, headers={"Origin": server.url}
    ).is_success


def test_loopback_unless_asked(server, tmp_path):
    family = (server.process, *server.process.children())
    listening = {c.laddr.ip for p in family for c in p.net_connections() if c.status == "LISTEN"}
    assert listening == {"127.0.0.1"}
    refused = mprk("serve", "--host", "0.0.0.0", "--port", free_port(), cwd=tmp_path)
    assert (refused.returncode, "--no-token" in refused.stderr) == (2, True)
    assert not list(tmp_path.iterdir())
