"""Build both images with buildah, and run the compose file's commands in containers of them.

It needs root, but neither a Docker engine nor a registry of images: Debian's own Python stands in
for the base image. The containers share one network, which has nothing but loopback.
"""

import os
import re
import secrets
import shutil
import ssl
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import httpx
import xarray as xr
import yaml

from platforms.tools import BUILD, ROOT, install_from_debian, run

FOLDER = BUILD / "images"
_STORAGE = FOLDER / "storage"  # of its own, so that the stand-in replaces nobody's real image
_BUILDAH = [
    *("buildah", "--storage-driver", os.environ.get("STORAGE_DRIVER", "overlay")),  # or vfs
    *("--root", str(_STORAGE), "--runroot", str(_STORAGE / "run")),
]
_DEBIAN = "bookworm"
_STUDY = "examples/robertson.yaml"
_URL = "http://127.0.0.1:8000"
_HUNG_SECONDS = 600


def main() -> None:
    if os.geteuid():
        sys.exit("Building the images without an engine needs root.")
    install_from_debian("buildah", "debootstrap", "docker-compose", "iproute2")
    shutil.rmtree(_STORAGE, ignore_errors=True)
    recipes = sorted(ROOT.glob("*/Dockerfile"))
    (base,) = {re.findall(r"(?m)^FROM (\S+)", path.read_text("utf-8"))[0] for path in recipes}
    _make_base(base)
    for recipe in recipes:
        options = "--layers", "--pull-never", "--isolation", "chroot", "--file", recipe
        run(*_BUILDAH, "build", *options, "--tag", recipe.parent.name, ROOT)
    # In namespaces of their own, the services reach nothing else, and end with the check.
    apart = "unshare", "--net", "--pid", "--fork", "--kill-child", "--mount-proc"
    run(*apart, sys.executable, "-c", f"import {__name__}; {__name__}.check_services()")
    shutil.rmtree(_STORAGE)  # several gigabytes


def _make_base(name: str) -> None:
    """Debian with `python` and `pip`, and with this machine's mirror, index and certificates."""
    system = FOLDER / _DEBIAN
    if not (system / "usr/local/bin/pip").exists():
        shutil.rmtree(system, ignore_errors=True)
        system.mkdir(parents=True)
        source = "--format", "$(REPO_URI)", "Origin: Debian", f"Codename: {_DEBIAN}"
        mirror = _output("apt-get", "indextargets", *source).split()[:1]
        options = "--variant=minbase", "--include=python3-venv"
        _output("debootstrap", *options, _DEBIAN, system, *mirror)
        run("chroot", system, "python3", "-m", "venv", "/usr/local")
    settings = _output(sys.executable, "-m", "pip", "config", "list")
    pip = dict(re.findall(r"(?m)^\S+\.(\S+)='(.*)'$", settings))
    shutil.copy(pip.get("cert") or ssl.get_default_verify_paths().cafile, system / "etc/pip.pem")
    index = f"index-url = {pip['index-url']}\n" if "index-url" in pip else ""
    (system / "etc/pip.conf").write_text(f"[global]\ncert = /etc/pip.pem\n{index}", "utf-8")
    container = _output(*_BUILDAH, "from", "scratch")
    _output(*_BUILDAH, "add", container, system, "/")
    run(*_BUILDAH, "config", "--env", "PATH=/usr/local/bin:/usr/sbin:/usr/bin", container)
    _output(*_BUILDAH, "commit", "--quiet", "--rm", container, name)


class Container:
    """A service of the compose file, with its image's user, its volumes and its environment."""

    def __init__(self, service: dict[str, Any], volumes: Path) -> None:
        self._service, self._options = service, ["--isolation", "chroot"]
        image = Path(service["build"]["dockerfile"]).parent.name
        hosts = "--add-host", "scheduler:127.0.0.1"
        self._name = _output(*_BUILDAH, "from", "--pull-never", *hosts, image)
        for volume in service["volumes"]:
            name, target = volume.split(":")[:2]
            if not (volumes / name).exists():  # a new volume starts as the image's folder
                files = _output(*_BUILDAH, "mount", self._name)
                run("cp", "--archive", files + target, volumes / name)
            self._options += ["--volume", f"{volumes / name}:{target}"]
        for name, value in service.get("environment", {}).items():
            self._options += ["--env", f"{name}={value}"]

    def command(self, *words: str) -> list[str]:
        """The command that runs `words` inside."""
        return [*_BUILDAH, "run", *self._options, self._name, "--", *words]

    def start(self) -> None:
        words = self._service["entrypoint"] + self._service["command"]
        self._process = subprocess.Popen(self.command(*words), stdin=subprocess.DEVNULL)

    def is_healthy(self) -> bool:
        _require(self._process.poll() is None, f"{self._name} keeps running")
        check = self.command(*self._service["healthcheck"]["test"][1:])
        return subprocess.run(check, capture_output=True).returncode == 0


def check_services() -> None:
    run("ip", "link", "set", "lo", "up")
    with tempfile.TemporaryDirectory(dir=FOLDER) as name:
        folder, token = Path(name), secrets.token_hex(24)
        shutil.copy(ROOT / "docker-compose.yml", folder)
        (folder / ".env").write_text(f"MPRK_TOKEN={token}\n", "utf-8")
        services = yaml.safe_load(_output("docker-compose", "config", cwd=folder))["services"]
        containers = {name: Container(service, folder) for name, service in services.items()}
        for container in containers.values():
            container.start()
        for container in containers.values():
            _wait_until(container.is_healthy)
            _require(_output(*container.command("id", "-u")) != "0", "the user is not root")
        _check_result(containers["api"], folder, token)
        _check_strangers(containers["worker"])
    print(
        "Both images are built. Their cluster gives the bits of `mprk run`, and refuses strangers."
    )


def _check_result(api: Container, folder: Path, token: str) -> None:
    """The download has the bits of `mprk run` in the same image."""
    for command, *options in (["submit"], ["run", "--workers", "1"]):
        words = "mprk", command, f"/src/{_STUDY}", *options, "-o", f"/data/{command}.nc"
        run(*api.command(*words), timeout=_HUNG_SECONDS)
    got, own = (xr.load_dataset(folder / "data" / name) for name in ("submit.nc", "run.nc"))
    _require(bool((got.status == 0).all()), "every run succeeds")
    xr.testing.assert_equal(got, own)
    with httpx.Client(base_url=_URL, timeout=_HUNG_SECONDS, trust_env=False) as http:
        _require(http.get("/studies").status_code == 401, "the token is needed")
        http.headers["Authorization"] = f"Bearer {token}"
        study = http.get("/studies").json()["studies"][0]["links"]["self"]
        for path in (
            "/",
            "/docs",
            "/static/vega.js",
            "/examples",
            f"{study}/plots/convergence.png",
        ):
            http.get(path).raise_for_status()


def _check_strangers(worker: Container) -> None:
    ask = 'print(*admitted("scheduler:8786", "/keys/cluster.pem"), sep=", ")'
    callers = (ROOT / "tests" / "dask_callers.py").read_text("utf-8")
    admitted = _output(*worker.command("python", "-c", f"{callers}\n{ask}"))
    _require(admitted == "the cluster's keys", f"only the cluster's keys get in, not: {admitted}")


def _wait_until(condition: Callable[[], bool]) -> None:
    deadline = time.monotonic() + _HUNG_SECONDS
    while not condition():
        _require(time.monotonic() < deadline, "every service becomes healthy")
        time.sleep(1)


def _require(holds: bool, claim: str) -> None:
    if not holds:
        sys.exit(f"Expected that {claim}.")


def _output(*command: object, cwd: Path = ROOT) -> str:
    return subprocess.check_output([str(word) for word in command], cwd=cwd, text=True).strip()
