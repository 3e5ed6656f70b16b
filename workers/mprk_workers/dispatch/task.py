"""A worker's share of a study: some batches of one block, or that block's references."""

from dataclasses import dataclass, field, replace
from functools import cached_property

from mprk_service.integration.ensemble import Pause
from mprk_service.references.reference import References
from mprk_service.running.batch import analyse_batch, block_references, run_batch
from mprk_service.running.plan import ANALYSIS, Batch, Block, Work
from mprk_service.study.study import Study
from mprk_workers.storage import records

ReferencesFor = dict[tuple[int, int, int], References]
"""By a batch's range of problems and its step size."""


def references_for(works: list[Work], block: Block, references: list[References]) -> ReferencesFor:
    """Only the parts that these batches need, so that no more than those travel."""
    wanted = {_part(work.batch) for work in works}
    return {
        (first, last, step): references[step].part(first - block.start, last - block.start)
        for first, last, step in wanted
    }


def _part(batch: Batch) -> tuple[int, int, int]:
    return batch.first_problem, batch.last_problem, batch.step


@dataclass(frozen=True)
class Reply:
    """What a task gives: finished batches, or references, or the text of an error."""

    records: list[bytes] = field(default_factory=list)
    references: list[References] | None = None
    error: str = ""


@dataclass(frozen=True)
class Task:
    block: Block | None
    """None for analyses, which need no reference."""
    works: list[Work]
    """If there are none, the block's references are the result."""
    references: ReferencesFor | None = None
    """If None, the task computes them for itself."""
    failures: int = 0
    """How often it was running when its worker died, or raised an error."""
    interruptions: int = 0
    """How often its worker was stopped or cut off, which is no fault of its own."""
    seconds_cut_off: float = 0.0
    """How long it has been on workers that then reached their time limit."""
    needs_fresh_worker: bool = False
    """It may be too long for the time limit, so it is to have a worker's whole time."""

    @property
    def runs_alone(self) -> bool:
        """Whether it is under a suspicion, which other tasks beside it would blur."""
        return bool(self.failures) or self.needs_fresh_worker

    @property
    def has_own_references(self) -> bool:
        """Whether it computes both references and runs."""
        return bool(self.block and self.works) and self.references is None

    @cached_property
    def seconds(self) -> float:
        """The estimated time for its batches."""
        return sum(work.seconds for work in self.works)

    def split(self) -> list["Task"]:
        """One batch each, so that a fault can be pinned on its batch."""
        given = self.references
        return [
            replace(self, works=[w], references=given and {_part(w.batch): given[_part(w.batch)]})
            for w in self.works
        ]

    def compute(self, study: Study, pause: Pause) -> Reply:
        """Runs on a worker. `pause` is called often, and raises if the task should stop."""
        references = self.references or {}
        if self.block and self.references is None:
            computed = block_references(study, self.block, pause)
            if not self.works:
                return Reply(references=computed)
            references = references_for(self.works, self.block, computed)
        done = []
        for work in self.works:
            if work.batch.step == ANALYSIS:
                result = analyse_batch(study, work.batch, pause)
            else:
                result = run_batch(study, work.batch, references[_part(work.batch)], pause)
            done.append(records.encode(work, result))
        return Reply(done)
