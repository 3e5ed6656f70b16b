"""Cut a study into batches of about equal work, without ever listing its runs.

A block is a range of one problem's variants, whose references are computed together. A tile is
a block with a range of schemes, at all step sizes: the piece in which results are put together.
The plan depends on the study alone, not on the machine or the cluster, so a checkpoint stays valid.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mprk_service.arithmetic.doubles import Indices
from mprk_service.integration.stepping import Adaptive
from mprk_service.model.exact import exact_holds
from mprk_service.references.reference import block_size
from mprk_service.running.costs import step_seconds
from mprk_service.schemes.family import Method
from mprk_service.study.members import members
from mprk_service.study.size import expected_steps
from mprk_service.study.study import Study

BATCH_SECONDS = 0.25
ANALYSIS = -1
"""The `step` of a batch that analyses schemes by themselves."""
_TILE_RUNS, _TILE_VALUES = 2**18, 2**22
_LANES = 32
_WIDE_STEP_SECONDS = 1.5e-8  # a slower step belongs to a kernel with half the lanes
_CALL_SECONDS, _RUN_SECONDS, _ANALYSIS_SECONDS = 1e-3, 3e-7, 1e-3
_LINEARISED_STEPS = 0.25  # the share of the expected steps that a Rosenbrock scheme takes
_STORE_SECONDS = 1e-7  # to send and to store one value of a species
_SAMPLE_SECONDS = 2e-8  # to prepare one value of a reference


class Block(NamedTuple):
    start: int
    stop: int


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


class Work(NamedTuple):
    """A batch, with its runs (infeasible ones too) and an estimate of its time."""

    batch: Batch
    runs: int
    seconds: float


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
    size = max(_LANES, _TILE_RUNS // ((block.stop - block.start) * len(study.step_axis)))
    if study.species_values:
        size = min(size, max(1, _most_in_a_tile(study) // (block.stop - block.start)))
    for first in range(0, study.schemes.size, size):
        yield Tile(block, first, min(first + size, study.schemes.size))


def _most_in_a_tile(study: Study) -> int:
    """Pairs of a variant and a scheme, in a study that keeps values for each species."""
    return _TILE_VALUES // (study.species_values * len(study.step_axis))


def tile_work(study: Study, tile: Tile) -> Iterator[Work]:
    """The finest step first, so that a study does not end on its longest batches."""
    problem = next(study.problems.parts(*tile.block))[0].problem
    n, variants = len(problem.species), tile.block.stop - tile.block.start
    for method, positions, feasible in _groups(study, tile.first_scheme, tile.last_scheme):
        per_step = step_seconds(problem, method) if len(feasible) else 0.0
        for k, stepping in reversed(list(enumerate(study.step_axis.steppings))):
            steps = expected_steps(stepping, problem, max(method.order, 1))
            if method.family.linearises and isinstance(stepping, Adaptive):
                steps *= _LINEARISED_STEPS
            per_run = steps * per_step + _RUN_SECONDS * (1 + n / 8)
            per_run += study.species_values * _STORE_SECONDS
            per_variant = steps * n * _SAMPLE_SECONDS if len(feasible) and study.reference else 0.0
            fewest = _LANES if per_step < _WIDE_STEP_SECONDS else _LANES // 2
            lanes = max(fewest, int(BATCH_SECONDS / per_run) // _LANES * _LANES)
            # Either whole variants with all members, or one variant with some of the members.
            width = max(1, len(feasible))
            together = int(BATCH_SECONDS / (per_variant + width * per_run)) // _LANES * _LANES
            together = max(together or lanes // width, -(-fewest // width))
            for first in range(0, variants, together):
                count = min(together, variants - first)
                start = tile.block.start + first
                for schemes, size, computed in _pieces(positions, feasible, lanes):
                    batch = Batch(
                        start, start + count, *schemes, method.family.name, method.order, k
                    )
                    busy = max(count * computed, fewest // 2) if computed else 0
                    yield Work(
                        batch, count * size, _CALL_SECONDS + busy * per_run + count * per_variant
                    )


def analysis_work(study: Study) -> Iterator[Work]:
    """The batches that analyse the schemes by themselves, if the study asks for that."""
    if "stability" not in study.analyses:
        return
    for first in range(0, study.schemes.size, _TILE_RUNS):
        last = min(first + _TILE_RUNS, study.schemes.size)
        for method, positions, feasible in _groups(study, first, last):
            for schemes, _, computed in _pieces(positions, feasible, 256):
                batch = Batch(0, 0, *schemes, method.family.name, method.order, ANALYSIS)
                yield Work(batch, 0, 20 * _CALL_SECONDS + computed * _ANALYSIS_SECONDS)


def _groups(study: Study, first: int, last: int) -> Iterator[tuple[Method, Indices, Indices]]:
    """Each method in a range of schemes, with where its members and its feasible ones are."""
    table = members(study, first, last)
    for method in table.methods():
        positions = table.positions(method.family.name, method.order)
        yield method, first + positions, first + positions[table.feasible[positions]]


def _pieces(
    positions: Indices, feasible: Indices, most: int
) -> Iterator[tuple[tuple[int, int], int, int]]:
    """Ranges of schemes with up to `most` feasible members: the range, members, feasible ones."""
    edges = [int(positions[0]), *feasible[most::most].tolist(), int(positions[-1]) + 1]
    sizes, computed = (np.diff(np.searchsorted(at, edges)).tolist() for at in (positions, feasible))
    return zip(pairwise(edges), sizes, computed, strict=True)
