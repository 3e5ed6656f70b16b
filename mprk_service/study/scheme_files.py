"""Schemes from a file, for the commands that take no study."""

import os
from pathlib import Path

from mprk_service.limits import Limits
from mprk_service.reading.document import load
from mprk_service.reading.field import Faults, Field
from mprk_service.study.axes import AxisReader
from mprk_service.study.scheme_entries import SchemeEntry, check_feasible, read_schemes

_ENDINGS = (".yaml", ".yml", ".json", ".nc")


def names_a_file(scheme: object) -> bool:
    """Whether a scheme argument is a path, and not a label such as `MPRK22(1/2)`."""
    if not isinstance(scheme, str):
        return isinstance(scheme, os.PathLike)
    in_a_folder = "/" in scheme or os.sep in scheme
    return scheme.lower().endswith(_ENDINGS) or ("(" not in scheme and in_a_folder)


def load_schemes(path: Path, limits: Limits) -> tuple[Field, list[SchemeEntry]]:
    """The field of a file's schemes, and their checked entries.

    The file holds one entry of `schemes`, a list of them, or a study.
    """
    document = load(path, limits, "scheme")
    is_study = "schemes" in document.top
    field = document.top["schemes"] if is_study else document.top
    with Faults() as faults:
        with faults.gather():
            document.check()
        entries = read_schemes(field, AxisReader(), faults)
        field.limit("runs", sum(entry.grid.size for entry in entries))
        for entry in entries:
            with faults.gather():
                check_feasible(entry)
    return field, entries


def scheme_or_file(scheme: object, limits: Limits) -> object:
    """A scheme argument as a study would hold it: a file gives way to its schemes."""
    return load_schemes(Path(str(scheme)), limits)[0].value if names_a_file(scheme) else scheme
