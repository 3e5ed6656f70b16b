"""Files, request bodies and Python mappings, as one tree of JSON-like values."""

import json
import math
import os
import unicodedata
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from numbers import Integral, Real
from pathlib import Path
from typing import Any, TypeAlias

from mprk_service.errors import Fault, InputError, shown
from mprk_service.limits import Limits
from mprk_service.reading.encoding import decode
from mprk_service.reading.field import Field, Place, dotted
from mprk_service.reading.netcdf_library import name_for_library
from mprk_service.reading.yaml_text import YamlReader, repeated_key

Source: TypeAlias = str | os.PathLike[str] | Mapping[str, Any]
"""The path of a file, or the mapping that it would hold."""
LARGEST_FILE = 2**28
"""In bytes. No more of a file is read, whatever the limits allow."""
_NETCDF4 = b"\x89HDF"


@dataclass(frozen=True)
class Document:
    """A whole input, whose syntax has been read."""

    top: Field
    faults: tuple[Fault, ...] = ()
    """Faults of form, to be reported together with those of the content."""

    def check(self) -> None:
        """Raise the faults of form, if there are any."""
        if self.faults:
            raise InputError(*self.faults)


class _Pairs(list[tuple[str, Any]]):
    """A JSON object, with its repeated keys still there."""


def load(source: Source, limits: Limits, root: str) -> Document:
    """Read a file or a mapping. `root` is what faults call the whole, such as "study"."""
    if isinstance(source, str | os.PathLike):
        return from_bytes(read_file(Path(source), limits, root), limits, root)
    return from_value(source, limits, root)


def read_file(path: Path, limits: Limits, root: str) -> bytes:
    """The file's content or, if the file is a result, the study that it carries."""
    try:
        with path.open("rb") as file:
            data = file.read(min(limits.body_bytes, LARGEST_FILE) + 1)
        if not data.startswith(_NETCDF4):
            return data
        import netCDF4

        with name_for_library(path) as name, netCDF4.Dataset(name) as result:
            return str(result.getncattr("study")).encode()
    except AttributeError:
        raise InputError(Fault(root, f"{path} is a NetCDF file without a study.")) from None
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(Fault(root, f"cannot read {shown(path)}: {cause}.")) from None


def from_bytes(data: bytes, limits: Limits, root: str) -> Document:
    """Read JSON or YAML."""
    limits.check("body_bytes", len(data), root)
    text = decode(data, root)
    reader = YamlReader(text, limits, root)
    try:
        value = json.loads(text, object_pairs_hook=_Pairs)
    except (ValueError, RecursionError):
        value = reader.read()
        top = Field(_plain(value, limits, root), limits, root, lines=lambda: reader.lines)
        return Document(top, tuple(reader.faults))

    @cache
    def lines() -> dict[Place, int]:
        # The JSON parser keeps no lines; the YAML parser finds them when a fault needs one.
        with suppress(InputError):
            reader.read()
        return reader.lines

    repeats: list[Place] = []
    top = Field(_plain(value, limits, root, repeats), limits, root, lines=lines)
    faults = (Fault(dotted(at, root), repeated_key(str(at[-1])), lines().get(at)) for at in repeats)
    return Document(top, tuple(faults))


def from_value(value: object, limits: Limits, root: str) -> Document:
    """Read Python values, such as a mapping with arrays in it. They have no lines."""
    return Document(Field(_plain(value, limits, root), limits, root))


def _plain(top: object, limits: Limits, root: str, repeats: list[Place] | None = None) -> Any:
    """Arrays, tuples and fractions become lists and numbers that JSON can carry."""
    nodes = 0

    def text(value: object) -> str:
        if type(value) is str and value.isascii():
            return value
        return unicodedata.normalize("NFC", str(value).encode(errors="replace").decode())

    def convert(value: Any, place: Place) -> Any:
        nonlocal nodes
        nodes += 1
        if nodes > limits.nodes or len(place) > limits.nesting:
            limits.check("nodes", nodes, root)
            limits.check("nesting", len(place), root)
        kind = type(value)
        if (kind is str and value.isascii()) or (kind is float and math.isfinite(value)):
            return value  # most values, and the checks below are slow
        if getattr(value, "ndim", None) == 0:
            value = value.item()
        if value is None or isinstance(value, bool):
            return value
        if isinstance(value, Integral):
            return int(value) if int(value).bit_length() < 1024 else "inf"
        if isinstance(value, Real):
            return float(value) if math.isfinite(value) else str(float(value))
        if isinstance(value, Mapping | _Pairs):
            items = {}
            for key, item in value if isinstance(value, _Pairs) else value.items():
                name = text(key).strip()
                if name in items and repeats is not None:
                    repeats.append((*place, name))
                elif name in items:
                    raise InputError(Fault(dotted((*place, name), root), repeated_key(name)))
                items[name] = convert(item, (*place, name))
            return items
        if isinstance(value, Iterable) and not isinstance(value, str | bytes):
            return [convert(item, (*place, i)) for i, item in enumerate(value)]
        return text(value)

    return convert(top, ())
