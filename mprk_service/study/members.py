"""A range of a study's schemes as arrays. A member is a family with values for its parameters."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from mprk_service.arithmetic.doubles import Array, Flags, Indices
from mprk_service.properties.order import orders
from mprk_service.schemes.family import Family, Method
from mprk_service.study.study import Study

_VERIFIED_AT_ONCE = 2**18


@dataclass(frozen=True)
class Members:
    families: dict[str, Family]
    """All that the study knows."""
    family: Indices
    """Each member's family, as a position in `families`."""
    order: Indices
    values: Array
    """(parameters, members), each family's own in their order; NaN where it has fewer."""
    feasible: Flags

    def methods(self) -> list[Method]:
        """Each pair of a family and an order among them. Each needs its own kernel."""
        families = list(self.families.values())
        return [
            Method(families[family], order)
            for family in np.unique(self.family).tolist()
            for order in np.unique(self.order[self.family == family]).tolist()
        ]

    def positions(self, family: str, order: int) -> Indices:
        """The positions of the members with this family and order."""
        index = list(self.families).index(family)
        return np.flatnonzero((self.family == index) & (self.order == order))

    def computed(self, family: str, order: int) -> Indices:
        """The positions of a method's feasible members."""
        positions = self.positions(family, order)
        return positions[self.feasible[positions]]

    def parameter(self, name: str) -> Array:
        """Each member's value of a parameter; NaN where its family has no such parameter."""
        column = np.full(len(self.family), np.nan)
        for index, family in enumerate(self.families.values()):
            if name in family.parameters and (chosen := self.family == index).any():
                column[chosen] = self.values[family.parameters.index(name), chosen]
        return column


def member_values(study: Study, start: int, stop: int) -> tuple[Indices, Array]:
    """`family` and `values` of the schemes from `start` to `stop`, without verifying any."""
    families = study.families
    index_of = {name: index for index, name in enumerate(families)}
    family = np.zeros(stop - start, dtype=np.int64)
    values = np.full((max(len(f.parameters) for f in families.values()), stop - start), np.nan)
    at = 0
    for entry, first, last in study.schemes.parts(start, stop):
        part = slice(at, at + last - first)
        family[part] = index_of[entry.family.name]
        values[: len(entry.grid.axes), part] = entry.grid.points(first, last)
        at = part.stop
    return family, values


@lru_cache(maxsize=4)
def members(study: Study, start: int, stop: int) -> Members:
    """The study's schemes from `start` to `stop`, with their verified orders."""
    families, (family, values) = study.families, member_values(study, start, stop)
    feasible, known = np.zeros(stop - start, dtype=bool), study.known_orders[start:stop]
    for index in np.flatnonzero(np.bincount(family)):
        name, chosen = list(families)[index], family == index
        feasible[chosen] = families[name].tableau(values[:, chosen])[1]
        if (new := chosen & (known == 0)).any():
            known[new] = orders(families[name], values[:, new]) + 1
    return Members(families, family, known.astype(np.int64) - 1, values, feasible)


def verify_all(study: Study) -> NDArray[np.int16]:
    """The study's `known_orders`, complete, so that another process can be spared the work."""
    for start in range(0, study.schemes.size, _VERIFIED_AT_ONCE):
        members(study, start, min(start + _VERIFIED_AT_ONCE, study.schemes.size))
    return study.known_orders
