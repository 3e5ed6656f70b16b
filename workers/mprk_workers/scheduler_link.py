"""One connection to a scheduler: its workers, and calls on them that never block the caller."""

import asyncio
import concurrent.futures
import pkgutil
import uuid
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Any

from distributed import Client, Future

import mprk_service

_ANSWER_SECONDS = 30


class Call:
    """A task on its way. `outcome` gets its result, or its error."""

    def __init__(self, link: "Link", future: "Future[Any]") -> None:
        self._future = future
        self.outcome = link.in_background(lambda: future)

    def drop(self) -> None:
        """Forget it. If it still runs, its worker sees it as cancelled."""
        self.outcome.cancel()
        self._future.release()


@dataclass
class Worker:
    address: str
    threads: int
    probe: Call | None
    """Asks for its version. It gets no work before the answer."""
    unfit: str = ""
    load: int = 0
    """The weights of the tasks that it has been sent."""
    reserved: bool = False
    """A suspect task has it to itself."""


class Link:
    def __init__(self, client: Client, wake: Callable[[], None]) -> None:
        self.client, self._wake = client, wake
        self.workers: dict[str, Worker] = {}
        self._lure: Call | None = None

    def in_background(self, start: Callable[[], Awaitable[Any]]) -> concurrent.futures.Future[Any]:
        async def wait() -> Any:
            return await start()

        outcome = asyncio.run_coroutine_threadsafe(wait(), self.client.loop.asyncio_loop)  # type: ignore[union-attr]
        outcome.add_done_callback(lambda _: self._wake())
        return outcome

    def call(
        self, address: str | None, key: str, function: Any, *args: object, priority: int = 0
    ) -> Call:
        """On that worker and no other, so that it is known what a dead worker was running."""
        workers = [address] if address else None
        return Call(
            self, self.client.submit(function, *args, key=key, workers=workers, priority=priority)
        )

    def refresh(self, *, has_work: bool) -> list[Worker]:
        """Look for workers that have joined or left. Returns those that left; raises OSError."""
        if self.client.status != "running":
            raise OSError("the connection is lost")
        threads = self.in_background(self.client.nthreads).result(_ANSWER_SECONDS)
        left = [self.workers.pop(address) for address in self.workers.keys() - threads.keys()]
        for worker in left:
            if worker.probe:
                worker.probe.drop()
        for address in threads.keys() - self.workers.keys():
            self.workers[address] = Worker(address, threads[address], self._ask_version(address))
        # An adaptive cluster starts workers only for a task that waits.
        if self._lure and (threads or not has_work):
            self._lure.drop()
            self._lure = None
        elif has_work and not threads:
            self._lure = self._lure or self._ask_version(None)
        return left

    def fit_workers(self) -> list[Worker]:
        for worker in self.workers.values():
            if worker.probe and worker.probe.outcome.done():
                self._judge(worker, worker.probe)
        return [worker for worker in self.workers.values() if not worker.probe and not worker.unfit]

    def _ask_version(self, address: str | None) -> Call:
        # A function of the standard library, since ours may be missing or different there.
        key = f"mprk-version-{uuid.uuid4().hex}"
        return self.call(address, key, pkgutil.resolve_name, "mprk_service:__version__", priority=1)

    def _judge(self, worker: Worker, probe: Call) -> None:
        wanted = mprk_service.__version__
        try:
            found = probe.outcome.result()
            cause = "" if found == wanted else f"has mprk-service {found}, not {wanted}"
        except (Exception, concurrent.futures.CancelledError) as error:
            cause = f"cannot load mprk-service {wanted} ({error!r})"
        probe.drop()
        worker.probe, worker.unfit = (
            None,
            cause and f"The worker {worker.address} {cause}, and gets no work.",
        )

    def drop_all(self) -> None:
        for call in (self._lure, *(worker.probe for worker in self.workers.values())):
            if call:
                call.drop()
