"""The numbers that a recommendation rests on: how good the first scheme is, and whom it beat."""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from mprk_service.arithmetic.doubles import Array, Flags, Indices
from mprk_service.ranking.cases import Cases
from mprk_service.ranking.ranking import Ranking
from mprk_service.results.arrays import label_at

TableRow: TypeAlias = Any
"""One row of `Ranking.table`, as a pandas Series."""


@dataclass(frozen=True)
class Leader:
    row: TableRow
    runner_up: TableRow | None
    demoted: int
    """How many schemes rank behind it only because they go negative or lose mass."""
    best_demoted: TableRow | None
    """The most accurate of those."""
    failing_rival: TableRow | None
    """A scheme that fails in some runs, but is more accurate in the others."""
    hardest_problem: str
    """The problem on which its best step size leaves the largest error."""
    hardest_error: float
    """That error."""
    largest_errors: list[tuple[float, float]]
    """Each step size, from coarse to fine, with its largest error on any problem."""


def leader_of(ranking: Ranking) -> Leader | None:
    """None if no scheme is ranked."""
    if not len(ranking.order):
        return None
    cases, first = ranking.cases, int(ranking.order[0])

    def first_row(positions: Indices) -> TableRow | None:
        return ranking.table(positions[:1]).iloc[0] if len(positions) else None

    top, demoted = ranking.table(ranking.order[:2]), ranking.demoted()
    by_problem, by_step = _error_extremes(cases, first)
    hardest = np.nan_to_num(by_problem, nan=-1).argmax()
    sizes = ranking.result[cases.axis].values
    return Leader(
        row=top.iloc[0],
        runner_up=top.iloc[1] if len(top) > 1 else None,
        demoted=len(demoted),
        best_demoted=first_row(demoted),
        failing_rival=first_row(_failing_rivals(ranking, first)),
        hardest_problem=label_at(ranking.result["problem"], hardest),
        hardest_error=by_problem[hardest].item(),
        largest_errors=[(sizes[step], by_step[step]) for step in cases.coarse_to_fine()],
    )


def _failing_rivals(ranking: Ranking, first: int) -> Indices:
    if not ranking.without_failures[first]:
        return ranking.order[:0]
    rivals: Flags = ~ranking.without_failures & (ranking.error_ratio < ranking.error_ratio[first])
    return ranking.order[rivals[ranking.order]]


def _error_extremes(cases: Cases, scheme: int) -> tuple[Array, Array]:
    """A scheme's least error on each problem, and its largest at each step size."""
    part = slice(scheme, scheme + 1)
    least, largest = np.empty(len(cases.state)), np.zeros(cases.state.shape[-1])
    for rows in cases.problem_slices:
        errors = cases.errors(rows, part, cases.status(rows, part))
        trusted = np.where(cases.trusted(rows), errors, np.nan)
        least[rows] = np.fmin.reduce(trusted, axis=(1, 2))
        largest = np.fmax(largest, np.fmax.reduce(trusted, axis=(0, 1)))
    return least, largest
