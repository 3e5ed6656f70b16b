"""Which of a study's runs a set of batches holds."""

from collections.abc import Iterable, Iterator

import numpy as np

from mprk_service.arithmetic.doubles import Flags, Indices
from mprk_service.running.plan import ANALYSIS, Batch, Tile, batch_schemes
from mprk_service.study.study import Study


class Coverage:
    """It goes by the batches' own ranges, so they need not come from today's plan."""

    def __init__(self, study: Study, batches: Iterable[Batch]) -> None:
        self._study, self._batches = study, sorted(batches)
        self._ranges = np.array([b[:4] for b in self._batches], dtype=np.int64).reshape(-1, 4).T
        self._widest = int(np.max(self._ranges[1] - self._ranges[0], initial=0))

    def overlapping(self, start: int, stop: int, first: int, last: int) -> list[Batch]:
        """The batches of runs whose ranges meet these of problems and of schemes."""
        return [b for b in self._meeting(start, stop, first, last) if b.step != ANALYSIS]

    def analyses(self, first: int, last: int) -> list[Batch]:
        """The batches of analyses whose range meets this one of schemes."""
        return [b for b in self._meeting(-1, 1, first, last) if b.step == ANALYSIS]

    def runs(self, tile: Tile) -> Flags:
        """Whether each run of the tile is held, as (step sizes, variants, schemes)."""
        block, first, last = tile
        variants = block.variants
        held = np.zeros((len(self._study.step_axis), len(variants), last - first), dtype=bool)
        for batch in self.overlapping(block.start, block.stop, first, last):
            rows = np.flatnonzero(np.isin(variants, batch.variants))
            held[batch.step][np.ix_(rows, self._columns(batch, first, last))] = True
        return held

    def analysed(self, first: int, last: int) -> Flags:
        """Whether the analysis of each scheme in this range is held."""
        held = np.zeros(last - first, dtype=bool)
        for batch in self.analyses(first, last):
            held[self._columns(batch, first, last)] = True
        return held

    def _columns(self, batch: Batch, first: int, last: int) -> Indices:
        schemes = batch_schemes(self._study, batch, infeasible=True)
        return schemes[(first <= schemes) & (schemes < last)] - first

    def _meeting(self, start: int, stop: int, first: int, last: int) -> Iterator[Batch]:
        low, high = np.searchsorted(self._ranges[0], [start - self._widest, stop])
        _, ends, firsts, lasts = self._ranges[:, low:high]
        for i in np.flatnonzero((ends > start) & (firsts < last) & (lasts > first)):
            yield self._batches[low + i]
