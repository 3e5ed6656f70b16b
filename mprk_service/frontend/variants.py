"""A problem's `variants`: sets of parameter values that need not form a grid.

They are a list of mappings, or `{columns: {name: values}}`. A CSV file becomes the second form,
with each column as one text of numbers, so that a long file is a few values in the study.
"""

import json
from collections.abc import Mapping, Sequence

import numpy as np

from mprk_service.arithmetic.doubles import Array
from mprk_service.errors import shown, suggest
from mprk_service.frontend.expressions.parser import NAME, canonical_name, constant
from mprk_service.frontend.expressions.scope import follows
from mprk_service.frontend.expressions.tables import NOT_OPENED
from mprk_service.reading.csv_table import read_table
from mprk_service.reading.field import Field, each
from mprk_service.reading.overlay import overlay

_FORMS = "a list such as [{k: 1, n: 2}, {k: 3, n: 5}], or {file: draws.csv}"
_NUMBERS_AT_ONCE = 2**16
"""A long column is turned into text in pieces, to bound the memory."""
_NOT_FORMULAS = ("name", "description", "variants")


def from_csv(data: bytes, names: Sequence[str] | None, what: str) -> dict[str, dict[str, str]]:
    """The written form of `variants` for a CSV file's named columns, or for all of them."""

    def text(column: Array) -> str:
        starts = range(0, len(column), _NUMBERS_AT_ONCE)
        pieces = (column[at : at + _NUMBERS_AT_ONCE].tolist() for at in starts)
        return " ".join(" ".join(map(repr, piece)) for piece in pieces)

    return {"columns": {name: text(c) for name, c in read_table(data, names, what).items()}}


def first_mentions(variants: Field) -> dict[str, Field]:
    """For each parameter that the variants set, the field that first sets it."""
    if variants.value is None:
        return {}
    if "file" in variants:
        variants["file"].refuse(NOT_OPENED)
    if "columns" in variants:
        variants.allow_keys(["columns"])
        rows = [variants["columns"]]
    elif isinstance(variants.value, list):
        rows = variants.entries()
    else:
        variants.refuse(f"must be {_FORMS}.")
    found: dict[str, Field] = {}
    for row in rows:
        for name, field in row.mapping("{k: 1, n: 2}").items():
            found.setdefault(canonical_name(name), field)
    if not found:
        variants.refuse(f"sets no parameter. It must be {_FORMS}.")
    return found


def with_varied_parameters(entry: Field) -> Field:
    """The entry, with all that its variants set among its `parameters`.

    So they count as overrides, and one that would follow from others no longer does.
    """
    given = entry["parameters"].mapping()
    spelt, added = {canonical_name(name): name for name in given}, dict[str, Field]()
    for name, mention in first_mentions(entry["variants"]).items():
        if name in spelt and isinstance(given[spelt[name]].value, list | dict):
            given[spelt[name]].refuse("is swept here, and set by variants too. Keep one of them.")
        if name not in spelt or follows(given[spelt[name]], given):
            added[spelt.get(name, name)] = StandIn(
                1, mention.limits, mention.root, mention.place, mention.lines
            )
    return overlay(entry, {"parameters": overlay(entry["parameters"], added)}) if added else entry


class StandIn(Field):
    """A placeholder under `parameters`, for a parameter that has values only in the variants."""


def check_used(own: Field) -> None:
    """Refuse a parameter that only the variants name and no formula uses: it is likely misspelt."""
    declared = [canonical_name(name) for name in own["parameters"].mapping()]
    new = {k: v for k, v in first_mentions(own["variants"]).items() if k not in declared}
    if not new:
        return
    formulas = [value for key, value in own.value.items() if key not in _NOT_FORMULAS]
    used = dict.fromkeys(NAME.findall(canonical_name(json.dumps(formulas, ensure_ascii=False))))
    for name, mention in new.items():
        if name in own["species"]:
            mention.refuse(f"is a species. Start it from a parameter, as in {name}: {name}_0.")
        if name not in used:
            hint = suggest(name, declared or used)
            if "columns" in own["variants"]:
                hint += " To take only some of a file, list them under columns."
            mention.refuse(f"unknown parameter {shown(name)}. {hint}")


def read_variants(variants: Field, *defaults: Mapping[str, Field]) -> dict[str, Array]:
    """Each parameter's values. A variant that leaves one out takes the first default there is."""
    names = first_mentions(variants)
    if "columns" in variants:
        columns = dict(zip(names, each(_column, names.values()), strict=True))
        if len({len(column) for column in columns.values()}) > 1:
            variants["columns"].refuse("must all be equally long.")
        return columns
    rows = variants.entries() if names else []
    variants.limit("sampled_values", len(rows) * len(names))
    usable = {
        canonical_name(name): field
        for given in reversed(defaults)
        for name, field in given.items()
        if not (isinstance(field, StandIn) or isinstance(field.value, list | dict))
        and not follows(field, given)
    }

    def read(row: Field) -> list[float]:
        fields = usable | {canonical_name(name): field for name, field in row.mapping().items()}
        if missing := [name for name in names if name not in fields]:
            row.refuse(f"lacks {shown(missing[0])}, which has no single value to fall back on.")
        return [constant(fields[name]) for name in names]

    return dict(zip(names, np.array(each(read, rows)).T, strict=True))


def _column(field: Field) -> Array:
    if not isinstance(field.value, str):
        return np.array(each(constant, field.entries()))
    try:
        values = np.fromstring(field.value, sep=" ") + 0.0
    except ValueError:
        values = np.zeros(0)
    if not field.value.strip() or not values.size or not np.isfinite(values).all():
        field.refuse("must be a list, or one text of finite numbers with blanks between them.")
    return values
