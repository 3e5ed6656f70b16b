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

PROGRESS_METRIC = "mprk"
"""In a heartbeat's metrics: the tasks ended so far, and each running task's processor time."""
_SETTING = "MPRK_STALL_SECONDS"
_DEFAULT_STALL_SECONDS = 10  # a false alarm costs only a copy of a task
_LEAST_STALL_SECONDS = 2  # dask's heartbeats are half a second apart, or more
_FRESH_SHARE = 0.1  # of its time limit; a task that starts within it has had all that a job gives
_DEADLINE_SLACK = 2  # seconds; a batch system counts whole ones


def stall_seconds_setting() -> float:
    """How long a worker may stand still before others take over."""
    try:
        seconds = float(os.environ.get(_SETTING) or _DEFAULT_STALL_SECONDS)
    except ValueError:
        seconds = math.nan
    if not seconds >= _LEAST_STALL_SECONDS:
        message = f"must be a number of seconds, at least {_LEAST_STALL_SECONDS}."
        raise InputError(Fault(_SETTING, message))
    return seconds


class StallTimer:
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
    """What the service knows of one dask worker."""

    address: str
    threads: int
    stall_seconds: float
    """Seconds for which it may stand still."""
    name: str = ""
    software_fault: str | None = None
    """What is wrong with its software: empty if nothing is, and None until it has answered."""
    load: int = 0
    """How many tasks it has been sent. A long one counts as several."""
    tasks_sent: int = 0
    reserved: bool = False
    """It is retrying a task alone, and gets no other."""
    prepared_at: float = math.inf
    time_limit: float = math.inf
    """The seconds that a batch system gives its job, which ends at `deadline` or soon after."""
    deadline: float = math.inf
    left_cleanly: bool = False
    status: str = "running"
    silence: StallTimer = field(default_factory=StallTimer)
    idleness: StallTimer = field(default_factory=StallTimer)
    """For how long none of its tasks has made progress, counting those that it does not start."""
    _tasks: dict[str, StallTimer] = field(default_factory=dict)
    _heartbeat: object = None

    def observe(self, report: Mapping[str, Any], sign_of_life: object, interval: float) -> None:
        """Take in the scheduler's report on it. Heartbeats are due every `interval` seconds."""
        self.status, heartbeat = report["status"], report["last_seen"]
        self.silence.observe((heartbeat, sign_of_life), interval)
        if heartbeat == self._heartbeat:
            return
        self._heartbeat = heartbeat
        ended, task_times = report["metrics"].get(PROGRESS_METRIC, (0, {}))
        awaited = self.load or task_times or self.software_fault is None
        self.idleness.observe((ended, task_times) if awaited else heartbeat, interval)
        self._tasks = {key: self._tasks.get(key) or StallTimer() for key in task_times}
        for key, seconds in task_times.items():
            self._tasks[key].observe(seconds, interval)

    @property
    def silent(self) -> bool:
        return self.silence.seconds > self.stall_seconds

    @property
    def stuck(self) -> bool:
        return self.idleness.seconds > self.stall_seconds

    @property
    def stall_cause(self) -> str:
        if self.silent:
            return "does not answer (it may be frozen, swapping or cut off)"
        if self.status == "paused":
            return "has been paused by dask for lack of memory"
        return "makes no progress on its tasks" if self.stuck else ""

    @property
    def takes_work(self) -> bool:
        return self.software_fault == "" and self.status == "running" and not self.stall_cause

    @property
    def out_of_time(self) -> bool:
        """Whether its time limit is reached. If it goes before that, it was preempted."""
        return time.monotonic() > self.deadline - _DEADLINE_SLACK

    def was_fresh(self, at: float) -> bool:
        """Whether it had nearly all of its time before it, by `time.monotonic`."""
        return at - self.prepared_at < _FRESH_SHARE * self.time_limit

    @property
    def exclusion_message(self) -> str:
        cause = self.software_fault or self.stall_cause
        return f"The worker {self.address} {cause}, and gets no work." if cause else ""

    def is_stalled_on(self, key: str) -> bool:
        """Whether the task with this dask key makes no progress here."""
        task = self._tasks.get(key)
        return bool(self.stall_cause) or (task is not None and task.seconds > self.stall_seconds)
