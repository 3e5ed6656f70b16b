"""The table of library problems: those in library.yaml, and those that are written out by size."""

from collections.abc import Callable
from functools import cache
from importlib.resources import files
from typing import Any, NamedTuple

from mprk_service.frontend.library.finite_volumes import advection, heat
from mprk_service.limits import UNLIMITED
from mprk_service.reading.document import from_bytes


class Resizable(NamedTuple):
    """A problem whose number of species is a parameter. It is written out anew for each size."""

    parameter: str
    write: Callable[[int], dict[str, Any]]
    smallest: int
    default: int


RESIZABLE = {
    "heat": Resizable("cells", heat, smallest=2, default=100),
    "advection": Resizable("cells", advection, smallest=2, default=100),
}


@cache
def library() -> dict[str, dict[str, Any]]:
    """Each problem's written form, by name."""
    text = files(__package__).joinpath("library.yaml").read_bytes()
    written = from_bytes(text, UNLIMITED, "library").top.value
    written += [problem.write(problem.default) for problem in RESIZABLE.values()]
    return {problem["name"]: problem for problem in written}
