"""A range of a study's schemes, as arrays."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from mprk_service.arithmetic.doubles import Array, Flags, Indices
from mprk_service.schemes.catalogue import FAMILIES, MOST_PARAMETERS
from mprk_service.schemes.family import Method
from mprk_service.study.study import Study

FAMILY_NAMES = list(FAMILIES)


@dataclass(frozen=True)
class Members:
    family: Indices
    """Positions in FAMILY_NAMES."""
    order: Indices
    values: Array
    """(parameters, members), each family's own in their order; NaN where it has fewer."""
    feasible: Flags

    def methods(self) -> list[Method]:
        families = np.unique(self.family).tolist()
        return [
            Method(FAMILIES[FAMILY_NAMES[family]], order)
            for family in families
            for order in np.unique(self.order[self.family == family]).tolist()
        ]

    def positions(self, family: str, order: int) -> Indices:
        return np.flatnonzero((self.family == FAMILY_NAMES.index(family)) & (self.order == order))

    def computed(self, family: str, order: int) -> Indices:
        """The positions of a method's feasible members."""
        positions = self.positions(family, order)
        return positions[self.feasible[positions]]

    def parameter(self, name: str) -> Array:
        column = np.full(len(self.family), np.nan)
        for index, family in enumerate(FAMILIES.values()):
            if name in family.parameters:
                chosen = self.family == index
                column[chosen] = self.values[family.parameters.index(name), chosen]
        return column


@lru_cache(maxsize=4)
def members(study: Study, start: int, stop: int) -> Members:
    family, order = np.zeros((2, stop - start), dtype=np.int64)
    values = np.full((MOST_PARAMETERS, stop - start), np.nan)
    at = 0
    for entry, first, last in study.schemes.parts(start, stop):
        part = slice(at, at + last - first)
        family[part] = FAMILY_NAMES.index(entry.family.name)
        values[: len(entry.grid.axes), part] = entry.grid.points(first, last)
        order[part] = entry.family.order or np.clip(values[0, part], 0, 1000)
        at = part.stop
    feasible = np.zeros(stop - start, dtype=bool)
    for index in np.unique(family):
        chosen = family == index
        feasible[chosen] = FAMILIES[FAMILY_NAMES[index]].tableau(values[:, chosen])[1]
    return Members(family, order, values, feasible)
