"""Tell a worker that has stalled from one that is only slow, or deep in a long task.

No task has a deadline. A worker is *silent* when its heartbeats stop, and a task is *stuck* when
heartbeats come but show that its thread gets no processor time. Either is only a suspicion: it
earns the task a copy on another worker, and passes as soon as the worker moves again.
"""

import math
import os
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from mprk_service.errors import Fault, InputError
from mprk_workers.dispatch.worker_entry import EFFORT

_SETTING = "MPRK_STALL_SECONDS"


def stall_seconds() -> float:
    """How long a worker may stand still before others take over."""
    try:
        seconds = float(os.environ.get(_SETTING) or 10)
    except ValueError:
        seconds = math.nan
    if not seconds >= 2:
        raise InputError(Fault(_SETTING, "must be a number of seconds, at least 2."))
    return seconds


class Stillness:
    """For how long a value has been seen not to change."""

    def __init__(self) -> None:
        self.seconds, self._value, self._seen = 0.0, object(), 0.0

    def observe(self, value: object, interval: float) -> None:
        """A longer gap than twice `interval` does not count: the observer itself was held up."""
        now = time.monotonic()
        gap = min(now - self._seen, 2 * interval)
        self.seconds = self.seconds + gap if value == self._value else 0.0
        self._value, self._seen = value, now


@dataclass(eq=False)
class Worker:
    address: str
    threads: int
    patience: float
    """Seconds for which it may stand still."""
    name: str = ""
    unfit: str | None = None
    """What is wrong with its software. None until it has answered."""
    load: int = 0
    """The weights of the tasks that it has been sent."""
    reserved: bool = False
    """A suspect task has it to itself."""
    left_in_order: bool = False
    status: str = "running"
    silence: Stillness = field(default_factory=Stillness)
    idleness: Stillness = field(default_factory=Stillness)
    """Of all its tasks together, including those that it does not start."""
    _tasks: dict[str, Stillness] = field(default_factory=dict)
    _heartbeat: object = None

    def observe(self, report: Mapping[str, Any], pulse: object, interval: float) -> None:
        """`report` is the scheduler's. `pulse` is any other sign of life, such as used time."""
        self.status, heartbeat = report["status"], report["last_seen"]
        self.silence.observe((heartbeat, pulse), interval)
        if heartbeat == self._heartbeat:
            return
        self._heartbeat = heartbeat
        ended, efforts = report["metrics"].get(EFFORT, (0, {}))
        awaited = self.load or efforts or self.unfit is None
        self.idleness.observe((ended, efforts) if awaited else heartbeat, interval)
        self._tasks = {key: self._tasks.get(key) or Stillness() for key in efforts}
        for key, effort in efforts.items():
            self._tasks[key].observe(effort, interval)

    @property
    def silent(self) -> bool:
        return self.silence.seconds > self.patience

    @property
    def stuck(self) -> bool:
        return self.idleness.seconds > self.patience

    @property
    def ailment(self) -> str:
        if self.silent:
            return "does not answer (it may be frozen, swapping or cut off)"
        if self.status == "paused":
            return "has been paused by dask for lack of memory"
        return "makes no progress on its tasks" if self.stuck else ""

    @property
    def takes_work(self) -> bool:
        return self.unfit == "" and self.status == "running" and not self.ailment

    @property
    def complaint(self) -> str:
        cause = self.unfit or self.ailment
        return cause and f"The worker {self.address} {cause}, and gets no work."

    def holds_up(self, key: str) -> bool:
        task = self._tasks.get(key)
        return bool(self.ailment) or (task is not None and task.seconds > self.patience)
