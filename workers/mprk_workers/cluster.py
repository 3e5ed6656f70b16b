"""Where the workers come from: this machine, a scheduler's address, or the caller's own client."""

import logging
import os
import subprocess
import sys
import tempfile
from contextlib import suppress
from typing import Any

import dask.config
import dask.system
from distributed import Client, LocalCluster
from distributed.comm.addressing import parse_address, resolve_address

from mprk_service.errors import Fault, InputError, ServiceError

_CONNECT_SECONDS = 3
_MOST_FALSE_STARTS = 5
LOCAL_SETTINGS = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.scheduler.work-stealing": False,
    "distributed.scheduler.active-memory-manager.start": False,
}
"""dask's self-monitoring would take a few percent of the cores that the runs need."""


class Cluster:
    description = "the cluster"

    def connect(self) -> Client:
        """Raises OSError if it may work later, and ServiceError if it never will."""
        raise NotImplementedError

    def disconnect(self, client: Client) -> None:
        with suppress(Exception):  # the scheduler may be gone
            client.close(timeout=2)

    def tend(self, workers: int) -> None:
        """Called regularly, with the number of workers that the scheduler knows."""

    def close(self) -> None:
        """Stop whatever was started."""


class Borrowed(Cluster):
    def __init__(self, client: Client) -> None:
        self._client = client

    def connect(self) -> Client:
        if self._client.status == "connecting":
            raise OSError("the client is reconnecting")
        if self._client.status != "running":
            raise ServiceError("the dask client is closed.")
        return self._client

    def disconnect(self, client: Client) -> None:
        """It stays open for its owner."""


class Remote(Cluster):
    """dask's own configuration supplies the certificates for a tls:// address."""

    def __init__(self, address: str) -> None:
        try:
            if parse_address(address)[0] in ("tcp", "tls"):
                with suppress(OSError):  # the name may resolve later
                    resolve_address(address)
        except ValueError as error:
            raise InputError(Fault("scheduler", f"{error}. Give tcp://HOST:PORT.")) from None
        self._address, self.description = address, f"the scheduler at {address}"

    def connect(self) -> Client:
        try:
            return Client(self._address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (ValueError, TypeError, RuntimeError) as error:
            raise OSError(str(error)) from error


class Local(Cluster):
    """A scheduler in this process, and workers as plain subprocesses, all on loopback.

    dask's own LocalCluster starts workers with multiprocessing, which runs the caller's script
    again unless that has a `__main__` guard.
    """

    description = "the local scheduler"

    def __init__(self, workers: int | None) -> None:
        if workers is not None and workers < 1:
            raise InputError(Fault("workers", f"must be at least 1, but is {workers}."))
        self._scratch = tempfile.TemporaryDirectory(prefix="mprk-", ignore_cleanup_errors=True)
        self._processes = [self._start() for _ in range(workers or dask.system.CPU_COUNT)]
        self._scheduler: Any = None
        self._false_starts = 0

    def connect(self) -> Client:
        if self._scheduler is None:
            with dask.config.set(LOCAL_SETTINGS):
                self._scheduler = LocalCluster(
                    n_workers=0,
                    host="127.0.0.1",
                    scheduler_port=0,
                    dashboard_address="127.0.0.1:0",
                    scheduler_kwargs={"dashboard": False},
                    silence_logs=logging.CRITICAL,
                )
            for process in self._processes:
                self._introduce(process)
        return Client(self._scheduler.scheduler_address, set_as_default=False)

    def tend(self, workers: int) -> None:
        self._false_starts *= not workers
        for i, process in enumerate(self._processes):
            if process.poll() is not None:
                self._false_starts += 1
                if self._false_starts > _MOST_FALSE_STARTS * len(self._processes):
                    self._false_starts = 0
                    raise ServiceError(
                        f"local workers keep exiting, with status {process.returncode}."
                    )
                self._stop(process)
                self._processes[i] = self._start()
                self._introduce(self._processes[i])

    def close(self) -> None:
        for process in self._processes:
            self._stop(process)
        if self._scheduler is not None:
            self._scheduler.close()
        self._scratch.cleanup()

    def _start(self) -> subprocess.Popen[bytes]:
        single_threaded = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
        return subprocess.Popen(
            [sys.executable, "-P", "-m", "mprk_workers.local_worker", self._scratch.name],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            bufsize=0,
            env=os.environ
            | single_threaded
            | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
            # Ctrl-C is for the parent alone. Each system ignores the other's setting.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )

    def _introduce(self, process: subprocess.Popen[bytes]) -> None:
        assert process.stdin
        with suppress(OSError):  # it has died, and `tend` will replace it
            process.stdin.write(f"{self._scheduler.scheduler_address}\n".encode())

    def _stop(self, process: subprocess.Popen[bytes]) -> None:
        assert process.stdin
        process.kill()
        process.wait()
        process.stdin.close()


def choose_cluster(
    scheduler: str | None, workers: int | None, client: Client | None = None
) -> Cluster:
    given = {"client": client, "scheduler": scheduler, "workers": workers}
    named = [name for name, value in given.items() if value is not None]
    if len(named) > 1:
        raise InputError(Fault(named[1], f"give either {named[0]} or {named[1]}, not both."))
    if client is not None:
        return Borrowed(client)
    return Local(workers) if scheduler is None else Remote(scheduler)
