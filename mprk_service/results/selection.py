"""Pick problems, schemes and step sizes from a result, by any spelling of their labels."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

from mprk_service.arithmetic.doubles import Flags, Indices
from mprk_service.errors import InputError, shown, suggest
from mprk_service.frontend.expressions.parser import constant
from mprk_service.limits import Limits
from mprk_service.reading.field import Field, each
from mprk_service.results.arrays import LABELS_AT_ONCE, matching
from mprk_service.results.merged import in_standard_form
from mprk_service.results.netcdf import open_result
from mprk_service.results.variables import step_dimension
from mprk_service.study.calls import split_call
from mprk_service.study.scheme_entries import Families, families_in, read_member

SELECTABLE = ("problem", "scheme", "steps", "dt", "rtol")
_SAME_NUMBER = 1e-13
"""Two spellings of one number, such as 1/3 and 1 - 2/3, differ relatively by less."""


@dataclass(frozen=True)
class Selectors:
    """Values for the dimensions in SELECTABLE, and at most one family."""

    values: Mapping[str, Sequence[str]] = field(default_factory=dict)
    family: str | None = None

    def __bool__(self) -> bool:
        return any(self.values.values()) or self.family is not None


def selector(name: str, text: object) -> Field:
    """A user's text as a field, so that a refusal names the option `name`."""
    return Field(text, Limits(), name)


@contextmanager
def open_selection(path: Path, selectors: Selectors) -> Iterator[xr.Dataset]:
    """Opens a result file, and gives the selected part of it."""
    with open_result(path) as result:
        yield select(in_standard_form(result), selectors)


def select(dataset: xr.Dataset, selectors: Selectors) -> xr.Dataset:
    """The selected part, with all dimensions. A lazy result stays lazy, unless a family is picked.

    It keeps the attributes, so its notes are those of the whole study.
    """
    finders = {"problem": _find_problem, "scheme": _find_scheme}
    for name, texts in selectors.values.items():
        if not texts:
            continue
        if name not in dataset.dims:
            axis = step_dimension(dataset.dims)
            selector(name, texts).refuse(f"is no dimension here. Select with {axis} or problem.")
        find = partial(finders.get(name, _find_step), dataset)
        found = each(find, (selector(name, text) for text in texts))
        dataset = dataset.isel({name: np.unique(np.concatenate(found))})
    if selectors.family is not None:
        dataset = take_schemes(dataset, family_positions(dataset, selectors.family))
    return dataset


def families_of(dataset: xr.Dataset) -> Families:
    """The families that a result may hold: the built-in ones, and those that its study defines."""
    return families_in(dataset.attrs.get("study", "{}"))


def family_positions(dataset: xr.Dataset, family: str) -> Indices:
    """The positions of a family's members. It refuses a family that has none here."""
    wanted = selector("family", family)
    name = wanted.choice(families_of(dataset), "family")
    found = matching(dataset["family"], np.ones(dataset.sizes["scheme"], bool), name.__eq__)
    if not len(found):
        wanted.refuse(f"this result has no {name}. {_others(dataset['family'], name)}")
    return found


def take_schemes(dataset: xr.Dataset, positions: Indices) -> xr.Dataset:
    """The schemes at these positions.

    It reads their whole range and thins that in memory: NetCDF reads scattered places one by one.
    """
    first = positions.min()
    span = dataset.isel(scheme=slice(first, positions.max() + 1))
    if np.array_equal(positions - first, np.arange(span.sizes["scheme"])):
        return span
    taken = {
        name: variable.compute().isel(scheme=positions - first, missing_dims="ignore")
        for name, variable in span.variables.items()
    }
    coordinates = {name: taken.pop(name) for name in span.coords}
    return xr.Dataset(taken, coordinates, dataset.attrs)


def scheme_positions(dataset: xr.Dataset, wanted: Field) -> Indices:
    """The positions of the scheme that `wanted` names in any spelling; none if it is absent."""
    family, values = read_member(wanted, families_of(dataset))
    candidates = np.ones(dataset.sizes["scheme"], dtype=bool)
    if not family.parameters:
        candidates &= np.isnan(dataset["alpha"].values) & np.isnan(dataset["gamma"].values)
    for name, value in zip(family.parameters, values, strict=True):
        candidates &= _near(dataset[name], value)
    return matching(dataset["family"], candidates, family.name.__eq__)


def _find_scheme(dataset: xr.Dataset, wanted: Field) -> Indices:
    found = scheme_positions(dataset, wanted)
    if not len(found):
        text = wanted.text()
        wanted.refuse(f"{shown(text)} is not in this result. {_others(dataset['scheme'], text)}")
    return found


def _find_problem(dataset: xr.Dataset, wanted: Field) -> Indices:
    """A name alone, or with some of its parameters, picks all the variants that fit."""
    text, labels = wanted.text(), dataset["problem"]
    everything = np.ones(len(labels), dtype=bool)
    found = np.zeros(0, dtype=np.int64)
    with suppress(InputError, KeyError):  # a name of the user's own need not look like a call
        name, arguments = split_call(wanted)
        candidates = everything.copy()
        for keyword, value in arguments:
            candidates &= _near(dataset[f"param_{keyword}"], constant(wanted.holding(value)))
        if not arguments and len(labels) <= LABELS_AT_ONCE:
            found = matching(labels, candidates, text.__eq__)
        if not len(found):
            folded = name.casefold()
            found = matching(labels, candidates, lambda x: x.split("(")[0].casefold() == folded)
    if not len(found):
        found = matching(labels, everything, lambda x: x == text or x.startswith(f"{text}("))
    if not len(found):
        wanted.refuse(f"{shown(text)} is not in this result. {_others(labels, text)}")
    return found


def _find_step(dataset: xr.Dataset, wanted: Field) -> Indices:
    values = dataset[wanted.name]
    found = np.flatnonzero(_near(values, constant(wanted)))
    if not len(found):
        listed = ", ".join(map(str, values.values[:20]))
        wanted.refuse(f"{shown(wanted.value)} is not in this result, which has {listed}.")
    return found


def _near(coordinate: xr.DataArray, value: float) -> Flags:
    values, margin = coordinate.values, _SAME_NUMBER * abs(value)
    near: Flags = (values >= value - margin) & (values <= value + margin)
    return near


def _others(labels: xr.DataArray, text: str) -> str:
    return suggest(text, dict.fromkeys(labels.variable[:1000].values.tolist()))
