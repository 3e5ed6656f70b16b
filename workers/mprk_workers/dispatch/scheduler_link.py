"""One connection to a scheduler: its workers, and calls on them that never block the caller."""

import asyncio
import concurrent.futures
import pkgutil
import time
import uuid
import warnings
from collections.abc import Awaitable, Callable
from functools import partial
from typing import Any

from distributed import Client, Future
from distributed.scheduler import heartbeat_interval

import mprk_service
from mprk_workers.dispatch.worker_entry import FAREWELL, prepare
from mprk_workers.dispatch.worker_health import Worker

# References travel with their tasks, by design.
warnings.filterwarnings("ignore", message="Sending large graph", category=UserWarning)
_ANSWER_SECONDS = 60
_VERSION_KEY = "mprk-version"


class Call:
    """A task on its way. `outcome` gets its result, or its error."""

    def __init__(self, link: "Link", future: "Future[Any]") -> None:
        self._future, self.key = future, str(future.key)
        self.outcome = link.in_background(partial(_fetch, future))

    def drop(self) -> None:
        """Forget it. If it still runs, its worker sees it as cancelled."""
        self.outcome.cancel()
        self._future.release()


async def _fetch(future: Any) -> Any:
    """Not `await future`: dask would fetch it along with others, which a frozen worker holds up."""
    await future._state.wait()
    if future.status in ("error", "cancelled"):
        return await future
    answer = await future.client.scheduler.gather(keys=[future.key])
    if answer["status"] != "OK":
        raise asyncio.CancelledError  # the worker has gone with it
    return answer["data"][future.key]


def _left_in_order(events: list[tuple[float, dict[str, Any]]]) -> bool:
    """Of the last worker to leave an address. Others may have had it before, or have it now."""
    announced = orderly = False
    for _, event in events:
        action = event.get("action")
        if action == "add-worker":
            announced = False
        elif action in (FAREWELL, "remove-worker"):
            announced = orderly = announced or action == FAREWELL or bool(event.get("expected"))
    return orderly


class Link:
    def __init__(self, client: Client, wake: Callable[[], None], patience: float) -> None:
        self.client, self._wake, self._patience = client, wake, patience
        self.workers: dict[str, Worker] = {}
        self._probes: dict[Worker, Call] = {}
        self._next_probe: dict[Worker, float] = {}
        self._lure: Call | None = None
        self._examined = 0.0
        self._asked: float | None = None

    @property
    def unanswered(self) -> bool:
        asked = self._asked
        return asked is not None and time.monotonic() - asked > self._patience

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

    def refresh(self, pulse: Callable[[Worker], object], *, has_work: bool) -> list[Worker]:
        """Look for workers that have joined, stalled or left. Returns those that left."""
        if self.client.status != "running":
            raise OSError("the connection is lost")
        addresses, left = self._ask("ncores").keys(), []
        # The full report costs the scheduler much more, so it comes only as often as heartbeats.
        interval = heartbeat_interval(len(addresses))
        if addresses != self.workers.keys() or time.monotonic() - self._examined > interval:
            reports = self._ask("identity", n_workers=-1)["workers"]
            self._examined = time.monotonic()
            left = [self.part_with(address) for address in self.workers.keys() - reports.keys()]
            for address, report in reports.items():
                worker = self.workers.get(address) or self._greet(address, report)
                worker.patience = max(self._patience, 4 * interval)
                worker.observe(report, pulse(worker), interval)
        # An adaptive cluster starts workers only for a task that waits.
        if self._lure and (self.workers or not has_work or self._lure.outcome.done()):
            self._lure.drop()
            self._lure = None
        elif has_work and not self.workers:
            self._lure = self._lure or self._ask_version(None)
        return left

    def part_with(self, address: str) -> Worker:
        """Forget a worker that has gone, and find out how it went."""
        worker = self.workers.pop(address)
        self._next_probe.pop(worker, None)
        if probe := self._probes.pop(worker, None):
            probe.drop()
        if worker.load:
            worker.left_in_order = _left_in_order(self._ask("events", topic=address))
        return worker

    def fit_workers(self) -> list[Worker]:
        for worker, probe in list(self._probes.items()):
            if probe.outcome.done():
                self._judge(worker, self._probes.pop(worker))
        for worker, due in list(self._next_probe.items()):
            if time.monotonic() >= due:
                del self._next_probe[worker]
                self._probes[worker] = self._ask_version(worker.address)
        return [worker for worker in self.workers.values() if worker.takes_work]

    def drop_all(self) -> None:
        for call in (self._lure, *self._probes.values()):
            if call:
                call.drop()

    def _ask(self, question: str, **arguments: object) -> Any:
        self._asked = time.monotonic()
        answer = self.in_background(partial(getattr(self.client.scheduler, question), **arguments))
        try:
            return answer.result(_ANSWER_SECONDS)
        finally:
            self._asked = None
            answer.cancel()

    def _greet(self, address: str, report: dict[str, Any]) -> Worker:
        worker = Worker(address, report["nthreads"], self._patience, str(report["name"]))
        self.workers[address], self._next_probe[worker] = worker, 0.0
        return worker

    def _ask_version(self, address: str | None) -> Call:
        # A function of the standard library, since ours may be missing or different there.
        key = f"{_VERSION_KEY}-{uuid.uuid4().hex}"
        return self.call(address, key, pkgutil.resolve_name, "mprk_service:__version__", priority=1)

    def _judge(self, worker: Worker, probe: Call) -> None:
        """A worker is fit once it has the right version, and has then been prepared."""
        wanted = mprk_service.__version__
        try:
            found = probe.outcome.result()
            if not probe.key.startswith(_VERSION_KEY):
                worker.unfit = ""
            elif found == wanted:
                key, worker.unfit = f"mprk-prepare-{uuid.uuid4().hex}", None
                self._probes[worker] = self.call(worker.address, key, prepare, priority=1)
            else:
                worker.unfit = f"has mprk-service {found}, not {wanted}"
        except (Exception, concurrent.futures.CancelledError) as error:
            worker.unfit = f"cannot load mprk-service {wanted} ({error!r})"
        probe.drop()
        if worker.unfit:  # its file system, or the network, may have failed for a moment
            self._next_probe[worker] = time.monotonic() + self._patience / 2
