"""Hands calls to side processes, and starts and ends those as they are needed.

Starting one takes a second or two, so quick calls take turns in the same process, whose caches are
warm. Only long calls make others start.
"""

import logging
import math
import threading
import time
from collections import Counter
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import psutil

from mprk_service.errors import InputError, ServiceError
from mprk_service.limits import Limits
from mprk_workers.side_processes.child import Reply
from mprk_workers.side_processes.process import BROKEN_PIPE, Process

log = logging.getLogger(__name__)
T = TypeVar("T")
_CHECK_SECONDS = 0.1
_LONG_SECONDS = 0.5  # a call that runs or waits longer is worth another process
_GRACE_SECONDS = 1.0  # for an abandoned call: to let it finish is cheaper than a new process
_UNREAD_SECONDS = 30  # after which a paused download gives way to calls that find no room
_MOST_STARTING = 2  # at once; more would only slow each other down
_KEPT_IDLE, _IDLE_SECONDS = 2, 60  # any others end after so long
_MOST_GROWTH = 200 * 2**20  # bytes; a process that keeps more after a call is replaced
_STOPPING, _ABANDONED = "The server is stopping.", "The caller has left."


class EndedError(ServiceError):
    """A call has no reply, since its process was ended, has died or could not start."""


class AbandonedError(EndedError):
    """Nobody wanted the reply any more."""


@dataclass(eq=False)
class Call:
    """One use of a side process. Its `owner`, such as a study's id, shares the pool with others."""

    owner: str
    since: float = field(default_factory=time.monotonic)
    """When it began to wait, and later when it began to run."""
    unread_since: float = math.inf
    """Since when its reader has not come back for the next piece."""
    abandoned: bool = False
    error: BaseException | None = None
    """Why the pool has ended it."""
    has_turn: threading.Event = field(default_factory=threading.Event)


class SideProcesses:
    """Any thread may use it. `modules` are imported by each process before it takes a call."""

    def __init__(self, limits: Limits, modules: Sequence[str] = ()) -> None:
        self._limits, self._modules = limits, modules
        self._lock, self._closing = threading.RLock(), threading.Event()
        self._starting: set[Process] = set()
        self._idle: list[Process] = []
        self._busy: dict[Call, Process] = {}
        self._waiting: list[Call] = []
        self._start_failed = False
        self._start_if_needed()
        threading.Thread(target=self._watch, name="mprk-side-processes", daemon=True).start()

    @property
    def busy(self) -> int:
        return len(self._busy)

    @property
    def waiting(self) -> int:
        return len(self._waiting)

    @property
    def is_full(self) -> bool:
        """Whether a call of a new owner would have to wait for the end of another."""
        return not self._left

    @property
    def _left(self) -> int:
        return max(1, self._limits.side_processes) - self.busy

    def run(self, call: Call, work: Callable[[], T]) -> T:
        """What `work` returns in a side process. Both must be fit to be pickled."""
        self._send(call, work)
        value: T = self._receive(call)[1]
        return value

    def stream(
        self, call: Call, work: Callable[[], Generator[T, None, None]]
    ) -> Generator[T, None, None]:
        """The same for a generator, which gets ahead of its reader only as far as a pipe holds."""
        try:
            self._send(call, work)
            while (reply := self._receive(call))[0] is Reply.PIECE:
                call.unread_since = time.monotonic()
                yield reply[1]
                call.unread_since = math.inf
        finally:
            self.abandon(call)

    def abandon(self, call: Call) -> None:
        """Nobody wants its reply. Unless it is over soon, it raises AbandonedError."""
        call.abandoned = True

    def end(self, call: Call, error: BaseException) -> None:
        """End a call now, even one that is yet to be made. It raises `error`."""
        with self._lock:
            call.error = call.error or error
            if call in self._waiting:
                self._waiting.remove(call)
            process = self._busy.pop(call, None)
            call.has_turn.set()
            self._hand_out()
        if process:
            process.end()

    def end_calls(self, owner: str, error: BaseException) -> None:
        """The same for all calls of an owner."""
        with self._lock:
            calls = [call for call in (*self._waiting, *self._busy) if call.owner == owner]
        for call in calls:
            self.end(call, error)

    def close(self) -> None:
        with self._lock:
            self._closing.set()
            calls, unused = [*self._waiting, *self._busy], [*self._starting, *self._idle]
            self._idle.clear()
        for call in calls:
            self.end(call, EndedError(_STOPPING))
        for process in unused:
            process.end()

    def _send(self, call: Call, work: Callable[[], object]) -> None:
        with self._lock:
            if call.error or self._closing.is_set():
                raise call.error or EndedError(_STOPPING)
            self._waiting.append(call)
            self._hand_out()
        call.has_turn.wait()
        self._talk(call, lambda process: process.send(work))

    def _receive(self, call: Call) -> tuple[Reply, Any]:
        kind, value = self._talk(call, Process.receive)
        if kind is not Reply.PIECE:
            self._release(call)
        if kind is Reply.ERROR:
            raise value
        return kind, value

    def _talk(self, call: Call, act: Callable[[Process], T]) -> T:
        if process := self._busy.get(call):
            try:
                return act(process)
            except BROKEN_PIPE:
                process.end()
                cause = f"The request's process ended with status {process.exit_status}."
                self.end(call, EndedError(cause))
            except BaseException as error:  # such as work that cannot be pickled
                self.end(call, error)
        assert call.error
        raise call.error

    def _release(self, call: Call) -> None:
        with self._lock:
            if not (process := self._busy.pop(call, None)):
                return
            if process.growth <= _MOST_GROWTH:
                self._make_idle(process)
                return
            self._hand_out()
        process.end()

    def _make_idle(self, process: Process) -> None:
        process.idle_since = time.monotonic()
        self._idle.append(process)
        self._hand_out()

    def _hand_out(self) -> None:
        while self._idle and (due := self._due()):
            process = self._idle.pop()  # the one that was used last
            if process.exit_status is not None:
                process.end()
                continue
            self._waiting.remove(call := due[0])
            self._busy[call], call.since = process, time.monotonic()
            call.has_turn.set()

    def _due(self) -> list[Call]:
        """The calls that may run, first those of the owners that hold the fewest processes.

        An owner must hold fewer than are left. So one gets half at most, and the next finds room.
        """
        held, left = Counter(call.owner for call in self._busy), self._left
        due = (call for call in self._waiting if held[call.owner] < left and not call.abandoned)
        return sorted(due, key=lambda call: held[call.owner])

    def _watch(self) -> None:
        while not self._closing.wait(_CHECK_SECONDS):
            with self._lock:
                abandoned = [call for call in self._waiting if call.abandoned]
                busy, surplus = dict(self._busy), self._take_surplus()
            for call in abandoned:
                self.end(call, AbandonedError(_ABANDONED))
            for call, process in busy.items():
                self._check(call, process)
            for process in surplus:
                process.end()
            self._start_if_needed()

    def _check(self, call: Call, process: Process) -> None:
        now = time.monotonic()
        with self._lock:
            in_the_way = now > call.unread_since + _UNREAD_SECONDS and self.waiting > len(
                self._due()
            )
        if in_the_way:
            self.end(call, EndedError("The download was paused while other requests waited."))
        elif call.abandoned and now > call.since + _GRACE_SECONDS:
            self.end(call, AbandonedError(_ABANDONED))
        try:
            self._limits.check("request_memory", process.memory, "request")
        except InputError as error:
            self.end(call, error)

    def _take_surplus(self) -> list[Process]:
        old = time.monotonic() - _IDLE_SECONDS
        surplus = [process for process in self._idle[:-_KEPT_IDLE] if process.idle_since < old]
        del self._idle[: len(surplus)]
        return surplus

    def _start_if_needed(self) -> None:
        with self._lock:
            if self._idle or self._closing.is_set():
                return
            long_ago = time.monotonic() - _LONG_SECONDS
            overdue = sum(call.since < long_ago for call in self._due())
            if not self._busy:
                wanted = int(bool(self._waiting) or not self._start_failed)
            else:  # one more than is called for, so that the next call finds it ready
                all_long = all(call.since < long_ago for call in self._busy)
                wanted = overdue + (all_long and not self._start_failed)
            if len(self._starting) >= min(wanted, self._left, _MOST_STARTING):
                return
        try:
            process = Process(self._modules)
        except OSError as error:
            self._could_not_start(error.strerror)
            return
        with self._lock:
            self._starting.add(process)
        try:
            threading.Thread(target=self._take_in, args=[process], daemon=True).start()
        except RuntimeError as error:  # a login node may allow few threads
            with self._lock:
                self._starting.remove(process)
            process.end()
            self._could_not_start(str(error))

    def _take_in(self, process: Process) -> None:
        try:
            process.wait_until_ready()
        except (*BROKEN_PIPE, psutil.Error):
            process.end()
            self._could_not_start(f"it ended with status {process.exit_status}")
        with self._lock:
            self._starting.remove(process)
            if process.exit_status is None and not self._closing.is_set():
                self._start_failed = False
                self._make_idle(process)
                return
        process.end()

    def _could_not_start(self, cause: str | None) -> None:
        """The calls that it was meant for fail, so that no more are started in vain."""
        if not self._closing.is_set():
            log.error("a side process cannot start: %s", cause)
        with self._lock:
            self._start_failed, calls = True, self._due()
        for call in calls:
            self.end(call, EndedError(f"No process could be started for the request: {cause}."))
