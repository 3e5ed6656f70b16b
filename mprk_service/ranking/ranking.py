"""Which scheme is best.

Fewer failed runs come first. Then come the schemes that stay non-negative and keep the mass, and
then the smaller error ratio. Only those keys are held for all schemes. The other columns are read
again for the rows that are shown, so that millions of schemes fit into memory.
"""

import warnings
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from mprk_service.arithmetic.doubles import Array, Flags, Indices
from mprk_service.presentation.caveats import NOT_MEASURED, caveats, scope, wants_reference
from mprk_service.presentation.verdict import Context, recommendation, verdict
from mprk_service.presentation.wording import counted, number
from mprk_service.ranking import pareto
from mprk_service.ranking.cases import Cases, Kind, labels_at
from mprk_service.ranking.cheapest import cheapest_runs
from mprk_service.ranking.columns import columns, columns_at
from mprk_service.ranking.conditions import read_conditions
from mprk_service.ranking.everywhere import cheapest_everywhere
from mprk_service.results.selection import with_all_dimensions

_RUNS_AT_ONCE = 2**18
_UNRANKED = np.iinfo(np.int32).max

Required = str | Iterable[str] | None


class Ranking:
    """Arrays have one value for each scheme, in the result's order."""

    def __init__(
        self, result: xr.Dataset, require: Required = None, allow_negative: bool = False
    ) -> None:
        self.result, self.allow_negative = with_all_dimensions(result), allow_negative
        self._conditions = read_conditions(self.result, require)
        self.cases = Cases(self.result, _RUNS_AT_ONCE)
        size = self.result.sizes["scheme"]
        self._tier = np.empty(size, dtype=np.int32)
        """Twice the failures, plus one for going negative or losing mass."""
        self.error_ratio, worst = np.empty(size), np.empty(size, dtype=np.float32)
        self._excluded = self._unknown = 0
        for part in self.cases.parts:
            found = columns(self.cases, part)
            met, unknown = found["ran"].copy(), np.zeros_like(found["ran"])
            for condition in self._conditions:
                met &= condition.met(found)
                unknown |= np.isnan(found[condition.column])
            self._excluded += int((found["ran"] & ~met).sum())
            self._unknown += int((found["ran"] & unknown).sum())
            flawed = (found["negative_runs"] + found["leaking_runs"] > 0) & (not allow_negative)
            self._tier[part] = np.where(met, 2 * found["failures"] + flawed, _UNRANKED)
            self.error_ratio[part] = found["error_ratio"]
            worst[part] = np.minimum(found["worst_ratio"], 1e38)
        self.order: Indices = np.lexsort((worst, self.error_ratio, self._tier))[: self.ranked.sum()]
        """The ranked schemes, best first."""

    @property
    def ranked(self) -> Flags:
        return self._tier < _UNRANKED

    @property
    def without_failures(self) -> Flags:
        return self._tier < 2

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
        """Only a scheme that ranks no worse can beat one."""
        rivals = self.ranked & (self.ranks <= self.ranks[positions].max(initial=0))
        rivals[positions] = False
        for part in self.cases.parts:
            if rivals[part].any():
                yield pareto.criteria(columns(self.cases, part))[rivals[part]]

    def cheapest(self, error: float, most: int | None = None) -> pd.DataFrame:
        allowed = self.ranked | (not self._conditions)  # a partial result offers all that ran
        table = cheapest_runs(self.result, error, allowed, self.allow_negative, most)
        table.attrs["everywhere"] = cheapest_everywhere(
            self.cases, error, allowed, self.allow_negative
        )
        return table

    def caveats(self) -> list[str]:
        unknown = f"Left out for lack of a value to require: {counted(self._unknown, 'scheme')}."
        return caveats(self.cases) + [unknown] * bool(self._unknown)

    def in_words(self) -> dict[str, str]:
        top, context = self.table(self.order[:2]), self._context()
        return {"recommendation": recommendation(top, context), "verdict": verdict(top, context)}

    def _context(self) -> Context:
        required = " and ".join(map(str, self._conditions)) * bool(self._excluded)
        if not len(self.order):
            if (self.cases.kind == Kind.UNFINISHED).all():
                return Context("No run has finished yet.")
            return Context(f"No scheme meets {required}.") if required else Context()
        tier = self._tier[self.order[0]]
        demoted = 0 if tier % 2 else int((self._tier == tier + 1).sum())
        first = int((self._tier == tier).sum())
        overtakers = self.ranked & (self._tier > (tier | 1))
        overtakers &= self.error_ratio < self.error_ratio[self.order[0]]
        failing = self.order[overtakers[self.order]][:1]
        return Context(
            no_errors=self._why_no_errors(),
            required=required,
            demoted=demoted,
            passed_over=self.table(self.order[first : first + 1]).iloc[0] if demoted else None,
            failing=self.table(failing).iloc[0] if len(failing) and tier < 2 else None,
            scope=scope(self.cases),
            **self._accuracy(int(self.order[0])),
        )

    def _why_no_errors(self) -> str:
        if not wants_reference(self.result):
            return NOT_MEASURED
        if (self.cases.kind == Kind.UNTRUSTED).any():
            return "The reference is too inaccurate to rank the schemes by their errors."
        if (hidden := self.cases.kind == Kind.HIDDEN).any():
            least = number(self.cases.best[hidden].max())
            return f"The reference cannot tell the schemes apart: no error is far above {least}."
        return Context.no_errors

    def _accuracy(self, scheme: int) -> dict[str, Any]:
        cases, part = self.cases, slice(scheme, scheme + 1)
        least, largest = np.empty(len(cases.kind)), np.zeros(cases.kind.shape[-1])
        for rows in cases.blocks:
            errors = cases.errors(rows, part, cases.status(rows, part))
            trusted = np.where(cases.kind[rows] < Kind.UNTRUSTED, errors, np.nan)
            least[rows] = np.fmin.reduce(trusted, axis=(1, 2))
            largest = np.fmax(largest, np.fmax.reduce(trusted, axis=(0, 1)))
        at, steps = np.array([np.nan_to_num(least, nan=-1).argmax()]), cases.coarse_to_fine()
        sizes = self.result[cases.axis].values
        return {
            "reach": (least[at].item(), labels_at(self.result["problem"], at)[0]),
            "by_step": [(f"{cases.axis} = {sizes[k]:.10g}", largest[k]) for k in steps],
        }


def rank(
    result: xr.Dataset,
    top: int | None = None,
    *,
    require: Required = None,
    allow_negative: bool = False,
) -> pd.DataFrame:
    """The feasible schemes, best first; only the first `top` if that is given.

    For each problem and step size, a scheme's error is divided by the best one there.
    `error_ratio` is the geometric mean of those ratios, and `worst_ratio` the largest.
    Schemes that go negative or lose mass rank behind the others, unless `allow_negative`.
    `require` holds conditions on the columns, such as "oscillation <= 0.01".
    The table's `attrs` hold the `recommendation`, the `verdict` and the `warnings`.
    """
    ranking = Ranking(result, require, allow_negative)
    table = ranking.table(ranking.order[:top])
    table.attrs |= ranking.in_words() | {"warnings": _warned(ranking)}
    return table


def cheapest(
    result: xr.Dataset, error: float, *, require: Required = None, allow_negative: bool = False
) -> pd.DataFrame:
    """For each problem and family, the cheapest run that reaches `error`; cheapest first.

    A run is cheaper if it takes fewer `operations`, or in a result without them has less `cost`.
    One with a `flaw` comes after the others, unless `allow_negative`. A family that never gets
    there has no row. `attrs["everywhere"]` holds the one cheapest scheme and step size that reach
    `error` on every variant, or else those that come closest.
    """
    ranking = Ranking(result, require, allow_negative)
    table = ranking.cheapest(error)
    table.attrs["warnings"] = _warned(ranking)
    return table


def _warned(ranking: Ranking) -> list[str]:
    found = ranking.caveats()
    for text in found:
        warnings.warn(text, RuntimeWarning, stacklevel=3)
    return found
