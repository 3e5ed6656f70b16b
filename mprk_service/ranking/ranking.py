"""Which scheme is best.

At equal steps, fewer failed runs come first. Then come the schemes that stay non-negative and keep
the mass, and then the smaller error ratio. At equal cost the last is the cost ratio, and failures
count only against a scheme that fails at every step size. Only those keys are held for all schemes.
The other columns are read again for the rows that are shown, so that millions fit into memory.
"""

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any, cast

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from mprk_service.arithmetic.doubles import Array, Flags, Indices
from mprk_service.ranking import pareto
from mprk_service.ranking.cases import Cases
from mprk_service.ranking.columns import columns, columns_at
from mprk_service.ranking.conditions import read_conditions
from mprk_service.ranking.each_step import at_each_step
from mprk_service.ranking.equal_cost import cost_ratios
from mprk_service.results.arrays import labels_at
from mprk_service.results.merged import in_standard_form
from mprk_service.results.selection import selector

_RUNS_AT_ONCE = 2**18
_UNRANKED = np.iinfo(np.int32).max
_LARGEST_SINGLE = 1e38
"""What only breaks ties is held as a float32, which ends about here."""

Required = str | Iterable[str] | None


class Order:
    """Schemes sorted by their tier, then by their ratio, then by the `tie_break`."""

    def __init__(
        self, tier: NDArray[np.int32], ratio: Array, tie_break: NDArray[Any], round_off: float
    ) -> None:
        self._tier, self._ratio, self._round_off = tier, ratio, round_off
        positions = np.lexsort((tie_break, ratio, tier))[: (tier < _UNRANKED).sum()]
        self.positions = cast(Indices, positions.astype(np.int32))  # half the memory
        """Those of the ranked schemes, best first."""

    @cached_property
    def ranks(self) -> NDArray[np.int32]:
        """Ratios that differ by round-off share a rank. 0 for a scheme that is not ranked."""
        ranks, last = np.zeros(len(self._tier), dtype=np.int32), 1
        for start in range(0, len(self.positions), _RUNS_AT_ONCE):
            at = self.positions[start : start + _RUNS_AT_ONCE + 1]
            keys = np.nan_to_num([self._tier[at], self._rounded(self._ratio[at])], nan=np.inf)
            differs = (keys[:, 1:] != keys[:, :-1]).any(axis=0)
            new = np.where(differs, start + 1 + np.arange(1, len(at)), 0)
            ranks[at] = np.maximum.accumulate(np.append(last, new))
            last = ranks[at[-1]]
        return ranks

    def _rounded(self, ratios: Array) -> Array:
        """In units of round-off from the first, so that no chain of near ties forms."""
        first = np.nan_to_num(self._ratio[self.positions[0]])
        with np.errstate(over="ignore"):
            rounded: Array = np.rint((ratios - first) / (2 * self._round_off or 1))
        return rounded


class Ranking:
    """The order of a result's schemes. Its arrays have one value for each scheme of the result.

    `require`, `allow_negative` and `by` are those of the public `rank`.
    """

    def __init__(
        self,
        result: xr.Dataset,
        require: Required = None,
        allow_negative: bool = False,
        by: str = "steps",
    ) -> None:
        self.by = selector("by", by).choice(("steps", "cost"), "order")
        self.result, self.allow_negative = in_standard_form(result), allow_negative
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
            if any(condition.column == "cost_ratio" for condition in self.conditions):
                found["cost_ratio"] = self.cost_ratio[part]
            met, unknown = found["ran"].copy(), np.zeros_like(found["ran"])
            for condition in self.conditions:
                met &= condition.met(found)
                unknown |= np.isnan(found[condition.column])
            self.excluded += int((found["ran"] & ~met).sum())
            self.lacking_a_value += int((found["ran"] & unknown).sum())
            flawed = (found["negative_runs"] + found["leaking_runs"] > 0) & (not allow_negative)
            self._tier[part] = np.where(met, 2 * found["failures"] + flawed, _UNRANKED)
            self.error_ratio[part] = found["error_ratio"]
            worst[part] = np.minimum(found["worst_ratio"], _LARGEST_SINGLE)
        self.at_equal_steps = Order(self._tier, self.error_ratio, worst, self.cases.round_off)

    @cached_property
    def cost_ratio(self) -> Array:
        return cost_ratios(self.cases)

    def least_errors(self) -> NDArray[np.float32]:
        """The largest error on any problem, at the best step size where no run fails."""
        least = np.empty(len(self._tier), dtype=np.float32)
        for part in self.cases.scheme_slices:
            errors = at_each_step(self.cases, part).largest_error
            least[part] = np.minimum(np.fmin.reduce(errors, axis=1), _LARGEST_SINGLE)
        return least

    @cached_property
    def at_equal_cost(self) -> Order:
        least = self.least_errors()
        tier = np.where(self.ranked & ~np.isnan(least), self._tier % 2, self._tier)
        return Order(tier, self.cost_ratio, least, self.cases.round_off)

    @property
    def order(self) -> Indices:
        """The positions of the ranked schemes, best first, in the order that was asked for."""
        return (self.at_equal_cost if self.by == "cost" else self.at_equal_steps).positions

    @property
    def ranks(self) -> NDArray[np.int32]:
        return (self.at_equal_cost if self.by == "cost" else self.at_equal_steps).ranks

    @property
    def flawed(self) -> Flags:
        """The ranked schemes that rank behind for going negative or losing mass."""
        return self.ranked & np.equal(self._tier % 2, 1)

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
        order = self.at_equal_steps.positions
        tier = self._tier[order[0]]
        if tier % 2:  # the first has such a flaw itself
            return order[:0]
        start = int((self._tier == tier).sum())
        return order[start : start + int((self._tier == tier + 1).sum())]

    def table(self, positions: Indices) -> pd.DataFrame:
        """The rank, the label and every column for the schemes at these positions."""
        found = columns_at(self.cases, positions)
        unbeaten = np.zeros(len(positions), dtype=bool)
        if self.without_failures.any():
            leading = self._tier[positions] == self._tier.min()
            leading &= ~np.isnan(found["error_ratio"])
            points = pareto.criteria(found)[leading]
            unbeaten[leading] = pareto.unbeaten(points, self._rivals(positions[leading]))
        labels = labels_at(self.result["scheme"], positions)
        table = pd.DataFrame({"rank": self.ranks[positions].astype(int), "scheme": labels, **found})
        table.insert(list(table).index("failures") + 1, "unbeaten", unbeaten)
        return table.assign(cost_ratio=self.cost_ratio[positions])

    def _rivals(self, positions: Indices) -> Iterator[Array]:
        """The Pareto criteria of the other schemes that rank no worse: only those can beat one."""
        rivals = self._tier == self._tier.min()
        rivals &= self.error_ratio <= self.error_ratio[positions].max(initial=0)
        rivals[positions] = False
        for part in self.cases.scheme_slices:
            if rivals[part].any():
                yield pareto.criteria(columns(self.cases, part))[rivals[part]]
