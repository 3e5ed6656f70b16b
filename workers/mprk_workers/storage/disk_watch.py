"""A server and its disk: which studies fit on it, and work that waits until it can be written."""

import logging
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

from mprk_workers.storage.checkpoint import Checkpoint
from mprk_workers.storage.data_folder import Store
from mprk_workers.storage.disk_room import (
    LEAST_ROOM,
    NoRoomError,
    can_be_mended,
    check_fit,
    next_delay,
    why_waiting,
)

log = logging.getLogger(__name__)
_CHECK_SECONDS = 0.5  # how far /health may lag behind the disk
_WRITING_THREADS = 4  # for what is resumed or tried again, which may be many studies at once


class Admission:
    """Counts the room of unfinished studies as taken, so that they never wait for each other."""

    def __init__(self, store: Store) -> None:
        self._store, self._write_failed = store, False
        self._reservations: dict[str, tuple[int, Checkpoint | None]] = {}
        self.refusal = ""
        """Why no study fits. A thread keeps it up to date, since a disk can hang."""
        self._closing = threading.Event()
        threading.Thread(target=self._watch, name="mprk-disk", daemon=True).start()

    def close(self) -> None:
        self._closing.set()

    @contextmanager
    def admitting(self, needed: int) -> Iterator[None]:
        """Raises NoRoomError, or else lets the caller store the study."""
        self._check(needed)
        try:
            yield
        except OSError:
            self._write_failed = True
            raise

    def reserve(self, id: str, needed: int, written: Checkpoint | None = None) -> None:
        """Keep `needed` bytes for a study, less what its checkpoint has `written` by then."""
        self._reservations[id] = needed, written

    def release(self, id: str) -> None:
        self._reservations.pop(id, None)

    def _check(self, needed: int) -> None:
        reserved = sum(
            max(0, size - (written.size if written else 0))
            for size, written in list(self._reservations.values())
        )
        check_fit(needed, self._store.scratch, reserved)

    def _watch(self) -> None:
        while not self._closing.is_set():
            try:
                self._check(LEAST_ROOM)
                if self._write_failed:
                    self._store.try_writing()
                    self._write_failed = False
                self.refusal = ""
            except NoRoomError:
                self.refusal = "Studies are refused: there is no room on the disk."
            except OSError as error:
                self.refusal = f"Studies are refused: the disk reports {error.strerror!r}."
            self._closing.wait(_CHECK_SECONDS)


class DiskWork:
    """Runs a study's writes until they succeed. Waiting takes no thread from other studies."""

    def __init__(self, fail: Callable[[str, Exception], None]) -> None:
        self._fail = fail
        self._threads = ThreadPoolExecutor(_WRITING_THREADS, "mprk-study")
        self._own_threads = ThreadPoolExecutor(sys.maxsize, "mprk-study")
        self.waiting: dict[str, str] = {}
        """Why each study waits for the disk, by its id."""

    def close(self) -> None:
        self._threads.shutdown(cancel_futures=True)
        self._own_threads.shutdown(cancel_futures=True)

    def now(self, id: str, work: Callable[[], None], waited: float = 0.0) -> None:
        """Do `work` in this thread. If the disk may recover from its error, try again later.

        Any other error goes to `fail`, with the study's id. `waited` is the last delay.
        """
        try:
            work()
        except Exception as error:
            if isinstance(error, OSError) and can_be_mended(error):
                if self.waiting.get(id) != (message := why_waiting(error)):
                    log.warning("study %s: %s", id, message)
                self.waiting[id] = message
                self.later(id, work, next_delay(error, waited))
                return
            self._fail(id, error)
        self.waiting.pop(id, None)

    def apart(self, id: str, work: Callable[[], None]) -> None:
        """As `now`, in a thread of its own: for what may take long, or must not wait for such."""
        with suppress(RuntimeError):  # the server is stopping
            self._own_threads.submit(self.now, id, work)

    def later(self, id: str, work: Callable[[], None], seconds: float = 0.0) -> None:
        """As `now`, but in another thread and after a delay."""

        def submit() -> None:
            with suppress(RuntimeError):  # the server is stopping
                self._threads.submit(self.now, id, work, seconds)

        timer = threading.Timer(seconds, submit)
        timer.daemon = True
        timer.start()
