"""What the routes share: the studies, and the threads that they may use."""

import math
from dataclasses import dataclass, field
from typing import Annotated

from anyio import CapacityLimiter
from fastapi import Depends, Request

from mprk_workers.study_lifecycle import Studies


@dataclass
class Service:
    studies: Studies
    root_path: str = ""
    """What a proxy puts before each route, and so must stand before each link."""
    stopping: bool = False
    vega: str = ""
    """The page's script for plots, once it has been asked for."""
    converting_threads: CapacityLimiter = field(default_factory=lambda: CapacityLimiter(2))
    """For small results. More would only take the GIL from status replies."""
    waiting_threads: CapacityLimiter = field(default_factory=lambda: CapacityLimiter(math.inf))
    """These sleep while a side process works."""


async def _service(request: Request) -> Service:
    service: Service = request.app.state.service
    return service


ServiceOf = Annotated[Service, Depends(_service)]
