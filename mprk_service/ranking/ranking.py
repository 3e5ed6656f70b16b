"""Which scheme is best.

Fewer failed runs come first. Then come the schemes that stay non-negative and keep the mass, and
then the smaller error ratio. Only those keys are held for all schemes. The other columns are read
again for the rows that are shown, so that millions of schemes fit into memory.
"""

from collections.abc import Iterable, Iterator
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from mprk_service.arithmetic.doubles import Array, Flags, Indices
from mprk_service.ranking import pareto
from mprk_service.ranking.cases import Cases
from mprk_service.ranking.columns import columns, columns_at
from mprk_service.ranking.conditions import read_conditions
from mprk_service.results.arrays import labels_at
from mprk_service.results.selection import with_all_dimensions

_RUNS_AT_ONCE = 2**18
_UNRANKED = np.iinfo(np.int32).max
_LARGEST_RATIO = 1e38
"""The worst ratio only breaks ties, so it is held as a float32, which ends about here."""

Required = str | Iterable[str] | None


class Ranking:
    """The order of a result's schemes. Its arrays have one value for each scheme of the result.

    `require` and `allow_negative` are those of the public `rank`.
    """

    def __init__(
        self, result: xr.Dataset, require: Required = None, allow_negative: bool = False
    ) -> None:
        self.result, self.allow_negative = with_all_dimensions(result), allow_negative
        self.conditions = read_conditions(self.result, require)
        self.cases = Cases(self.result, _RUNS_AT_ONCE)
        size = self.result.sizes["scheme"]
        self._tier = np.empty(size, dtype=np.int32)
        """Twice the failures, plus one for going negative or losing mass."""
        self.error_ratio, worst = np.empty(size), np.empty(size, dtype=np.float32)
        self.excluded = 0
        """How many schemes ran, but do not meet the conditions."""
        self.lacking_a_value = 0
        """How many of those have no value in a column that a condition names."""
        for part in self.cases.scheme_slices:
            found = columns(self.cases, part)
            met, unknown = found["ran"].copy(), np.zeros_like(found["ran"])
            for condition in self.conditions:
                met &= condition.met(found)
                unknown |= np.isnan(found[condition.column])
            self.excluded += int((found["ran"] & ~met).sum())
            self.lacking_a_value += int((found["ran"] & unknown).sum())
            flawed = (found["negative_runs"] + found["leaking_runs"] > 0) & (not allow_negative)
            self._tier[part] = np.where(met, 2 * found["failures"] + flawed, _UNRANKED)
            self.error_ratio[part] = found["error_ratio"]
            worst[part] = np.minimum(found["worst_ratio"], _LARGEST_RATIO)
        self.order: Indices = np.lexsort((worst, self.error_ratio, self._tier))[: self.ranked.sum()]
        """The positions of the ranked schemes, best first."""

    @property
    def ranked(self) -> Flags:
        return self._tier < _UNRANKED

    @property
    def without_failures(self) -> Flags:
        return self._tier < 2

    @property
    def eligible(self) -> Flags:
        """The schemes whose single runs may be offered. A partial result offers all that ran."""
        return self.ranked if self.conditions else np.ones_like(self.ranked)

    def demoted(self) -> Indices:
        """Those that rank behind the first only for going negative or losing mass; best first."""
        tier = self._tier[self.order[0]]
        if tier % 2:  # the first has such a flaw itself
            return self.order[:0]
        start = int((self._tier == tier).sum())
        return self.order[start : start + int((self._tier == tier + 1).sum())]

    @cached_property
    def ranks(self) -> NDArray[np.int32]:
        """Ties share a rank. 0 for a scheme that is not ranked."""
        ranks, last = np.zeros(len(self._tier), dtype=np.int32), 1
        for start in range(0, len(self.order), _RUNS_AT_ONCE):
            at = self.order[start : start + _RUNS_AT_ONCE + 1]
            keys = np.nan_to_num([self._tier[at], self.error_ratio[at]], nan=-1)
            new = np.where((np.diff(keys) != 0).any(axis=0), start + 1 + np.arange(1, len(at)), 0)
            ranks[at] = np.maximum.accumulate(np.append(last, new))
            last = ranks[at[-1]]
        return ranks

    def table(self, positions: Indices) -> pd.DataFrame:
        """The rank, the label and every column for the schemes at these positions."""
        found = columns_at(self.cases, positions)
        unbeaten = np.zeros(len(positions), dtype=bool)
        if len(self.order) and self.without_failures[self.order[0]]:
            leading = self._tier[positions] == self._tier[self.order[0]]
            leading &= ~np.isnan(found["error_ratio"])
            points = pareto.criteria(found)[leading]
            unbeaten[leading] = pareto.unbeaten(points, self._rivals(positions[leading]))
        labels = labels_at(self.result["scheme"], positions)
        table = pd.DataFrame({"rank": self.ranks[positions].astype(int), "scheme": labels, **found})
        table.insert(list(table).index("failures") + 1, "unbeaten", unbeaten)
        return table

    def _rivals(self, positions: Indices) -> Iterator[Array]:
        """The Pareto criteria of the other schemes that rank no worse: only those can beat one."""
        rivals = self.ranked & (self.ranks <= self.ranks[positions].max(initial=0))
        rivals[positions] = False
        for part in self.cases.scheme_slices:
            if rivals[part].any():
                yield pareto.criteria(columns(self.cases, part))[rivals[part]]
