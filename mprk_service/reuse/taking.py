"""Turn what earlier results hold into batches of a study, and say what they do not give."""

from collections import Counter
from collections.abc import Iterable, Iterator

import numpy as np
import xarray as xr

from mprk_service.arithmetic.doubles import Flags, Indices
from mprk_service.diagnostics.wording import counted, listed
from mprk_service.integration.status import Status
from mprk_service.results.provenance import RELEASE, own_versions
from mprk_service.results.variables import STABILITY
from mprk_service.reuse.earlier import Earlier, NotReusableError
from mprk_service.reuse.match import Match
from mprk_service.reuse.values import as_batches, read_runs
from mprk_service.running.batch import BatchResult
from mprk_service.running.coverage import Coverage
from mprk_service.running.plan import ANALYSIS, REUSED, Batch, Block, Tile, Work, blocks, tiles
from mprk_service.study.study import Study

_VALUES_AT_ONCE = 2**22  # each read is slow to start, so small blocks are read together
_VALUES_OF_A_RUN = 16
_MOST_NAMED = 3
_UNFINISHED = "they have failed or were not run"
_NOTED = "they share a note with a run that is not reused"
"""See `running/findings.py`."""


class Reuse:
    """For one study, of which `runs` are reused already, among its `saved` batches."""

    def __init__(self, study: Study, saved: Iterable[Batch] = (), runs: int = 0) -> None:
        self._study, self._batches, self.runs = study, list(saved), runs
        self._sentences: list[str] = []

    @property
    def words(self) -> str:
        total = f"Reused: {self.runs:,} of {counted(self._study.runs, 'run')}."
        return " ".join([total, *self._sentences])

    def take(
        self, result: xr.Dataset, name: str, *, values: bool = True
    ) -> Iterator[tuple[Work, BatchResult]]:
        """The batches that this result adds. Without `values` they are only counted."""
        try:
            earlier = Earlier.for_study(result, self._study)
        except NotReusableError as cause:
            self._sentences.append(f"Nothing is taken from {name}: {cause}.")
            return
        source = _Source(self._study, earlier, Coverage(self._study, self._batches), values)
        for work, batch_result in source.batches():
            self._batches.append(work.batch)
            self.runs += work.runs
            yield work, batch_result
        self._sentences += source.sentences(name)


class _Source:
    def __init__(self, study: Study, earlier: Earlier, saved: Coverage, values: bool) -> None:
        self._study, self._earlier, self._saved, self._values = study, earlier, saved, values
        self._match = Match(study, earlier)
        self._usable, self._left_out = 0, Counter[str]()

    def batches(self) -> Iterator[tuple[Work, BatchResult]]:
        for together in _neighbours(self._study):
            for tile in tiles(self._study, Block(together[0].start, together[-1].stop)):
                yield from self._runs(tile, together)
        both_analyse = all("stability" in s.analyses for s in (self._study, self._earlier.study))
        if both_analyse and self._values:
            for tile in tiles(self._study, Block(0, 1)):
                yield from self._analyses(tile.first_scheme, tile.last_scheme)

    def sentences(self, name: str) -> Iterator[str]:
        match, study, old = self._match, self._study, self._earlier.study
        of = {"problems": match.problems, "schemes": match.schemes, "step sizes": match.steps}
        if lacking := [what for what, positions in of.items() if not len(positions.known())]:
            yield f"Nothing is taken from {name}: its {listed(lacking)} are not the same."
            return
        release = self._earlier.result.attrs[RELEASE]
        by = "" if release == own_versions()[RELEASE] else f", from release {release}"
        yield f"Found in {name}: {self._usable:,}{by}."
        for cause, count in self._left_out.items():
            if count:
                yield f"Not taken from it: {count:,}, since {cause}."
        problems = [entry.name for entry in study.problems.entries]
        families = [entry.family.name for entry in study.schemes.entries]
        changed = _unmatched(problems, study.problems.starts, match.problems.known())
        changed &= {entry.name for entry in old.problems.entries}
        changed |= _unmatched(families, study.schemes.starts, match.schemes.known()) & {
            entry.family.name for entry in old.schemes.entries
        }
        if changed:
            names = listed(sorted(changed)[:_MOST_NAMED], len(changed))
            yield f"It has other contents or values for {names}."

    def _runs(self, tile: Tile, together: list[Block]) -> Iterator[tuple[Work, BatchResult]]:
        match, (block, first, last) = self._match, tile
        problems = match.problems.known(block.start, block.stop)
        schemes, steps = match.schemes.known(first, last), match.steps.known()
        if not (len(problems) and len(schemes) and len(steps)):
            return
        there = match.problems.earlier[problems], match.schemes.earlier[schemes]
        old = (*there, match.steps.earlier[steps])
        finished = ~np.isin(self._earlier.read("status", *old), (Status.FAILED, Status.NOT_RUN))
        if schemes[0] == steps[0] == 0:
            finished[:, 0, 0] &= self._has_reference_state(block, old[0])
        usable = finished & ~match.in_doubt(problems, schemes, steps)
        self._usable += int(usable.sum())
        self._left_out[_UNFINISHED] += int((~finished).sum())
        self._left_out[_NOTED] += int((finished & ~usable).sum())

        saved = self._saved.runs(tile)[np.ix_(steps, problems - block.start, schemes - first)]
        taken = usable & ~saved.transpose(1, 2, 0)
        arrays = None
        if self._values and taken.any():
            arrays = read_runs(self._study, self._earlier, *old)
        for part in together:  # a result is assembled block by block
            rows = slice(*np.searchsorted(problems, [part.start, part.stop]))
            own = arrays and {name: values[rows] for name, values in arrays.items()}
            positions = problems[rows], schemes, steps
            yield from as_batches(self._study, positions, taken[rows], own, match.findings)

    def _has_reference_state(self, block: Block, problems: Indices) -> Flags | bool:
        """It goes with a variant's first run, which may have been another in the earlier study."""
        save, (entry, _, _) = self._study.save, next(self._study.problems.parts(*block[:2]))
        if not (save and self._study.reference and save.species_in(entry.problem)):
            return True
        if not len(save.times[save.times_in(entry.problem)]):
            return True
        states = self._earlier.read("reference_state", problems)
        return np.asarray(~np.isnan(states).all(axis=(1, 2)))

    def _analyses(self, first: int, last: int) -> Iterator[tuple[Work, BatchResult]]:
        if not len(schemes := self._match.schemes.known(first, last)):
            return
        there = self._match.schemes.earlier[schemes]
        arrays = {name: self._earlier.read(name, there) for name in STABILITY}
        taken = ~np.isnan(list(arrays.values())).all(axis=0)
        taken &= ~self._match.analyses_in_doubt[schemes]
        taken &= ~self._saved.analysed(first, last)[schemes - first]
        if taken.any():
            batch = Batch.of(schemes[:0], schemes[taken], REUSED, 0, ANALYSIS)
            yield Work(batch, 0, 0), BatchResult({k: x[taken] for k, x in arrays.items()}, [])


def _neighbours(study: Study) -> Iterator[list[Block]]:
    """The plan's blocks, in groups of one problem that can be read at once."""
    runs = study.schemes.size * len(study.step_axis)
    most = _VALUES_AT_ONCE // (runs * (_VALUES_OF_A_RUN + study.species_values))
    starts, group = set(study.problems.starts), list[Block]()
    for block in blocks(study):
        if group and (block.start in starts or block.stop - group[0].start > most):
            yield group
            group = []
        group.append(block)
    yield group


def _unmatched(names: list[str], starts: list[int], known: Indices) -> set[str]:
    """The names of which no entry has a `known` position."""
    matched = np.flatnonzero(np.diff(np.searchsorted(known, starts)))
    return set(names) - {names[i] for i in matched}
