"""The problems that a study can name."""

from functools import cache
from importlib.resources import files
from typing import Any

from mprk_service.frontend.library.finite_volumes import advection, heat
from mprk_service.limits import UNLIMITED
from mprk_service.reading.document import from_bytes

WITH_CELLS = {"heat": heat, "advection": advection}
_DEFAULT_CELLS = 100


@cache
def library() -> dict[str, dict[str, Any]]:
    """Each problem's written form, by name."""
    text = files(__package__).joinpath("library.yaml").read_bytes()
    written = from_bytes(text, UNLIMITED, "library").top.value
    written += [write(_DEFAULT_CELLS) for write in WITH_CELLS.values()]
    return {problem["name"]: problem for problem in written}
