"""The schemes that a reader looks for: the best of each family, and those that the study names."""

import json
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache

import numpy as np
import pandas as pd

from mprk_service.arithmetic.doubles import Indices
from mprk_service.errors import InputError
from mprk_service.limits import UNLIMITED
from mprk_service.ranking.ranking import Ranking
from mprk_service.reading.field import Field
from mprk_service.results.arrays import LABELS_AT_ONCE, matching
from mprk_service.results.selection import families_of, selector
from mprk_service.study.axes import AxisReader
from mprk_service.study.scheme_entries import Families, families_in, read_scheme_entry


def best_of_families(ranking: Ranking) -> Indices:
    """The position of each family's best scheme; best first."""
    best: dict[str, int] = {}
    families, places = ranking.result["family"].variable, np.zeros_like(ranking.ranks)
    if not families.dims:
        return ranking.order[:1]
    places[ranking.order] = np.arange(1, len(ranking.order) + 1, dtype=places.dtype)
    for start in range(0, len(places), LABELS_AT_ONCE):
        part = slice(start, start + LABELS_AT_ONCE)
        ranked = pd.Series(places[part], families[part].values)[places[part] > 0]
        for name, place in ranked.groupby(level=0).min().items():
            best[str(name)] = min(place, best.get(str(name), place))
    return ranking.order.take([place - 1 for place in sorted(best.values())])


def named(ranking: Ranking) -> Indices:
    """The positions of the schemes that the study lists one by one; best first."""
    labels = _named_labels(ranking.result.attrs.get("study", "{}"))
    return _labelled(ranking, labels.__contains__) if labels else ranking.order[:0]


def searched(ranking: Ranking, text: str) -> Indices:
    """The positions of the schemes whose label holds the text, in any spelling; best first."""
    spellings = _labels(selector("search", text), families_of(ranking.result))
    wanted = text.casefold().replace(" ", "")
    return _labelled(ranking, lambda x: x in spellings or wanted in x.casefold().replace(" ", ""))


def _labelled(ranking: Ranking, fits: Callable[[str], bool]) -> Indices:
    found = np.zeros(len(ranking.ranks), dtype=bool)
    found[matching(ranking.result["scheme"], ranking.ranked, fits)] = True
    return ranking.order[found[ranking.order]]


@lru_cache(maxsize=8)
def _named_labels(study: str) -> frozenset[str]:
    schemes = Field(json.loads(study).get("schemes"), UNLIMITED, "schemes")
    return frozenset(
        label for field in schemes.entries() for label in _labels(field, families_in(study))
    )


def _labels(field: Field, families: Families) -> list[str]:
    """The label of the scheme that the field names; none if it names a grid or no scheme."""
    with suppress(InputError):
        entry = read_scheme_entry(field, AxisReader(), families)
        if entry.grid.size == 1:
            return entry.labels(0, 1)
    return []
