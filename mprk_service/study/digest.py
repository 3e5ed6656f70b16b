"""A digest of all that an object holds, which is the same in every process.

It lists no fields, so one that is added later counts too. What it cannot look into is an error.
"""

import dataclasses
import hashlib
from collections.abc import Collection, Mapping
from enum import Enum
from fractions import Fraction
from typing import Any

import numpy as np

from mprk_service.arithmetic.stored import Stored


def digest(*values: object) -> bytes:
    """16 bytes."""
    return hashlib.sha256(_Spelling().of(values).encode()).digest()[:16]


def fields_without(value: Any, left_out: Collection[str]) -> dict[str, object]:
    """A dataclass's fields by name, except those that are known not to matter."""
    names = (field.name for field in dataclasses.fields(value))
    return {name: getattr(value, name) for name in names if name not in left_out}


class _Spelling:
    def __init__(self) -> None:
        self._seen: dict[int, tuple[object, str]] = {}
        """Dataclasses by their id, since the nodes of a graph are reached on many paths."""

    def of(self, value: object) -> str:
        match value:
            case Stored():  # as a number it is only an address
                return f"{type(value).__name__}({self.of(value.values)})"
            case Enum():
                return f"{type(value).__name__}.{value.name}"
            case np.generic():
                return repr(value.item())
            case None | int() | float() | str() | bytes() | Fraction():
                return repr(value)
            case np.ndarray() if not value.dtype.hasobject:
                content = hashlib.sha256(value.tobytes()).hexdigest()
                return f"{value.dtype.str}{value.shape}{content}"
            case tuple() | list():
                return f"{type(value).__name__}({','.join(map(self.of, value))})"
            case frozenset():
                return f"{{{','.join(sorted(map(self.of, value)))}}}"
            case Mapping():
                items = list(map(self.of, value.items()))
                by_name = all(isinstance(key, str) for key in value)  # so the order says nothing
                return self.of(sorted(items) if by_name else items)
            case _ if dataclasses.is_dataclass(value):
                if id(value) not in self._seen:
                    spelt = self.of((type(value).__name__, fields_without(value, ())))
                    self._seen[id(value)] = value, hashlib.sha256(spelt.encode()).hexdigest()
                return self._seen[id(value)][1]
        raise TypeError(f"{type(value).__name__} has no digest")
