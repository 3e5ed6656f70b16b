"""The numbers that a verdict rests on: how good the first at equal steps is, and whom it beat."""

from dataclasses import dataclass

import numpy as np

from mprk_service.arithmetic.doubles import Array, Flags, Indices
from mprk_service.ranking.advice import TableRow
from mprk_service.ranking.cases import Cases
from mprk_service.ranking.ranking import Ranking
from mprk_service.results.arrays import label_at


@dataclass(frozen=True)
class Leader:
    row: TableRow
    runner_up: TableRow | None
    tied: bool
    """With the runner-up."""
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


def leader_of(ranking: Ranking) -> Leader | None:
    """None if no scheme is ranked."""
    order = ranking.at_equal_steps
    if not len(order.positions):
        return None
    first = int(order.positions[0])

    def first_row(positions: Indices) -> TableRow | None:
        return ranking.table(positions[:1]).iloc[0] if len(positions) else None

    top, demoted = ranking.table(order.positions[:2]), ranking.demoted()
    by_problem = _least_errors(ranking.cases, first)
    hardest = np.nan_to_num(by_problem, nan=-1).argmax()
    return Leader(
        row=top.iloc[0],
        runner_up=top.iloc[1] if len(top) > 1 else None,
        tied=len(top) > 1 and order.ranks[order.positions[1]] == 1,
        demoted=len(demoted),
        best_demoted=first_row(demoted),
        failing_rival=first_row(_failing_rivals(ranking, first)),
        hardest_problem=label_at(ranking.result["problem"], hardest),
        hardest_error=by_problem[hardest].item(),
    )


def _failing_rivals(ranking: Ranking, first: int) -> Indices:
    order = ranking.at_equal_steps.positions
    if not ranking.without_failures[first]:
        return order[:0]
    rivals: Flags = ~ranking.without_failures & (ranking.error_ratio < ranking.error_ratio[first])
    return order[rivals[order]]


def _least_errors(cases: Cases, scheme: int) -> Array:
    """A scheme's least error on each problem."""
    part, least = slice(scheme, scheme + 1), np.empty(len(cases.state))
    for rows in cases.problem_slices:
        errors = cases.errors(rows, part, cases.status(rows, part))
        least[rows] = np.fmin.reduce(np.where(cases.trusted(rows), errors, np.nan), axis=(1, 2))
    return least
