"""Run studies on dask workers. `run_study` and `tune` are public; the submodules are not."""

import logging
from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mprk_workers.run import run_study
    from mprk_workers.tuning import tune

__all__ = ["run_study", "tune"]
logging.getLogger(__name__).addHandler(logging.NullHandler())


def __getattr__(name: str) -> Any:
    # On first use, so that a worker or a scheduler does not import what only a client needs.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{'tuning' if name == 'tune' else 'run'}"), name)
