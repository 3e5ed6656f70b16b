"""Where a study's runs come from. A checkpoint keeps that, and its result says it."""

import platform
from functools import cache
from importlib.metadata import version
from typing import NamedTuple

import mprk_service
from mprk_service import numerics

RELEASE, NUMERICS = "mprk_service_version", "numerics_version"


class Provenance(NamedTuple):
    versions: dict[str, str | int]
    """Of what has computed them, by the names of a result's attributes."""
    of_checkpoint: str = ""
    """What became of the runs that another release had saved."""
    of_results: str = ""
    """What was taken from earlier results, and what not. Empty until that is done."""

    @property
    def words(self) -> str:
        return f"{self.of_checkpoint} {self.of_results}".strip()


def own_versions() -> dict[str, str | int]:
    return {RELEASE: mprk_service.__version__, NUMERICS: numerics.NUMERICS_VERSION, **_libraries()}


@cache
def _libraries() -> dict[str, str]:
    names = ("numpy", "scipy", "llvmlite", "xarray", "netCDF4", "distributed")
    found = {"python": platform.python_version()} | {name.lower(): version(name) for name in names}
    return {f"{name}_version": number for name, number in found.items()}
