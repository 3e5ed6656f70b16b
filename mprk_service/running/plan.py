"""Cut a study into batches of about equal work, without ever listing its runs.

A block is a range of one problem's variants, whose references are computed together. A tile is
a block with a range of schemes, at all step sizes: the piece in which results are put together.
The plan depends on the study alone, not on the machine or the cluster, so a checkpoint stays valid.
"""

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mprk_service.arithmetic.doubles import Flags, Indices
from mprk_service.integration.stepping import Adaptive
from mprk_service.model.exact import exact_holds
from mprk_service.references.reference import block_size
from mprk_service.running.costs import step_seconds
from mprk_service.running.subsets import ALL, packed, rectangles, unpacked
from mprk_service.schemes.family import Method
from mprk_service.study.members import members
from mprk_service.study.size import expected_steps
from mprk_service.study.study import Study

BATCH_SECONDS = 0.25
"""The usual length of a batch. Those of a huge study may be longer."""
ANALYSIS = -1
"""The `step` of a batch that analyses schemes by themselves."""
REUSED = ""
"""The `family` of a batch from an earlier result, which holds members of any."""
_TILE_RUNS, _TILE_VALUES = 2**18, 2**22
_AMPLE_RUNS = 1024  # in a batch; then it costs the service less than its runs do
_AMPLE_BATCHES = 20_000  # in a study; two for each core of a very large cluster
_MOST_BATCH_SECONDS = 10  # a crash, or a time limit, loses whole batches
_SECONDS_PER_UNIT_OF_WORK = 1e-9  # roughly, for one species or flow in one step
_LANES = 32
_WIDE_STEP_SECONDS = 1.5e-8  # a slower step belongs to a kernel with half the lanes
_CALL_SECONDS, _RUN_SECONDS, _ANALYSIS_SECONDS = 1e-3, 3e-7, 1e-3
_LINEARISED_STEPS = 0.25  # the share of the expected steps that a Rosenbrock scheme takes
_STORE_SECONDS = 1e-7  # to send and to store one value of a species
_SAMPLE_SECONDS = 2e-8  # to prepare one value of a reference


class Block(NamedTuple):
    start: int
    stop: int
    subset: str = ALL

    @property
    def variants(self) -> Indices:
        return unpacked(*self)

    @property
    def size(self) -> int:
        return self.stop - self.start if self.subset == ALL else len(self.variants)


class Tile(NamedTuple):
    block: Block
    first_scheme: int
    last_scheme: int


class Batch(NamedTuple):
    """The members of one method in a range of schemes, on a range of problems, at one step size."""

    first_problem: int
    last_problem: int
    first_scheme: int
    last_scheme: int
    family: str
    order: int
    step: int
    problem_subset: str = ALL
    scheme_subset: str = ALL

    @classmethod
    def of(cls, variants: Indices, schemes: Indices, family: str, order: int, step: int) -> "Batch":
        """The one that holds just these variants and schemes. An analysis has no variants."""
        start, stop, problem_subset = packed(variants) if len(variants) else (0, 0, ALL)
        first, last, scheme_subset = packed(schemes)
        return cls(start, stop, first, last, family, order, step, problem_subset, scheme_subset)

    @property
    def variants(self) -> Indices:
        return unpacked(self.first_problem, self.last_problem, self.problem_subset)

    @property
    def is_reused(self) -> bool:
        return self.family == REUSED


class Work(NamedTuple):
    """A batch, with its runs (infeasible ones too) and an estimate of its time."""

    batch: Batch
    runs: int
    seconds: float


def batch_schemes(study: Study, batch: Batch, *, infeasible: bool = False) -> Indices:
    """The schemes that its arrays have values for; with `infeasible`, all that it accounts for."""
    first, last = batch.first_scheme, batch.last_scheme
    if batch.is_reused:
        return unpacked(first, last, batch.scheme_subset)
    table = members(study, first, last)
    schemes = first + (table.positions if infeasible else table.computed)(batch.family, batch.order)
    if batch.scheme_subset == ALL:
        return schemes
    return schemes[np.isin(schemes, unpacked(first, last, batch.scheme_subset))]


def study_seconds(study: Study) -> float:
    """A rough estimate of its time on one core."""
    return study.work * _SECONDS_PER_UNIT_OF_WORK


def blocks(study: Study) -> Iterator[Block]:
    """In order. They are as large as their references allow."""
    for entry, start in zip(study.problems.entries, study.problems.starts, strict=False):
        n, steps = len(entry.problem.species), len(study.step_axis)
        if not study.reference:
            runs = steps * min(study.schemes.size, _LANES)
            size = max(1, min(2**16 // n, _TILE_RUNS // runs) // _LANES) * _LANES
        elif exact_holds(entry.problem, entry.parameters(0, 1))[0]:
            size = max(_LANES, min(8192 // n, _TILE_RUNS // (steps * _LANES)))
        else:
            size = block_size(entry.problem, study.step_axis.steppings)
        if study.species_values:
            size = min(size, max(1, _most_in_a_tile(study) // min(study.schemes.size, _LANES)))
        for first in range(0, entry.grid.size, size):
            yield Block(start + first, start + min(first + size, entry.grid.size))


def tiles(study: Study, block: Block) -> Iterator[Tile]:
    size = max(_LANES, _TILE_RUNS // (block.size * len(study.step_axis)))
    if study.species_values:
        size = min(size, max(1, _most_in_a_tile(study) // block.size))
    for first in range(0, study.schemes.size, size):
        yield Tile(block, first, min(first + size, study.schemes.size))


def _most_in_a_tile(study: Study) -> int:
    """Pairs of a variant and a scheme, in a study that keeps values for each species."""
    return _TILE_VALUES // (study.species_values * len(study.step_axis))


def tile_work(study: Study, tile: Tile, wanted: Flags | None = None) -> Iterator[Work]:
    """The finest step first, so that a study does not end on its longest batches.

    `wanted` picks from its runs, as (step sizes, variants, schemes).
    """
    problem = next(study.problems.parts(tile.block.start, tile.block.stop))[0].problem
    n, all_variants = len(problem.species), tile.block.variants
    longest = min(study_seconds(study) / _AMPLE_BATCHES, _MOST_BATCH_SECONDS)
    for group in _groups(study, tile.first_scheme, tile.last_scheme):
        method, computes = group.method, bool(group.feasible.any())
        per_step = step_seconds(problem, method) if computes else 0.0
        for k, stepping in reversed(list(enumerate(study.step_axis.steppings))):
            steps = expected_steps(stepping, problem, max(method.order, 1))
            if method.family.linearises and isinstance(stepping, Adaptive):
                steps *= _LINEARISED_STEPS
            per_run = steps * per_step + _RUN_SECONDS * (1 + n / 8)
            per_run += study.species_values * _STORE_SECONDS
            per_variant = steps * n * _SAMPLE_SECONDS if computes and study.reference else 0.0
            fewest = _LANES if per_step < _WIDE_STEP_SECONDS else _LANES // 2
            seconds = max(BATCH_SECONDS, min(_AMPLE_RUNS * per_run, longest))
            sizing = _Sizing(seconds, per_run, per_variant, fewest)
            if wanted is None:
                yield from _cut(all_variants, group, k, sizing)
                continue
            for rows, columns in rectangles(wanted[k][:, group.schemes - tile.first_scheme]):
                part = group.part(columns)
                yield from _cut(all_variants[rows], part, k, sizing)


def analysis_work(study: Study, done: Callable[[int, int], Flags] | None = None) -> Iterator[Work]:
    """The batches that analyse the schemes by themselves, if the study asks for that.

    `done` tells which schemes of a range need none.
    """
    if "stability" not in study.analyses:
        return
    for first in range(0, study.schemes.size, _TILE_RUNS):
        last = min(first + _TILE_RUNS, study.schemes.size)
        wanted = ~done(first, last) if done else np.ones(last - first, dtype=bool)
        for group in _groups(study, first, last):
            left = group.part(np.flatnonzero(wanted[group.schemes - first]))
            for batch, _, computed in left.pieces(256, ANALYSIS):
                yield Work(batch, 0, 20 * _CALL_SECONDS + computed * _ANALYSIS_SECONDS)


class _Group(NamedTuple):
    """Members of one method."""

    method: Method
    schemes: Indices
    feasible: Flags
    whole: bool = True
    """Whether no member of the method between them is left out."""

    def part(self, chosen: Indices) -> "_Group":
        whole = len(chosen) == len(self.schemes)
        return _Group(self.method, self.schemes[chosen], self.feasible[chosen], whole)

    def pieces(self, most: int, step: int) -> Iterator[tuple[Batch, int, int]]:
        """Batches, as yet of no variant, with up to `most` feasible members.

        Each comes with the number of its members, and of its feasible ones.
        """
        feasible, name = np.flatnonzero(self.feasible), self.method.family.name
        edges = [0, *feasible[most::most].tolist(), len(self.schemes)] if len(self.schemes) else []
        for i, (low, high) in enumerate(pairwise(edges)):
            first, last, subset = int(self.schemes[low]), int(self.schemes[high - 1]) + 1, ALL
            if not self.whole:
                subset = packed(self.schemes[low:high])[2]
            batch = Batch(0, 0, first, last, name, self.method.order, step, ALL, subset)
            yield batch, high - low, min(most, len(feasible) - i * most)


def _groups(study: Study, first: int, last: int) -> Iterator[_Group]:
    """Each method in a range of schemes."""
    table = members(study, first, last)
    for method in table.methods():
        positions = table.positions(method.family.name, method.order)
        yield _Group(method, first + positions, table.feasible[positions])


class _Sizing(NamedTuple):
    """Seconds for a batch, a run and a variant, and the fewest runs that fill the lanes."""

    seconds: float
    per_run: float
    per_variant: float
    fewest: int


def _cut(variants: Indices, group: _Group, step: int, sizing: _Sizing) -> Iterator[Work]:
    """Batches of either whole variants with all members, or one variant with some of those."""
    seconds, per_run, per_variant, fewest = sizing
    lanes = max(fewest, int(seconds / per_run) // _LANES * _LANES)
    width = max(1, int(group.feasible.sum()))
    together = int(seconds / (per_variant + width * per_run)) // _LANES * _LANES
    together = max(together or lanes // width, -(-fewest // width))
    pieces = list(group.pieces(lanes, step))
    for first in range(0, len(variants), together):
        start, stop, subset = packed(variants[first : first + together])
        count = min(together, len(variants) - first)
        for piece, size, computed in pieces:
            batch = piece._replace(first_problem=start, last_problem=stop, problem_subset=subset)
            busy = max(count * computed, fewest // 2) if computed else 0
            yield Work(batch, count * size, _CALL_SECONDS + busy * per_run + count * per_variant)
