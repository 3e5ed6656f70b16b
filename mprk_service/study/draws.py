"""A problem's samples and variants: parameter values that go together, row by row.

Each row also has its number, from 1. That is a coordinate like a parameter's value, and it keeps
labels short and unique where the values would not. So a row that is listed twice runs twice, as
statistics over draws need.
"""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from mprk_service.arithmetic.doubles import Array
from mprk_service.frontend.expressions.parser import canonical_name
from mprk_service.frontend.sources import Source
from mprk_service.frontend.variants import read_variants
from mprk_service.reading.field import Field, each
from mprk_service.study.axes import AxisReader
from mprk_service.study.grids import has_repeated_rows
from mprk_service.study.ranges import SAMPLING_KEYS, is_range, read_range, read_samples

NUMBERS = ("variant", "sample")
"""The names of the coordinates that number the rows."""
_MOST_IN_A_LABEL, _MOST_LABELLED_BY_VALUE = 6, 10_000


class Draws(NamedTuple):
    """A table of parameter values, with a first column that numbers its rows."""

    columns: dict[str, Array]
    labelled: tuple[str, ...]
    """The columns that a label shows."""


def read_draws(
    entry: Field, source: Source, parameters: Mapping[str, Field], read_axis: AxisReader
) -> list[Draws]:
    """A problem's table of variants and its table of samples, as far as it has them.

    `entry` is the problem as the study has it, and `parameters` are those after the overrides.
    """
    whole, draws = source.written(), []
    taken = set(map(canonical_name, parameters))
    if rows := read_variants(whole["variants"], parameters, source.base["parameters"].mapping()):
        columns = list(rows.values())
        read_axis.count(whole["variants"], len(columns) * len(columns[0]), "sampled_values")
        few = len(columns) <= _MOST_IN_A_LABEL and len(columns[0]) <= _MOST_LABELLED_BY_VALUE
        numbered = _numbered("variant", rows, taken)
        by_value = few and not has_repeated_rows(columns)
        draws.append(numbered._replace(labelled=tuple(rows)) if by_value else numbered)
    ranged = {canonical_name(name): field for name, field in parameters.items() if is_range(field)}
    # Overrides may have replaced all the ranges that a file samples.
    if ranged or any(key in entry for key in SAMPLING_KEYS):
        ranges = dict(zip(ranged, each(read_range, ranged.values()), strict=True))
        draws.append(_numbered("sample", read_samples(whole, ranges, read_axis), taken))
    return draws


def _numbered(name: str, columns: dict[str, Array], taken: Collection[str]) -> Draws:
    while name in taken:
        name += "_"
    count = len(next(iter(columns.values())))
    return Draws({name: np.arange(1.0, count + 1)} | columns, (name,))
