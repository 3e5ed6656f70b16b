"""Run studies on dask workers. `run_study` is the public interface; the submodules are internal."""

import logging
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mprk_workers.run import run_study

__all__ = ["run_study"]
logging.getLogger(__name__).addHandler(logging.NullHandler())


def __getattr__(name: str) -> Any:
    # On first use, so that a worker or a scheduler does not import what only a client needs.
    if name != "run_study":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from mprk_workers.run import run_study

    return run_study
