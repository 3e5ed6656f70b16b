"""What the routes share: the studies, and the threads in which heavy work takes turns."""

from collections.abc import AsyncIterator, Callable, Generator
from dataclasses import dataclass, field
from typing import Annotated, TypeVar

from anyio import CapacityLimiter, to_process, to_thread
from fastapi import Depends, Request

from mprk_service.presentation.charts.formats import convert
from mprk_workers.study_lifecycle import Studies

T = TypeVar("T")


@dataclass
class Service:
    """Heavy work takes turns in a few threads. More would only take the GIL from status replies."""

    studies: Studies
    root_path: str = ""
    """What a proxy puts before each route, and so must stand before each link."""
    stopping: bool = False
    _reading: CapacityLimiter = field(default_factory=lambda: CapacityLimiter(2))
    _computing: CapacityLimiter = field(default_factory=lambda: CapacityLimiter(3))
    _drawing: CapacityLimiter = field(default_factory=lambda: CapacityLimiter(1))
    _streaming: CapacityLimiter = field(default_factory=lambda: CapacityLimiter(1))

    async def read_study(self, work: Callable[[], T]) -> T:
        """Run `work`, which reads users' text, in a thread that results cannot hold up."""
        return await to_thread.run_sync(work, limiter=self._reading)

    async def compute(self, work: Callable[[], T]) -> T:
        """Run `work`, which reads a result or repeats a run, in a thread."""
        return await to_thread.run_sync(work, limiter=self._computing)

    async def draw(self, definition: str, file_format: str) -> bytes:
        """Render a Vega-Lite definition in another process."""
        return await to_process.run_sync(convert, definition, file_format, limiter=self._drawing)

    async def stream(
        self, chunks: Generator[bytes, None, None], *, heavy: bool
    ) -> AsyncIterator[bytes]:
        """Make a reply's chunks in threads. `heavy` ones, such as CSV, take turns."""
        limiter = self._streaming if heavy else None
        try:
            while chunk := await to_thread.run_sync(next, chunks, b"", limiter=limiter):
                yield chunk
        finally:
            chunks.close()


async def _service(request: Request) -> Service:
    service: Service = request.app.state.service
    return service


ServiceOf = Annotated[Service, Depends(_service)]
