"""Function calls on chosen workers, which never block the caller.

A message to the scheduler costs both sides far more than one more call in it. So calls go out as
one graph, and their results come back in one request.
"""

import asyncio
import concurrent.futures
import sys
import warnings
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from dask.base import annotate
from distributed import Client, Future

# References travel with their tasks, by design.
warnings.filterwarnings("ignore", message="Sending large graph", category=UserWarning)
_MOST_IN_A_MESSAGE = 200  # calls; the scheduler does nothing else while it reads a graph
_BYTES_IN_A_REQUEST = 2**22  # about; beyond it, fetching together saves nothing
_RETRY_SECONDS = 0.1


async def insisting(client: Client, question: Callable[..., Any], **arguments: object) -> Any:
    """The scheduler's answer. A busy one may be late to accept a connection, and is not lost."""
    while True:
        try:
            return await question(**arguments)
        except OSError:
            await asyncio.sleep(_RETRY_SECONDS)
            if client.status != "running":
                raise


@dataclass(eq=False)
class Call:
    """`outcome` gets its result, or its error. It is cancelled if the result is lost."""

    key: str
    function: Callable[[], object] | None
    """None once it has been sent or dropped."""
    address: str | None
    priority: int
    outcome: concurrent.futures.Future[Any] = field(default_factory=concurrent.futures.Future)
    future: "Future[Any] | None" = None

    def drop(self) -> None:
        """Forget it. If it still runs, its worker sees it as cancelled."""
        future, self.future, self.function = self.future, None, None
        self.outcome.cancel()
        if future:
            future.release()


class Calls:
    """For one thread. `wake` is called, from others, when `exchange` or an outcome has news."""

    def __init__(self, client: Client, wake: Callable[[], None], patience: float) -> None:
        """A request that takes more than `patience` seconds may be held up by a frozen worker."""
        self._client, self._wake, self._patience = client, wake, patience
        self._unsent: list[Call] = []
        self._computed: deque[Call] = deque()
        self._result_bytes = _BYTES_IN_A_REQUEST
        """The largest of the results that were fetched last."""

    def add(
        self, address: str | None, key: str, function: Any, *args: object, priority: int = 0
    ) -> Call:
        """Call `function(*args)` on the worker at `address`, or on any worker if that is None.

        Pinning a task to one worker makes it known what a dead worker was running.
        """
        self._unsent.append(call := Call(key, partial(function, *args), address, priority))
        return call

    @property
    def message_is_full(self) -> bool:
        return len(self._unsent) >= _MOST_IN_A_MESSAGE

    def exchange(self) -> None:
        """Send the calls that were added, and start to fetch the results that are ready."""
        while self._unsent:
            self._send([call for call in self._unsent[:_MOST_IN_A_MESSAGE] if call.function])
            del self._unsent[:_MOST_IN_A_MESSAGE]
        together = min(_MOST_IN_A_MESSAGE, 1 + _BYTES_IN_A_REQUEST // (1 + self._result_bytes))
        computed = [self._computed.popleft() for _ in range(len(self._computed))]
        for first in range(0, len(computed), together):
            self._client.loop.add_callback(self._fetch, computed[first : first + together])  # type: ignore[union-attr]

    def _send(self, calls: list[Call]) -> None:
        if not calls:
            return
        graph = {call.key: (call.function,) for call in calls}
        workers = {call.key: [call.address] if call.address else [] for call in calls}
        priorities = {call.key: call.priority for call in calls}
        with annotate(workers=workers.__getitem__, priority=priorities.__getitem__):
            futures = self._client.get(graph, list(graph), sync=False, fifo_timeout=0)
        for call, future in zip(calls, futures, strict=True):
            call.future, call.function = future, None
            future.add_done_callback(partial(self._ended, call))

    def _ended(self, call: Call, future: "Future[Any]") -> None:
        if call.outcome.done():
            return
        if future.status == "cancelled":
            call.outcome.cancel()
        elif future.status == "error":
            try:
                error = future.exception()
            except (Exception, concurrent.futures.CancelledError) as other:
                error = other
            with suppress(concurrent.futures.InvalidStateError):  # it was dropped meanwhile
                call.outcome.set_exception(error or OSError("the error is lost"))
        else:
            self._computed.append(call)
        self._wake()

    async def _fetch(self, calls: list[Call]) -> None:
        """Together if that works in time, and else each by itself as well."""
        if len(calls) == 1:
            await self._fetch_one(*calls)
            return
        together = asyncio.ensure_future(self._gather(calls))
        await asyncio.wait([together], timeout=self._patience)
        await asyncio.gather(*(self._fetch_one(call) for call in calls if not call.outcome.done()))
        together.cancel()

    async def _fetch_one(self, call: Call) -> None:
        """It waits for a frozen worker until the call is dropped."""
        request = asyncio.ensure_future(self._gather([call]))
        ended = asyncio.wrap_future(call.outcome)
        await asyncio.wait([request, ended], return_when=asyncio.FIRST_COMPLETED)
        request.cancel()
        if call.outcome.cancel():  # it has no result, so the worker has gone with that
            self._wake()

    async def _gather(self, calls: list[Call]) -> None:
        """Not `Client.gather`, which merges requests, so that a frozen worker holds up all."""
        waiting = {call.key: call for call in calls if not call.outcome.done()}
        with suppress(Exception):  # the dispatcher sees for itself that the scheduler is gone
            gather = self._client.scheduler.gather  # type: ignore[union-attr]
            answer = await insisting(self._client, gather, keys=list(waiting))
            if results := answer.get("data"):
                self._result_bytes = max(map(sys.getsizeof, results.values()))
                for key, result in results.items():
                    with suppress(concurrent.futures.InvalidStateError):
                        waiting[key].outcome.set_result(result)
                self._wake()
