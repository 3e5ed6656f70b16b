"""Where a study's variants, members and step sizes lie in an earlier one, and its notes here."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mprk_service.arithmetic.doubles import Flags, Indices
from mprk_service.reuse.earlier import Earlier
from mprk_service.running.findings import FAMILY, Finding
from mprk_service.running.plan import ANALYSIS
from mprk_service.study.content_keys import Keys, problem_keys, scheme_keys, step_keys
from mprk_service.study.grids import Dimension
from mprk_service.study.study import Study

UNKNOWN = -1


class Positions:
    """One dimension of a study. `earlier` has each entry's position in the earlier study."""

    def __init__(
        self, keys_of: Callable[[Study], Iterator[Keys]], study: Study, earlier: Study
    ) -> None:
        known = np.hstack(list(keys_of(earlier)))
        order = np.argsort(known[0], kind="stable")
        for half in known:
            half[:] = half[order]
        found = []
        for keys in keys_of(study):
            at = np.searchsorted(known[0], keys[0]) % len(order)
            found.append(np.where((known[:, at] == keys).all(axis=0), order[at], UNKNOWN))
        self.earlier: Indices = np.concatenate(found)

    def known(self, start: int = 0, stop: int | None = None) -> Indices:
        """The positions in this range that the earlier study has too."""
        return start + np.flatnonzero(self.earlier[start:stop] != UNKNOWN)

    def here(self, first: int, last: int) -> Indices:
        """The rising positions of those that lie from `first` to `last` in the earlier study."""
        low, high = np.searchsorted(self.earlier, [first, last + 1], sorter=self._order)
        return np.sort(self._order[low:high])

    @cached_property
    def _order(self) -> Indices:
        return np.argsort(self.earlier, kind="stable")


class _Runs(NamedTuple):
    """A product of rising positions."""

    problems: Indices
    schemes: Indices
    steps: Indices


class Match:
    def __init__(self, study: Study, earlier: Earlier) -> None:
        self._study = study
        self.problems, self.schemes, self.steps = (
            Positions(keys_of, study, earlier.study)
            for keys_of in (problem_keys, scheme_keys, step_keys)
        )
        self.findings: list[Finding] = []
        """The earlier ones that hold here too, as this study has them."""
        self._in_doubt: list[_Runs] = []
        self.analyses_in_doubt = np.zeros(study.schemes.size, dtype=bool)
        for finding in earlier.findings:
            if finding.run[2] == ANALYSIS:  # these are rare and quick, so they are done again
                self.analyses_in_doubt[self.schemes.here(finding.first[1], finding.last[1])] = True
            else:
                self._carry_over(finding)

    def in_doubt(self, problems: Indices, schemes: Indices, steps: Indices) -> Flags:
        """Which of these runs may have a trouble of which no note would tell here."""
        doubted = np.zeros((len(problems), len(schemes), len(steps)), dtype=bool)
        for runs in self._in_doubt:
            if runs.problems[0] <= problems[-1] and problems[0] <= runs.problems[-1]:
                doubted[np.ix_(*map(np.isin, (problems, schemes, steps), runs))] = True
        return doubted

    def _carry_over(self, finding: Finding) -> None:
        dimensions = self.problems, self.schemes, self.steps
        box = _Runs(*map(Positions.here, dimensions, finding.first, finding.last))
        named = _Runs(*map(Positions.here, dimensions, finding.run, finding.run))
        if not all(map(len, box)):
            return
        # Each problem has its own note, and so has each family if the note is about that.
        families = [box.schemes]
        if finding.pattern.subject == FAMILY:
            families = _by_family(self._study, box.schemes)
        for problems in _by_entry(self._study.problems, box.problems):
            for schemes in families:
                runs = _Runs(problems, schemes, box.steps)
                shown = [own[np.isin(own, among)] for own, among in zip(named, runs, strict=True)]
                if finding.lasting and all(map(len, shown)):
                    here = {"run": _at(shown, 0), "first": _at(runs, 0), "last": _at(runs, -1)}
                    self.findings.append(finding._replace(**here))
                else:
                    self._in_doubt.append(runs)


def _at(positions: _Runs | list[Indices], index: int) -> Any:
    return tuple(int(each[index]) for each in positions)


def _by_entry(dimension: Dimension[Any], positions: Indices) -> list[Indices]:
    entry = np.searchsorted(dimension.starts, positions, side="right")
    return np.split(positions, 1 + np.flatnonzero(np.diff(entry)))


def _by_family(study: Study, schemes: Indices) -> list[Indices]:
    names = np.array([entry.family.name for entry in study.schemes.entries])
    family = names[np.searchsorted(study.schemes.starts, schemes, side="right") - 1]
    return [schemes[family == name] for name in np.unique(family)]
