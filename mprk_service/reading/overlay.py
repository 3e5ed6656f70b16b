"""One mapping laid over another, so that a refusal still points to where its value was written."""

from collections.abc import Collection
from dataclasses import dataclass, field

from mprk_service.reading.field import Field


@dataclass(frozen=True)
class _Overlay(Field):
    parts: dict[str, Field] = field(default_factory=dict)

    def __getitem__(self, key: str) -> Field:
        return self.parts[key] if key in self.parts else super().__getitem__(key)

    def mapping(self, example: str = "") -> dict[str, Field]:
        return dict(self.parts)

    def holding(self, value: object) -> Field:
        return Field(value, self.limits, self.root, self.place, self.lines)


def overlay(base: Field, over: dict[str, Field], merged: Collection[str] = ()) -> Field:
    """The mapping `base`, with the fields of `over` in place of its own.

    Under the keys in `merged`, single entries are replaced, and not the whole value.
    """
    parts = base.mapping()
    for key, part in over.items():
        parts[key] = overlay(base[key], part.mapping()) if key in merged else part
    value = {key: part.value for key, part in parts.items()}
    return _Overlay(value, base.limits, base.root, base.place, base.lines, parts)
