"""Work that is done for one request in a side process, and ends when its caller leaves."""

import asyncio
from collections.abc import AsyncIterator, Callable, Generator
from contextlib import closing, suppress
from functools import partial
from typing import Annotated, TypeVar

from anyio import CapacityLimiter, to_thread
from fastapi import Depends, Request, Response

from mprk_api.computations.replies import as_json
from mprk_api.service import Service, ServiceOf
from mprk_workers.side_processes.pool import AbandonedError, Call

T = TypeVar("T")
Chunks = Generator[bytes, None, None]
_listeners: set[asyncio.Task[None]] = set()  # the event loop does not keep them alive


class Caller:
    """Read the request's body before you use it, since it listens on the same connection."""

    def __init__(self, request: Request, service: Service) -> None:
        self._request, self._service = request, service
        self._processes = service.studies.side_processes

    async def compute(self, work: Callable[[], T]) -> T:
        """What `work` returns. It is pickled, so it is a module's function or a partial of one."""
        return await self.wait_for(partial(self._processes.run, work=work))

    async def json(self, work: Callable[..., object], *arguments: object) -> Response:
        """The same, as a reply."""
        body = await self.compute(partial(as_json, work, *arguments))
        return Response(body, media_type="application/json")

    async def wait_for(self, use: Callable[[Call], T]) -> T:
        """Run `use` in a thread. It blocks on a side process, for which it is given a call."""
        return await to_thread.run_sync(use, self._call(), limiter=self._service.waiting_threads)

    async def stream(self, work: Callable[[], Chunks]) -> AsyncIterator[bytes]:
        """The chunks that `work` yields. See `in_threads` for the first."""
        chunks = self._processes.stream(self._call(), work)
        return await in_threads(chunks, self._service.waiting_threads)

    def _call(self) -> Call:
        """Its owner is the study. Without one it is the route, and dry runs count as another."""
        request = self._request
        route = f"{request.scope['route'].path} {request.query_params.get('dry_run') is None}"
        call = Call(request.path_params.get("id", route))
        _listeners.add(listener := asyncio.create_task(self._abandon_at_the_end(call)))
        listener.add_done_callback(_listeners.discard)
        return call

    async def _abandon_at_the_end(self, call: Call) -> None:
        try:  # the message comes when the reply is complete, too
            while (await self._request.receive())["type"] != "http.disconnect":
                pass
        finally:
            self._processes.abandon(call)


async def in_threads(chunks: Chunks, limiter: CapacityLimiter | None) -> AsyncIterator[bytes]:
    """The first chunk is empty. It is taken at once, so that a refusal still gets its status."""

    async def rest() -> AsyncIterator[bytes]:
        # Any other error must break the connection, so that no part passes for the whole.
        with closing(chunks), suppress(AbandonedError):
            while chunk := await to_thread.run_sync(next, chunks, b"", limiter=limiter):
                yield chunk

    await to_thread.run_sync(next, chunks, limiter=limiter)
    return rest()


async def _caller(request: Request, service: ServiceOf) -> Caller:
    return Caller(request, service)


CallerOf = Annotated[Caller, Depends(_caller)]
