"""One connection to a scheduler: which workers it has, and which of them can be used."""

import concurrent.futures
import pkgutil
import time
import uuid
from collections.abc import Callable
from functools import partial
from typing import Any

from distributed import Client
from distributed.scheduler import heartbeat_interval

import mprk_service
from mprk_workers.clusters.worker_health import Worker
from mprk_workers.dispatch.calls import Call, Calls, insisting
from mprk_workers.dispatch.worker_entry import CLOSING_EVENT, prepare

_ANSWER_SECONDS = 60  # a scheduler that takes longer counts as lost
_MISSED_HEARTBEATS = 4  # large clusters have rare heartbeats; missing fewer is no stall
_VERSION_KEY = "mprk-version"


def _left_cleanly(events: list[tuple[float, dict[str, Any]]]) -> bool:
    """Whether the last worker to leave an address announced it, by dask's log for that address.

    Other workers may have had the address before, or have it now.
    """
    announced = cleanly = False
    for _, event in events:
        action = event.get("action")
        if action == "add-worker":
            announced = False
        elif action in (CLOSING_EVENT, "remove-worker"):
            announced = announced or action == CLOSING_EVENT or bool(event.get("expected"))
            cleanly = announced
    return cleanly


class SchedulerLink:
    """`wake` is called whenever a reply arrives."""

    def __init__(self, client: Client, wake: Callable[[], None], stall_seconds: float) -> None:
        self.client, self._stall_seconds = client, stall_seconds
        # Sooner than workers whose results are held up would seem to stall.
        self.calls = Calls(client, wake, patience=stall_seconds / 3)
        self.workers: dict[str, Worker] = {}
        self._probes: dict[Worker, Call] = {}
        """The calls that check a new worker's version, and then prepare it."""
        self._next_probe: dict[Worker, float] = {}
        self._placeholder: Call | None = None
        """A trivial task that waits, since an adaptive cluster starts workers only for one."""
        self._last_report = 0.0
        self._asked: float | None = None

    @property
    def unanswered(self) -> bool:
        """Whether a request to the scheduler has been waiting for too long."""
        asked = self._asked
        return asked is not None and time.monotonic() - asked > self._stall_seconds

    def refresh(self, sign_of_life: Callable[[Worker], object], *, has_work: bool) -> list[Worker]:
        """Look for workers that have joined, stalled or left. Returns those that left."""
        if self.client.status != "running":
            raise OSError("the connection is lost")
        addresses, left = self._ask(self.client.nthreads).keys(), []
        # The full report costs the scheduler much more, so it comes only as often as heartbeats.
        interval = heartbeat_interval(len(addresses))
        if addresses != self.workers.keys() or time.monotonic() - self._last_report > interval:
            # Not `Client.scheduler_info`, which has no time limit, and hides errors.
            reports = self._ask(self.client.scheduler.identity, n_workers=-1)["workers"]  # type: ignore[union-attr]
            self._last_report = time.monotonic()
            left = [self.remove_worker(address) for address in self.workers.keys() - reports.keys()]
            for address, report in reports.items():
                worker = self.workers.get(address) or self._add_worker(address, report)
                worker.stall_seconds = max(self._stall_seconds, _MISSED_HEARTBEATS * interval)
                worker.observe(report, sign_of_life(worker), interval)
        if self._placeholder and (self.workers or not has_work or self._placeholder.outcome.done()):
            self._placeholder.drop()
            self._placeholder = None
        elif has_work and not self.workers:
            self._placeholder = self._placeholder or self._ask_version(None)
        return left

    def remove_worker(self, address: str) -> Worker:
        """Forget a worker that has gone, and find out how it went."""
        worker = self.workers.pop(address)
        self._next_probe.pop(worker, None)
        if probe := self._probes.pop(worker, None):
            probe.drop()
        if worker.load:
            worker.left_cleanly = _left_cleanly(self._ask(self.client.get_events, topic=address))
        return worker

    def usable_workers(self) -> list[Worker]:
        """Those that can take tasks now. It also moves the checks of new workers along."""
        for worker, probe in list(self._probes.items()):
            if probe.outcome.done():
                self._read_probe(worker, self._probes.pop(worker))
        for worker, due in list(self._next_probe.items()):
            if time.monotonic() >= due:
                del self._next_probe[worker]
                self._probes[worker] = self._ask_version(worker.address)
        return [worker for worker in self.workers.values() if worker.takes_work]

    def drop_all(self) -> None:
        for call in (self._placeholder, *self._probes.values()):
            if call:
                call.drop()

    def _ask(self, question: Callable[..., Any], **arguments: object) -> Any:
        self._asked = time.monotonic()
        try:
            ask = partial(insisting, self.client, question, **arguments)
            return self.client.sync(ask, callback_timeout=_ANSWER_SECONDS)
        finally:
            self._asked = None

    def _add_worker(self, address: str, report: dict[str, Any]) -> Worker:
        worker = Worker(address, report["nthreads"], self._stall_seconds, str(report["name"]))
        self.workers[address], self._next_probe[worker] = worker, 0.0
        return worker

    def _ask_version(self, address: str | None) -> Call:
        # A function of the standard library, since ours may be missing or different there.
        key, name = f"{_VERSION_KEY}-{uuid.uuid4().hex}", "mprk_service:__version__"
        return self.calls.add(address, key, pkgutil.resolve_name, name, priority=1)

    def _read_probe(self, worker: Worker, probe: Call) -> None:
        """A worker is usable once it has the right version, and has then been prepared."""
        wanted = mprk_service.__version__
        try:
            found = probe.outcome.result()
            if not probe.key.startswith(_VERSION_KEY):
                worker.software_fault, worker.prepared_at = "", time.monotonic()
            elif found == wanted:
                key, worker.software_fault = f"mprk-prepare-{uuid.uuid4().hex}", None
                self._probes[worker] = self.calls.add(worker.address, key, prepare, priority=1)
            else:
                worker.software_fault = f"has mprk-service {found}, not {wanted}"
        except (Exception, concurrent.futures.CancelledError) as error:
            worker.software_fault = f"cannot load mprk-service {wanted} ({error!r})"
        probe.drop()
        if worker.software_fault:  # its file system, or the network, may have failed for a moment
            self._next_probe[worker] = time.monotonic() + self._stall_seconds / 2
