"""A fill-reducing order of elimination, by Markowitz's rule."""

import heapq
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from mprk_service.model.problem import OUTSIDE, Flow


class Pivot(NamedTuple):
    species: int
    rows: list[int]
    """The later species that it feeds, fill-in included."""
    columns: list[int]
    """The later species that feed it."""

    @property
    def operations(self) -> int:
        return (len(self.rows) + 2) * (len(self.columns) + 3)


def pivots(n_species: int, flows: Sequence[Flow]) -> Iterator[Pivot]:
    """The species in order of elimination. Each is the one that touches the fewest entries."""
    feeds: list[set[int]] = [set() for _ in range(n_species)]
    fed_by: list[set[int]] = [set() for _ in range(n_species)]
    for origin, target in flows:
        if OUTSIDE not in (origin, target):
            feeds[origin].add(target)
            fed_by[target].add(origin)

    def cost(k: int) -> tuple[int, int, int]:
        # Among equals, one that feeds fewer: a species with no outflow costs no division.
        return len(feeds[k]) * len(fed_by[k]), len(feeds[k]), k

    remaining = set(range(n_species))
    queue = sorted(map(cost, remaining))
    while remaining:
        entry = heapq.heappop(queue)
        k = entry[-1]
        if k not in remaining or entry != cost(k):
            continue
        remaining.remove(k)
        yield Pivot(k, sorted(feeds[k]), sorted(fed_by[k]))
        for links, neighbours in ((feeds, fed_by[k]), (fed_by, feeds[k])):
            for other in neighbours:
                links[other] |= links[k]
                links[other] -= {k, other}
        for other in feeds[k] | fed_by[k]:
            heapq.heappush(queue, cost(other))


def solve_cost(n_species: int, flows: Sequence[Flow], stop_above: int) -> int:
    """About how many operations one solve takes. Counting ends early past `stop_above`."""
    total = len(flows)
    for pivot in pivots(n_species, flows):
        total += pivot.operations
        if total > stop_above:
            break
    return total
