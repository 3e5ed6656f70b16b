"""The server's end of one side process."""

import pickle
import subprocess
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import psutil

from mprk_workers import child_processes
from mprk_workers.side_processes.child import send

BROKEN_PIPE = (EOFError, OSError, ValueError, pickle.UnpicklingError)
"""What `send` and `receive` raise once the process has ended, even in the middle of a message."""


class Process:
    def __init__(self, modules: Sequence[str]) -> None:
        self._popen = child_processes.start(__package__, *modules, stdout=subprocess.PIPE)
        self._python: psutil.Process | None = None
        self._first_memory = 0
        self.idle_since = time.monotonic()

    def wait_until_ready(self) -> None:
        self.receive()
        self._python = psutil.Process(self._popen.pid)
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
        child_processes.end(self._popen)
