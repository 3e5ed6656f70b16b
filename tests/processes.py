"""Real servers, schedulers and workers, on loopback."""

import os
import shutil
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import httpx
import psutil
import xarray as xr

BIN = Path(sys.executable).parent
HUNG_SECONDS = 600
"""The one time limit of the tests. It only ends a test that would otherwise never end."""


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def wait_until(condition, seconds=HUNG_SECONDS):
    deadline = time.monotonic() + seconds
    while True:
        with suppress(httpx.TransportError):
            if found := condition():
                return found
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.03)


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def children_running(module, parent):
    """At any depth, since on Windows launchers stand between a command and its Python."""
    found = []
    for child in parent.children(recursive=True):
        with suppress(psutil.NoSuchProcess):
            if module in child.cmdline():
                found.append(child)
    return found


def mprk(*arguments, cwd=None, **environment):
    command = [BIN / "mprk", *map(str, arguments)]
    options = {"capture_output": True, "encoding": "utf-8", "timeout": HUNG_SECONDS}
    return subprocess.run(command, cwd=cwd, env=os.environ | environment, **options)


def notices(done):
    """Its standard error, less the line that only a slow start brings."""
    return done.stderr.replace("Waiting for workers.\n", "")


def skip(reason):
    """Skip the test. In CI it fails instead, unless the job says that it lacks some tools."""
    import pytest  # the benchmarks run without it

    forbidden = os.environ.get("CI") and not os.environ.get("MPRK_TESTS_MAY_SKIP")
    (pytest.fail if forbidden else pytest.skip)(reason)


def must_work(*command):
    """For what needs Linux and privileges. If it fails, the test is skipped."""
    if sys.platform != "linux":
        skip(f"needs Linux, for `{command[0]}`")
    try:
        done = subprocess.run(list(map(str, command)), capture_output=True, text=True)
        cause = done.returncode and (done.stderr.strip() or "it failed")
    except OSError as error:
        cause = error.strerror
    if cause:
        skip(f"needs `{' '.join(map(str, command))}`: {cause}")


def need_signals():
    if os.name != "posix":
        skip("needs POSIX signals")


class _Process(psutil.Popen):
    """On Windows a signal would kill it or reach only its launcher, so the test is skipped."""

    def suspend(self):
        need_signals()
        super().suspend()

    def send_signal(self, signal):
        need_signals()
        super().send_signal(signal)

    def terminate(self):
        need_signals()
        super().terminate()


class SmallDisk:
    """A file system of its own, in memory, which another program can fill."""

    def __init__(self, folder, megabytes):
        self.folder, self._size = folder, megabytes

    def __enter__(self):
        self.folder.mkdir()
        must_work("mount", "-t", "tmpfs", "-o", f"size={self._size}m", "tmpfs", self.folder)
        return self

    def __exit__(self, *error):
        subprocess.run(["umount", "--lazy", self.folder], check=True)

    def fill(self, leaving=0):
        assert self.folder.is_mount()
        with suppress(OSError), (self.folder / "filler").open("ab", buffering=0) as file:
            while (spare := shutil.disk_usage(self.folder).free - leaving) > 0:
                file.write(bytes(spare))

    def empty(self):
        (self.folder / "filler").unlink()


class Gate:
    """Holds back the runs of workers that have its `environment`, until the test lets them pass.

    So a study is still under way when the test needs that, however fast the machine is.
    """

    def __init__(self, folder):
        folder.mkdir()
        self._open, self._ticket = folder / "open", folder / "ticket"
        preload = [str(Path(__file__).with_name("gate_preload.py"))]
        self.environment = {
            "DASK_DISTRIBUTED__WORKER__PRELOAD": repr(preload),
            "GATE_FOLDER": str(folder),
        }

    def open(self):
        self._open.touch()

    def close(self):
        self._open.unlink()

    def pass_until(self, condition):
        """Let single tasks pass until it holds. Only those already on workers can overshoot."""
        wait_until(lambda: condition() or self._ticket.touch())
        self._ticket.unlink(missing_ok=True)


class Processes:
    """Ends everything that it started."""

    def __init__(self, folder):
        self.folder, self._started = folder, []

    def __enter__(self):
        return self

    def __exit__(self, *error):
        for process in self._started:
            with suppress(psutil.NoSuchProcess):
                for member in [process, *process.children(recursive=True)]:
                    with suppress(psutil.NoSuchProcess):  # it has followed its parent
                        member.kill()
            process.wait()

    def start(self, program, *arguments, within=(), **environment):
        """`within` is a command that runs it, such as one that enters a namespace."""
        log = self.folder / f"{len(self._started)}.log"
        with log.open("w") as file:
            process = _Process(
                [*within, BIN / program, *map(str, arguments)],
                cwd=self.folder,
                env=os.environ | environment,
                stdout=file,
                stderr=subprocess.STDOUT,
            )
        process.log = log
        self._started.append(process)
        return process

    def server(self, *arguments, port=None, **environment):
        port = port or free_port()
        process = self.start("mprk", "serve", "--port", port, *arguments, **environment)
        return Server(process, port, environment.get("MPRK_TOKEN"))

    def scheduler(self, port, *arguments, **environment):
        where = "--host", "127.0.0.1", "--port", port, "--dashboard-address", "127.0.0.1:0"
        return self.start("dask", "scheduler", *where, "--no-dashboard", *arguments, **environment)

    def worker(self, address, *arguments, nanny=False, threads=1, **environment):
        where = "--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"
        options = "--nthreads", threads, "--nanny" if nanny else "--no-nanny", *where, *arguments
        return self.start("dask", "worker", address, *options, **environment)


class Server:
    def __init__(self, process, port, token=None):
        self.process, self.port, self.url = process, port, f"http://127.0.0.1:{port}"
        headers = {"Authorization": f"Bearer {token}".encode()} if token else {}
        self.http = httpx.Client(base_url=self.url, headers=headers, timeout=HUNG_SECONDS)
        wait_until(lambda: process.poll() is not None or self.http.get("/health"))
        assert process.poll() is None, process.log.read_text()

    def workers(self):
        """Its local dask workers."""
        return self._children("mprk_workers.clusters.local_worker")

    def side_processes(self):
        return self._children("mprk_workers.side_processes")

    def _children(self, module):
        return children_running(module, self.process)

    def wait_for_workers(self, count):
        wait_until(lambda: self.health()["workers"] == count)

    def submit(self, study):
        reply = self.http.post("/studies", json=study)
        assert reply.status_code == 201, reply.text
        return reply.headers["Location"]

    def health(self):
        return self.http.get("/health").json()

    def status(self, study):
        return self.http.get(study).json()

    def done_runs(self, study):
        return self.status(study)["progress"]["done"]

    def under_way(self, study, gate, beyond=0):
        """Let the study get past this many runs, but not to its end. Gives the runs done."""
        gate.pass_until(lambda: self.done_runs(study) > beyond)
        assert self.status(study)["state"] == "running"
        return self.done_runs(study)

    def wait_for_message(self, study, part):
        wait_until(lambda: part in self.status(study)["message"])

    def wait(self, study):
        ended = ("done", "failed", "cancelled")
        return wait_until(lambda: (s := self.status(study))["state"] in ended and s)

    def result(self, study, **selectors):
        if not selectors.get("partial"):
            assert self.wait(study)["state"] == "done", self.status(study)
        reply = self.http.get(f"{study}/result.nc", params=selectors)
        assert reply.status_code == 200, reply.text
        path = self.process.log.with_suffix(".nc")
        path.write_bytes(reply.content)
        return xr.load_dataset(path)

    def metric(self, name):
        lines = self.http.get("/metrics").text.splitlines()
        return next(float(line.split()[-1]) for line in lines if line.startswith(f"{name} "))
