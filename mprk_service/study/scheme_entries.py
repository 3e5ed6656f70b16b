"""The `schemes` of a study."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mprk_service.arithmetic.doubles import Array, Flags
from mprk_service.errors import shown, suggest
from mprk_service.problems.expression import constant
from mprk_service.reading.field import Field, each
from mprk_service.schemes.catalogue import FAMILIES
from mprk_service.schemes.family import Family
from mprk_service.study.axes import AxisReader, whole_number
from mprk_service.study.calls import split_call
from mprk_service.study.grids import Grid, number_texts

_GREEK = {"α": "alpha", "β": "beta", "γ": "gamma"}
_CHUNK = 2**17
_NUMBER = re.compile(r" *((?:0|[1-9][0-9]{0,14})(?:\.[0-9]{1,30})?)(?:/([1-9][0-9]{0,14}))? *")


@dataclass(frozen=True)
class SchemeEntry:
    family: Family
    grid: Grid
    field: Field

    def labels(self, start: int, stop: int) -> list[str]:
        if self.grid.is_point:
            return [member_label(self.family, number_texts(np.array(self.grid.first_point)))]
        template = member_label(self.family, ["%s"] * len(self.family.parameters))
        return list(map(template.__mod__, zip(*self.grid.texts(start, stop), strict=True)))

    @property
    def label_width(self) -> int:
        return len(self.family.name) + sum(width + 2 for width in self.grid.text_widths())

    def feasible_counts(self) -> Iterator[int]:
        """For one chunk of members after another."""
        for start in range(0, self.grid.size, _CHUNK):
            members = self.grid.points(start, min(start + _CHUNK, self.grid.size))
            yield int(self.family.tableau(members)[1].sum())


def member_label(family: Family, values: Iterable[str]) -> str:
    return f"{family.name}({', '.join(values)})" if family.parameters else family.name


def read_scheme_entry(field: Field, read_axis: AxisReader) -> SchemeEntry:
    if member := _plain_member(field.value):
        return SchemeEntry(member[0], Grid([np.array([value]) for value in member[1]]), field)
    if not isinstance(field.value, dict):
        family, values = read_member(field)
        return SchemeEntry(family, Grid(list(values[:, None])), field)
    family = FAMILIES[field.required("family", "MPRK43I").choice(FAMILIES, "family")]
    field = field.holding({_GREEK.get(key, key): value for key, value in field.value.items()})
    field.allow_keys(("family", *family.parameters))

    def axis(parameter: Field) -> Array:
        field.required(str(parameter.place[-1]), "{linspace: [0.5, 0.75, 11]}")
        return read_axis(parameter, whole=family.order is None)

    return SchemeEntry(family, Grid(each(axis, (field[p] for p in family.parameters))), field)


def _plain_member(written: object) -> tuple[Family, list[float]] | None:
    """A short cut past the expression parser, for the thousands of members that programs list."""
    if isinstance(written, dict):
        family = FAMILIES.get(str(written.get("family")))
        if not family or written.keys() != {"family", *family.parameters}:
            return None
        values = [written[key] for key in family.parameters]
        if family.order and all(type(value) is float and value > 0 for value in values):
            return family, values
        texts = list(map(str, values))
    else:
        name, _, arguments = str(written).partition("(")
        family = FAMILIES.get(name) if arguments.endswith(")") else None
        texts = arguments[:-1].split(",")
    numbers = [found for text in texts if (found := _NUMBER.fullmatch(text))]
    if not (family and family.order and len(numbers) == len(texts) == len(family.parameters)):
        return None
    return family, [float(number[1]) / float(number[2] or 1) for number in numbers]


def read_member(field: Field) -> tuple[Family, Array]:
    """One member from any spelling of its label. It may be infeasible."""
    name, arguments = split_call(field)
    family = FAMILIES[field.holding(name).choice(FAMILIES, "family")]
    form = member_label(family, family.parameters)
    if len(arguments) != len(family.parameters):
        hint = " Is there a decimal comma?" if len(arguments) > len(family.parameters) > 0 else ""
        field.refuse(f"{shown(field.value)} must have the form {form}.{hint}")
    values: dict[str, float] = {}
    for position, (keyword, text) in enumerate(arguments):
        key = _GREEK.get(keyword, keyword).lower() if keyword else family.parameters[position]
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
        yield family, at, np.array([entries[i].grid.first_point for i in at]).T


def feasible_singles(entries: Sequence[SchemeEntry]) -> Flags:
    """Which entries are one feasible member. Asking for each by itself would take far longer."""
    feasible = np.zeros(len(entries), dtype=bool)
    for family, at, points in single_members(entries):
        feasible[at] = family.tableau(points)[1]
    return feasible


def check_feasible(entry: SchemeEntry) -> None:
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
    near = (np.abs(values - fractions) < 0.01) & (values != fractions)
    hint = " A fraction such as 2/3 can be typed as it is." if near.any() else ""
    entry.field.refuse(f"{entry.labels(0, 1)[0]} is infeasible: {advice}.{hint}")
