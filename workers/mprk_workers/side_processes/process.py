"""The server's end of one side process."""

import os
import pickle
import subprocess
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import psutil

from mprk_workers.side_processes.child import send

_KILL_SECONDS = 2  # a hanging disk delays even a kill
BROKEN_PIPE = (EOFError, OSError, ValueError, pickle.UnpicklingError)
"""What `send` and `receive` raise once the process has ended, even in the middle of a message."""


class Process:
    def __init__(self, modules: Sequence[str]) -> None:
        single_threaded = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
        self._popen = subprocess.Popen(
            [sys.executable, "-P", "-m", __package__, str(os.getpid()), *modules],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ
            | single_threaded
            | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
            # Ctrl-C is for the server alone. Each system ignores the other's setting.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        self._python: psutil.Process | None = None
        self._first_memory = 0
        self.idle_since = time.monotonic()

    def wait_until_ready(self) -> None:
        self._python = psutil.Process(self.receive())
        self._first_memory = self.memory

    def send(self, message: object) -> None:
        assert self._popen.stdin
        send(self._popen.stdin, message)

    def receive(self) -> Any:
        assert self._popen.stdout
        return pickle.load(self._popen.stdout)

    @property
    def memory(self) -> int:
        """Its resident bytes."""
        with suppress(psutil.Error):
            return self._python.memory_info().rss if self._python else 0
        return 0

    @property
    def growth(self) -> int:
        return self.memory - self._first_memory

    @property
    def exit_status(self) -> int | None:
        return self._popen.poll()

    def end(self) -> None:
        """When it returns, the process has let go of its files."""
        self._popen.kill()
        with suppress(subprocess.TimeoutExpired, psutil.Error):
            self._popen.wait(_KILL_SECONDS)
            if self._python and self._python.pid != self._popen.pid:
                self._python.kill()
                self._python.wait(_KILL_SECONDS)
        for pipe in filter(None, (self._popen.stdin, self._popen.stdout)):
            with suppress(OSError):
                pipe.close()
