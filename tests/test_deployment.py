"""The compose file and the wheel. Its commands run as processes; `platforms` builds the images."""

import os
import re
import shutil
import subprocess
import sys
import zipfile
from importlib.metadata import requires

import pytest
import yaml

from tests.dask_callers import admitted
from tests.helpers import ROOT, SMALL, assert_same_bits, compute, need
from tests.processes import BIN, Server, free_port, wait_until


@pytest.fixture(scope="module")
def services(tmp_path_factory):
    """With the .env file that the docs say to make, and one limit added to it."""
    folder = tmp_path_factory.mktemp("compose")
    for name in ("docker-compose.yml", ".env.example"):
        shutil.copy(ROOT / name, folder)
    shutil.copy(folder / ".env.example", folder / ".env")
    command = [need("docker-compose"), "config"]
    assert b"MPRK_TOKEN" in subprocess.run(command, cwd=folder, capture_output=True).stderr
    page = (ROOT / "docs" / "deployment.md").read_text(encoding="utf-8")
    setup = re.search(r"```sh\n([^`]*)docker compose up", page)[1]
    shown = subprocess.check_output(["bash", "-e", "-c", setup], cwd=folder, text=True)
    with (folder / ".env").open("a") as file:
        file.write("MPRK_MAX_RUNS=5\n")
    found = yaml.safe_load(subprocess.check_output(command, cwd=folder))["services"]
    token = found["api"]["environment"]["MPRK_TOKEN"]
    assert (len(token), token in shown) == (48, True)
    return found


def test_the_services_are_contained_and_alike(services):
    assert [name for name, service in services.items() if "ports" in service] == ["api"]
    assert "127.0.0.1" in str(services["api"]["ports"])
    assert "/data" in str(services["api"]["volumes"])
    assert all("keys:/keys" in str(service["volumes"]) for service in services.values())
    assert all(service["restart"] == "unless-stopped" for service in services.values())
    recipes = [(ROOT / service["build"]["dockerfile"]).read_text() for service in services.values()]
    assert len({tuple(re.findall(r"FROM .*|pip install .*/src\S*", text)) for text in recipes}) == 1
    assert all("\nUSER mprk\n" in text and "constraints.txt" in text for text in recipes)
    pinned = {
        line.split("==")[0].lower().replace("_", "-")
        for line in (ROOT / "constraints.txt").read_text().split()
    }
    needed = {re.split("[<>=]", r)[0].lower() for r in requires("mprk-service") if "extra" not in r}
    assert needed <= pinned


def test_the_compose_commands_and_health_checks_work(services, processes, tmp_path):
    # What containers would keep apart: addresses, ports and the volume.
    ports = {str(port): str(free_port()) for port in (8000, 8786, 8787, 8788)}
    local = ports | {
        "0.0.0.0": "127.0.0.1",
        "//scheduler": "//127.0.0.1",
        "/data": str(tmp_path / "volume"),
        "/keys": str(tmp_path),
    }

    def here(words):
        return [re.sub("|".join(map(re.escape, local)), lambda m: local[m[0]], w) for w in words]

    checks = [here(service["healthcheck"]["test"][1:]) for service in services.values()]

    def healthy():
        return [
            subprocess.run([BIN / c[0], *c[1:]], capture_output=True).returncode == 0
            for c in checks
        ]

    assert not any(healthy())
    started = {
        name: processes.start(
            *here(service["entrypoint"] + service["command"]),
            PATH=f"{BIN}{os.pathsep}{os.environ['PATH']}",
            **service.get("environment", {}),
        )
        for name, service in services.items()
    }
    token = services["api"]["environment"]["MPRK_TOKEN"]
    server = Server(started["api"], int(ports["8000"]), token)
    assert (
        "MPRK_MAX_RUNS" in server.http.post("/studies", json=SMALL | {"steps": [*range(1, 7)]}).text
    )
    assert_same_bits(server.result(server.submit(SMALL)), compute(SMALL))
    assert wait_until(lambda: all(healthy()))

    keys = tmp_path / "cluster.pem"
    assert (keys.stat().st_mode & 0o777, list(tmp_path.glob("tmp*"))) == (0o600, [])
    for name in ("scheduler", "worker"):
        listening = {c.laddr.port for c in started[name].net_connections() if c.status == "LISTEN"}
        (port,) = listening - {int(ports["8787"]), int(ports["8788"])}
        assert admitted(f"127.0.0.1:{port}", str(keys)) == ["the cluster's keys"]


def test_a_wheel_holds_all_that_it_needs(processes, tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    assert len(list(tmp_path.glob("site/*/py.typed"))) == 3
    installed = {"PYTHONPATH": str(tmp_path / "site")}
    where = [sys.executable, "-c", "import mprk_api; print(mprk_api.__file__)"]
    assert str(tmp_path) in subprocess.check_output(
        where, cwd=tmp_path, env=os.environ | installed, text=True
    )
    server = processes.server("--workers", 1, **installed)
    for path in ("/", "/static/main.js", "/static/vega.js", "/study.schema.json"):
        assert server.http.get(path).status_code == 200
    example = server.http.get("/examples").json()["robertson"]
    assert (
        server.wait(server.http.post("/studies", content=example).headers["Location"])["state"]
        == "done"
    )
