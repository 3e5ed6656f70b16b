"""Which scheme to use: if the step can be chosen, and if it is given. Numbers only.

Unlike the ranking at equal steps, the advice takes a scheme that fails at some step sizes for the
others, and lets an uncertain reference judge the errors that are far above its own.
"""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mprk_service.arithmetic.doubles import Array, Flags
from mprk_service.ranking.cases import INACCURATE, Cases, CaseState
from mprk_service.ranking.each_step import at_each_step
from mprk_service.ranking.equal_cost import cost_ratios
from mprk_service.ranking.ranking import Ranking
from mprk_service.results.arrays import label_at, run_values

TableRow: TypeAlias = Any
"""One row of `Ranking.table`, as a pandas Series."""

NEARLY_BEST = 1.01
"""An error within 1% of the best is as good for any purpose."""
GOOD_ENOUGH = 0.01
"""The advice names the cheapest step size with this error, which does not show in a plot."""
_WORTH_A_SECOND_NAME = 1.1
"""At a given step, the best at equal cost gives way only to an error this many times smaller."""
_WORTH_A_THIRD_NAME = 2.0
"""The best over all step sizes likewise."""


@dataclass(frozen=True)
class Choice:
    """One scheme. Its arrays go from the coarsest step size to the finest."""

    position: int
    row: TableRow
    sizes: Array
    fails: Flags
    errors: Array
    """The largest on any problem."""
    most_accurate: int
    """The coarsest step size that is as good as any."""
    sufficient: int
    """The coarsest step size from which on it is good enough, or else the most accurate."""
    step: int
    """The position of that step size in the result."""

    @property
    def error(self) -> float:
        return float(self.errors[self.sufficient])


@dataclass(frozen=True)
class Duel:
    """A rival against the best at equal cost, with no other scheme in the comparison."""

    rival: str
    error_factor: float
    """Its error over that of the best, at equal cost."""
    work_factor: float
    """Its cost over that of the best, at equal step sizes."""


@dataclass(frozen=True)
class Gap:
    """Two schemes whose costs do not meet."""

    cheap: str
    dear: str
    size: float
    """The step size at which the cheap one would cost as much as the dear one."""


@dataclass(frozen=True)
class Advice:
    choice: Choice
    """The best at equal cost; or, if none is `accurate`, the one that comes closest."""
    accurate: bool
    alone: bool = False
    """No other scheme could be advised."""
    at_given_steps: tuple[tuple[str, float], ...] = ()
    """The best scheme with each step size at which one is accurate, from coarse to fine."""
    duel: Duel | None = None
    gap: Gap | None = None
    equal: str | None = None
    """A scheme that is as good as the choice at equal cost."""


def advice_of(ranking: Ranking) -> Advice | None:
    """None if no error tells the schemes apart, or no scheme finishes at any step size."""
    cases, least_error = ranking.cases, ranking.least_errors()
    candidates = ranking.ranked & ~np.isnan(least_error)
    if not (candidates.any() and (cases.comparable() & (cases.state != CaseState.ALL_TIE)).any()):
        return None
    accurate, sound = candidates & (least_error <= INACCURATE), ~ranking.flawed
    if ((accurate if accurate.any() else candidates) & sound).any():
        candidates, accurate = candidates & sound, accurate & sound
    if not accurate.any():
        return Advice(choice_of(ranking, _first(candidates, least_error)), accurate=False)
    best = _cheapest(cases, _least(accurate, ranking.cost_ratio, least_error))
    overall = _first(candidates, ranking.error_ratio, least_error)
    winners = _winners(ranking, candidates, overall, best)
    others = [scheme for scheme in reversed(winners.values()) if scheme != best]
    candidates[best] = False
    unbeaten = candidates & ~(ranking.cost_ratio > NEARLY_BEST * ranking.cost_ratio[best])
    rivals = others[:1] + ([_first(unbeaten, least_error)] if unbeaten.any() else [])
    outcomes = [_against(cases, best, rival) for rival in rivals]
    duels = [outcome for outcome in outcomes if isinstance(outcome, Duel)]
    labels, sizes = ranking.result["scheme"], ranking.result[cases.axis].values
    return Advice(
        choice_of(ranking, best),
        accurate=True,
        alone=not candidates.any(),
        at_given_steps=tuple((label_at(labels, s), sizes[k].item()) for k, s in winners.items()),
        duel=duels[0] if others and isinstance(outcomes[0], Duel) else None,
        gap=next((outcome for outcome in outcomes if isinstance(outcome, Gap)), None),
        equal=next((d.rival for d in duels if _nearly_one(d.error_factor, d.work_factor)), None),
    )


def _nearly_one(*factors: float) -> bool:
    return all(1 / NEARLY_BEST <= factor <= NEARLY_BEST for factor in factors)


def _least(among: Flags, *keys: NDArray[Any]) -> Flags:
    """Those with the least of the first key; the next keys break ties. NaN comes last."""
    for key in keys:
        least = np.fmin.reduce(key, where=among, initial=np.nan)
        among = among if np.isnan(least) else among & (key == least)
    return among


def _first(among: Flags, *keys: NDArray[Any]) -> int:
    return int(_least(among, *keys).argmax())


def _cheapest(cases: Cases, among: Flags) -> int:
    """The position of the one whose runs take the least work."""
    found = []
    for part in cases.scheme_slices:
        if among[part].any():
            work = sum(np.nansum(cases.work(r, part), axis=(0, 2)) for r in cases.problem_slices)
            work = np.where(among[part], work, np.inf)
            found.append((work.min(), part.start + int(work.argmin())))
    return int(min(found)[1])


def choice_of(ranking: Ranking, scheme: int) -> Choice:
    cases, steps = ranking.cases, ranking.cases.coarse_to_fine()
    found = at_each_step(cases, slice(scheme, scheme + 1))
    row, sizes = ranking.table(np.array([scheme])).iloc[0], ranking.result[cases.axis].values
    fails, errors = found.fails[0, steps], found.largest_error[0, steps]
    best = int(np.argmax(errors <= NEARLY_BEST * np.fmin.reduce(errors)))
    poor = np.flatnonzero(~(errors[:best] <= GOOD_ENOUGH))
    sufficient = int(poor[-1]) + 1 if len(poor) else 0
    return Choice(scheme, row, sizes[steps], fails, errors, best, sufficient, steps[sufficient])


def _winners(
    ranking: Ranking, candidates: Flags, overall: int, best_by_cost: int
) -> dict[int, int]:
    """The best scheme for each step size at which one is accurate, from coarse to fine.

    It prefers the best over all step sizes, and then the best at equal cost, where they are close.
    """
    cases, steps = ranking.cases, ranking.cases.state.shape[-1]
    least, winner = np.full(steps, np.inf), np.zeros(steps, dtype=np.int64)
    for part in cases.scheme_slices:
        errors = _accurate_errors(cases, part)
        errors[~candidates[part]] = np.inf
        winner = np.where(errors.min(axis=0) < least, part.start + errors.argmin(axis=0), winner)
        least = np.minimum(least, errors.min(axis=0))
    for scheme, factor in ((overall, _WORTH_A_THIRD_NAME), (best_by_cost, _WORTH_A_SECOND_NAME)):
        own = _accurate_errors(cases, slice(scheme, scheme + 1))[0]
        close = np.isfinite(own) & (own <= factor * least)
        winner, least = np.where(close, scheme, winner), np.where(close, own, least)
    return {int(k): int(winner[k]) for k in cases.coarse_to_fine() if np.isfinite(least[k])}


def _accurate_errors(cases: Cases, part: slice) -> Array:
    """The mean error by scheme and step; infinite unless it is accurate on every problem."""
    found = at_each_step(cases, part)
    return np.where(found.largest_error <= INACCURATE, found.mean_error, np.inf)


def _against(cases: Cases, best: int, rival: int) -> Duel | Gap:
    labels, parts = cases.result["scheme"], [slice(best, best + 1), slice(rival, rival + 1)]
    ratios, work = cost_ratios(cases, parts), np.array([_mean_work(cases, p) for p in parts])
    if not np.isnan(ratios).any():
        factors = np.log(work[1] / work[0])
        known = factors[~np.isnan(factors)]
        work_factor = np.exp(known.mean()) if len(known) else np.nan
        return Duel(label_at(labels, rival), ratios[1] / ratios[0], work_factor)
    cheap, dear = np.argsort(np.nanmin(work, axis=1))
    step = np.nanargmax(work[cheap])
    shortfall = np.nanmin(work[dear]) / work[cheap, step]
    size = _finer(cases, parts[cheap], cases.result[cases.axis].values[step].item(), shortfall)
    return Gap(label_at(labels, parts[cheap].start), label_at(labels, parts[dear].start), size)


def _mean_work(cases: Cases, part: slice) -> Array:
    """One scheme's cost at each step size, over the problems where it has an error."""
    total, count = np.zeros((2, cases.state.shape[-1]))
    for rows in cases.problem_slices:
        known = ~np.isnan(cases.comparable_errors(rows, part))
        total += np.where(known, np.maximum(cases.work(rows, part), 1), 0).sum(axis=(0, 1))
        count += known.sum(axis=(0, 1))
    return np.where(count > 0, total / np.maximum(count, 1), np.nan)


def _finer(cases: Cases, part: slice, size: float, factor: float) -> float:
    """A round step size at which a scheme takes at least `factor` times the work of `size`."""
    doublings = max(1, int(np.ceil(np.log2(factor))))
    if cases.axis == "steps":
        return float(size * 2**doublings)
    if cases.axis == "dt":
        return float(size / 2**doublings)
    order = np.fmax(run_values(cases.result, "order", scheme=part).max(), 1)
    return float(size / 10 ** max(1, np.ceil(order * np.log10(factor))))
