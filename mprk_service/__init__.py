"""Parameter studies of modified Patankar-Runge-Kutta schemes.

The names in `__all__` are the public interface. Everything in the submodules is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mprk_service.client import Client
    from mprk_service.errors import InputError, ServiceError
    from mprk_service.presentation.dataframes import cheapest, rank
    from mprk_service.results.problem_views import problem_view
    from mprk_service.results.views import family_view
    from mprk_service.running.solve import solve

__version__ = "0.4.0"
__all__ = [
    "Client",
    "InputError",
    "ServiceError",
    "cheapest",
    "family_view",
    "problem_view",
    "rank",
    "solve",
]

# Imported on first use, so that the command line starts at once.
_MODULES = {
    "Client": "client",
    "InputError": "errors",
    "ServiceError": "errors",
    "cheapest": "presentation.dataframes",
    "family_view": "results.views",
    "problem_view": "results.problem_views",
    "rank": "presentation.dataframes",
    "solve": "running.solve",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
