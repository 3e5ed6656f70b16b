"""The numbers that a verdict rests on: the first scheme at equal steps, and whom it beat."""

from dataclasses import dataclass

from mprk_service.arithmetic.doubles import Flags, Indices
from mprk_service.ranking.advice import TableRow
from mprk_service.ranking.ranking import Ranking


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


def leader_of(ranking: Ranking) -> Leader | None:
    """None if no scheme is ranked."""
    order = ranking.at_equal_steps
    if not len(order.positions):
        return None
    first = int(order.positions[0])

    def first_row(positions: Indices) -> TableRow | None:
        return ranking.table(positions[:1]).iloc[0] if len(positions) else None

    top, demoted = ranking.table(order.positions[:2]), ranking.demoted()
    return Leader(
        row=top.iloc[0],
        runner_up=top.iloc[1] if len(top) > 1 else None,
        tied=len(top) > 1 and order.ranks[order.positions[1]] == 1,
        demoted=len(demoted),
        best_demoted=first_row(demoted),
        failing_rival=first_row(_failing_rivals(ranking, first)),
    )


def _failing_rivals(ranking: Ranking, first: int) -> Indices:
    order = ranking.at_equal_steps.positions
    if not ranking.without_failures[first]:
        return order[:0]
    rivals: Flags = ~ranking.without_failures & (ranking.error_ratio < ranking.error_ratio[first])
    return order[rivals[order]]
