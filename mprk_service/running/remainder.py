"""The plan for what a study still lacks, after an interruption or beside reused runs.

Runs that lie scattered between known ones are gathered, so that they still fill their lanes.
"""

from collections.abc import Iterable, Iterator
from itertools import groupby

import numpy as np

from mprk_service.arithmetic.doubles import Indices
from mprk_service.running.coverage import Coverage
from mprk_service.running.plan import (
    Batch,
    Block,
    Work,
    analysis_work,
    blocks,
    tile_work,
    tiles,
)
from mprk_service.running.subsets import packed
from mprk_service.study.study import Study

_MOST_BLOCKS_JOINED = 32  # their references travel as arrays over the whole range


class Remainder:
    def __init__(self, study: Study, saved: Iterable[Batch]) -> None:
        batches = list(saved)
        self._study, self._saved = study, Coverage(study, batches)
        self._reused = Coverage(study, (batch for batch in batches if batch.is_reused))

    def blocks(self) -> Iterator[Block]:
        """Without the variants whose runs are all reused.

        They do not depend on what has been computed, so an interruption changes no reference.
        """
        problems = self._study.problems
        of_one_problem = groupby(
            blocks(self._study), key=lambda block: id(next(problems.parts(*block[:2]))[0])
        )
        for _, group in of_one_problem:
            gathered: list[Indices] = []
            size = 0
            for block in group:
                wanted, size = self._wanted(block), max(size, block.size)
                count = sum(map(len, gathered))
                if count + len(wanted) > size or len(gathered) == _MOST_BLOCKS_JOINED:
                    yield from _as_block(gathered)
                    gathered = []
                gathered.append(wanted)
            yield from _as_block(gathered)

    def work(self, block: Block) -> Iterator[Work]:
        for tile in tiles(self._study, block):
            saved = set(self._saved.overlapping(block.start, block.stop, *tile[1:]))
            if not saved:
                yield from tile_work(self._study, tile)
                continue
            # An interrupted study goes on with the batches that it would have had.
            planned = list(tile_work(self._study, tile, ~self._reused.runs(tile)))
            if {b for b in saved if not b.is_reused} <= {work.batch for work in planned}:
                yield from (work for work in planned if work.batch not in saved)
            else:
                yield from tile_work(self._study, tile, ~self._saved.runs(tile))

    def analyses(self) -> Iterator[Work]:
        return analysis_work(self._study, self._saved.analysed)

    def _wanted(self, block: Block) -> Indices:
        if not self._reused.overlapping(block.start, block.stop, 0, self._study.schemes.size):
            return block.variants
        reused = (self._reused.runs(tile).all(axis=(0, 2)) for tile in tiles(self._study, block))
        return np.compress(~np.logical_and.reduce(list(reused)), block.variants)


def _as_block(gathered: list[Indices]) -> Iterator[Block]:
    if len(variants := np.concatenate(gathered)):
        yield Block(*packed(variants))
