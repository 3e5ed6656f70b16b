"""Reads a study's `schemes`. Each is a family, and a grid of values for its parameters."""

import json
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import TypeAlias

import numpy as np

from mprk_service.arithmetic.doubles import Array, Flags
from mprk_service.errors import shown, suggest
from mprk_service.frontend.expressions.parser import canonical_name, constant
from mprk_service.limits import UNLIMITED
from mprk_service.reading.field import Faults, Field, each
from mprk_service.schemes.catalogue import FAMILIES
from mprk_service.schemes.family import Family
from mprk_service.schemes.own.reader import KEYS, is_own, read_family
from mprk_service.study.axes import AxisReader, whole_number
from mprk_service.study.calls import split_call
from mprk_service.study.grids import Grid, number_texts
from mprk_service.study.ranges import SAMPLING_KEYS, sampled_grid

Families: TypeAlias = Mapping[str, Family]
_GREEK = {"α": "alpha", "β": "beta", "γ": "gamma"}
_MEMBERS_AT_ONCE = 2**17
_NEAR_A_THIRD = 0.01
"""An infeasible value this near 1/3 or 2/3 was likely meant to be that fraction."""
_NUMBER = re.compile(r" *((?:0|[1-9][0-9]{0,14})(?:\.[0-9]{1,30})?)(?:/([1-9][0-9]{0,14}))? *")


@dataclass(frozen=True)
class SchemeEntry:
    family: Family
    grid: Grid
    field: Field

    def labels(self, start: int, stop: int) -> list[str]:
        """The labels of the members from `start` to `stop`, such as `MPRK22(0.5)`."""
        if self.grid.is_point:
            return [member_label(self.family, number_texts(np.array(self.grid.first_point)))]
        template = member_label(self.family, ["%s"] * len(self.family.parameters))
        return list(map(template.__mod__, zip(*self.grid.texts(start, stop), strict=True)))

    @property
    def label_width(self) -> int:
        """At least the length of its longest label, in bytes of UTF-8."""
        return len(self.family.name.encode()) + sum(width + 2 for width in self.grid.text_widths())

    def feasible_counts(self) -> Iterator[int]:
        return (members.shape[1] for members in self.feasible_members())

    def feasible_members(self) -> Iterator[Array]:
        """The feasible members, in chunks of (parameters, members)."""
        for start in range(0, self.grid.size, _MEMBERS_AT_ONCE):
            members = self.grid.points(start, min(start + _MEMBERS_AT_ONCE, self.grid.size))
            yield members[:, self.family.tableau(members)[1]]


def member_label(family: Family, values: Iterable[str]) -> str:
    return f"{family.name}({', '.join(values)})" if family.parameters else family.name


def read_schemes(schemes: Field, read_axis: AxisReader, faults: Faults) -> list[SchemeEntry]:
    """The entries that can be read; the faults of the others go to `faults`.

    Any entry may name a family that another one defines.
    """
    own: dict[str, Family] = {}
    entries = []
    fields = schemes.entries()
    defined: dict[int, SchemeEntry] = {}
    for i, field in enumerate(fields):
        if is_own(field.value):
            with faults.gather():
                field.limit("entries", len(defined) + 1)
                defined[i] = entry = read_scheme_entry(field, read_axis)
                name = entry.family.name
                if own.setdefault(name.casefold(), entry.family) != entry.family:
                    field["name"].refuse(f"{shown(name)} is used twice, for different families.")
    families = FAMILIES | {family.name: family for family in own.values()}
    for i, field in enumerate(fields):
        if i in defined:
            entries.append(defined[i])
        elif not is_own(field.value):
            with faults.gather():
                entries.append(read_scheme_entry(field, read_axis, families))
    return entries


@lru_cache(maxsize=8)
def families_in(study: str) -> Families:
    """The built-in families and a study's own, from the JSON that a result carries."""
    schemes = Field(json.loads(study).get("schemes"), UNLIMITED, "schemes")
    own = (read_family(field) for field in schemes.entries() if is_own(field.value))
    return FAMILIES | {family.name: family for family in own}


def read_scheme_entry(
    field: Field, read_axis: AxisReader, families: Families = FAMILIES
) -> SchemeEntry:
    """One entry: a member's label, a family with axes, or the definition of an own family."""
    if member := _plain_member(field.value, families):
        return SchemeEntry(member[0], Grid([np.array([value]) for value in member[1]]), field)
    if not isinstance(field.value, dict):
        family, values = read_member(field, families)
        return SchemeEntry(family, Grid(list(values[:, None])), field)
    family, parameters = family_and_parameters(field, families)
    if family.order is None:
        field.allow_keys(("family", *family.parameters))
        return SchemeEntry(family, Grid([read_axis(parameters[0], whole=True)]), field)
    return SchemeEntry(family, sampled_grid(field, parameters, read_axis), field)


def family_and_parameters(field: Field, families: Families) -> tuple[Family, list[Field]]:
    """For an entry that is a mapping: its family, and its parameters' fields in their order."""
    if is_own(field.value):
        with Faults() as faults:
            with faults.gather():
                field.allow_keys((*KEYS, *SAMPLING_KEYS))
            own = read_family(field)
        return own, list(field["parameters"].mapping().values())
    family = families[field.required("family", "MPRK43I").choice(families, "family")]
    field = field.holding({_spelt(key, family): value for key, value in field.value.items()})
    field.allow_keys(("family", *family.parameters, *SAMPLING_KEYS))
    example = "{linspace: [0.5, 0.75, 11]}"
    given = (field[name] for name in family.parameters)
    return family, each(lambda p: field.required(str(p.place[-1]), example), given)


def _spelt(key: str, family: Family) -> str:
    key = canonical_name(key)
    return key if key in family.parameters else _GREEK.get(key, key)


def _plain_member(written: object, families: Families) -> tuple[Family, list[float]] | None:
    """A short cut past the expression parser, for the thousands of members that programs list."""
    if isinstance(written, dict):
        family = families.get(str(written.get("family")))
        if not family or written.keys() != {"family", *family.parameters}:
            return None
        values = [written[key] for key in family.parameters]
        if family.order is not None and all(type(value) is float and value > 0 for value in values):
            return family, values
        texts = list(map(str, values))
    else:
        name, _, arguments = str(written).partition("(")
        family = families.get(name) if arguments.endswith(")") else None
        texts = arguments[:-1].split(",")
    numbers = [found for text in texts if (found := _NUMBER.fullmatch(text))]
    if (
        not family
        or family.order is None
        or not len(numbers) == len(texts) == len(family.parameters)
    ):
        return None
    return family, [float(number[1]) / float(number[2] or 1) for number in numbers]


def read_member(field: Field, families: Families = FAMILIES) -> tuple[Family, Array]:
    """The family and parameter values for any spelling of a label. They may be infeasible."""
    name, arguments = split_call(field)
    family = families[field.holding(name).choice(families, "family")]
    form = member_label(family, family.parameters)
    if len(arguments) != len(family.parameters):
        hint = " Is there a decimal comma?" if len(arguments) > len(family.parameters) > 0 else ""
        field.refuse(f"{shown(field.value)} must have the form {form}.{hint}")
    values: dict[str, float] = {}
    for position, (keyword, text) in enumerate(arguments):
        key = _spelt(keyword, family) if keyword else family.parameters[position]
        key = key if key in family.parameters else key.lower()
        if key not in family.parameters:
            field.refuse(f"{form} has no {shown(key)}. {suggest(key, family.parameters)}")
        if key in values:
            field.refuse(f"{key} is given twice.")
        values[key] = (whole_number if family.order is None else constant)(field.holding(text))
    return family, np.array([values[key] for key in family.parameters], dtype=float)


def single_members(entries: Sequence[SchemeEntry]) -> Iterator[tuple[Family, list[int], Array]]:
    """For each family, which entries are one member, and their (parameters, members)."""
    found: defaultdict[Family, list[int]] = defaultdict(list)
    for i, entry in enumerate(entries):
        if entry.grid.is_point:
            found[entry.family].append(i)
    for family, at in found.items():
        yield family, at, _side_by_side([entries[i].grid for i in at])


def _side_by_side(points: list[Grid]) -> Array:
    columns = zip(*(point.axes for point in points), strict=True)
    return np.reshape([np.concatenate(column) for column in columns], (-1, len(points)))


def feasible_singles(entries: Sequence[SchemeEntry]) -> Flags:
    """Which entries are one feasible member. Asking for each by itself would take far longer."""
    feasible = np.zeros(len(entries), dtype=bool)
    for family, at, points in single_members(entries):
        feasible[at] = family.tableau(points)[1]
    return feasible


def check_feasible(entry: SchemeEntry) -> None:
    """Refuse an entry that has no feasible member."""
    family = entry.family
    if any(entry.feasible_counts()):
        return
    if entry.grid.size > 1:
        entry.field.refuse(
            f"no member of this grid is feasible. {family.name} needs {family.region}."
        )
    values = entry.grid.points(0, 1)
    advice = family.advice(*values[:, 0]) if family.advice else f"it needs {family.region}"
    fractions = np.array([1 / 3, 2 / 3])
    near = (np.abs(values - fractions) < _NEAR_A_THIRD) & (values != fractions)
    hint = " A fraction such as 2/3 can be typed as it is." if near.any() else ""
    entry.field.refuse(f"{entry.labels(0, 1)[0]} is infeasible: {advice}.{hint}")
