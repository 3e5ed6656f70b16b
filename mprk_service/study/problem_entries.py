"""The problems of a study, built from their drafts, each with its grid of variants."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mprk_service.arithmetic.doubles import Array
from mprk_service.discontinuities.firings import times_can_move
from mprk_service.frontend.checks import check_exact, check_start
from mprk_service.frontend.events import check_events, check_moving_events
from mprk_service.frontend.outputs import check_outputs
from mprk_service.frontend.sources import Source
from mprk_service.model.exact import exact_check_size
from mprk_service.model.problem import Problem
from mprk_service.reading.field import Faults, Field
from mprk_service.study.coefficient_sweeps import with_one_value_each
from mprk_service.study.grids import Grid
from mprk_service.study.problem_cache import cached_problem
from mprk_service.study.problem_drafts import Draft

_VALUES_IN_A_PIECE = 2**22
"""Variants are checked in pieces that hold about this many doubles, to bound the memory."""
_FEWEST_PIECES, _MOST_PIECES, _PIECE_BUDGET = 2, 32, 2**18
"""A vast sweep has the budget over one variant's size in checked pieces, within these bounds."""
_PLAYED_FIRST, _PLAYED_FIRINGS = 256, 2**19
"""Events whose times can move are played for so many variants, and then for so many firings."""


@dataclass(frozen=True)
class ProblemEntry:
    """One problem, and all the sets of parameter values that it is run with."""

    name: str
    problem: Problem
    grid: Grid
    """Its variants: one axis for each name in `reported`."""
    reported: tuple[str, ...]
    """What becomes a coordinate of a result: parameters, and the numbers of draws."""
    labelled: tuple[str, ...]
    """Those of the reported names that a variant's label shows."""
    defaults: Array
    """A value for each of the problem's parameters, which holds where the grid gives none."""
    field: Field
    """The whole written form, also of a library problem."""
    source: Source
    suffix: str = ""
    """Such as #2, where different problems would have the same label."""

    def parameters(self, start: int, stop: int) -> Array:
        """The values of the variants from `start` to `stop`, as (parameters, variants)."""
        values = np.repeat(self.defaults[:, None], stop - start, axis=1)
        rows = {name: row for row, name in enumerate(self.problem.parameters)}
        for name, column in zip(self.reported, self.grid.points(start, stop), strict=True):
            if name in rows:
                values[rows[name]] = column
        return values

    def labels(self, start: int, stop: int) -> list[str]:
        """The labels of the variants from `start` to `stop`, such as `two_state(eps=0.01)`."""
        if not self.labelled:
            return [f"{self.name}{self.suffix}"]
        call = ", ".join(f"{name}=%s" for name in self.labelled)
        template = f"{self.name.replace('%', '%%')}{self.suffix}({call})"
        return list(
            map(template.__mod__, zip(*self._labelled_grid.texts(start, stop), strict=True))
        )

    def position(self, label: str) -> int | None:
        """The index of the variant with exactly this label, found without making all labels."""
        call = label.removeprefix(f"{self.name}{self.suffix}")
        with suppress(ValueError):
            values = np.array([float(text) for text in re.findall(r"=([^,)]*)", call)])
            if len(values) == len(self.labelled):
                at = int(self._labelled_grid.positions(values[:, None])[0])
                at -= int(np.searchsorted(self.grid.dropped, at))
                if 0 <= at < self.grid.size and self.labels(at, at + 1) == [label]:
                    return at
        return None

    @cached_property
    def _labelled_grid(self) -> Grid:
        return self.grid.of_axes(list(map(self.reported.index, self.labelled)))

    @property
    def label_width(self) -> int:
        """At least the length of its longest label, in bytes of UTF-8."""
        widths = dict(zip(self.labelled, self._labelled_grid.text_widths(), strict=True))
        arguments = sum(len(name.encode()) + widths[name] + 3 for name in self.labelled)
        return len(f"{self.name}{self.suffix}".encode()) + arguments

    def check(self) -> None:
        """Refuse variants that cannot start, and an exact solution that is wrong.

        In a vast sweep only pieces spread over it are checked. A bad variant between them gets a
        status when it runs.
        """
        problem = self.problem
        if problem.events:
            routines = (routine for e in problem.events for routine in (e.times, e.repeats))
            self._check_pieces(check_events, sum(routine.n_slots for routine in routines))
            if times_can_move(problem):
                self._check_moving_events()
        if problem.outputs and problem.outputs.times.outputs:
            size = problem.outputs.times.n_inputs + len(problem.outputs.times.code)
            self._check_pieces(check_outputs, size, 2 * _MOST_PIECES)  # they take half as long
        slots = max(r.n_slots for r in (problem.rates, problem.initial, problem.written[0]))
        self._check_pieces(check_start, slots + len(problem.flows))
        # Where an override spoils an exact solution, the numerical reference takes its place.
        if problem.exact and not (self.source.kind == "library" or self.source.has_overrides):
            self._check_pieces(check_exact, exact_check_size(problem))

    def _check_pieces(
        self, check: Callable[[Problem, Array, Field], None], size: int, most: int = _MOST_PIECES
    ) -> None:
        """`size` is how many doubles the check holds for one variant."""
        at_once = max(1, _VALUES_IN_A_PIECE // size)
        starts = range(0, self.grid.size, at_once)
        most = int(np.clip(_PIECE_BUDGET // size, _FEWEST_PIECES, most))
        for start in dict.fromkeys([*starts[:: 1 + len(starts) // most], starts[-1]]):
            parameters = self.parameters(start, min(start + at_once, self.grid.size))
            check(self.problem, parameters, self.field)

    def _check_moving_events(self) -> None:
        """A few variants show how many firings there are, and so how many more can be played."""
        fired = check_moving_events(self.problem, self._spread(_PLAYED_FIRST), self.field)
        size = fired // _PLAYED_FIRST + self.problem.rates.n_inputs
        if (count := min(self.grid.size, _PLAYED_FIRINGS // size)) > _PLAYED_FIRST:
            check_moving_events(self.problem, self._spread(count), self.field)

    def _spread(self, count: int) -> Array:
        """The parameters of up to `count` variants, in runs from the first variant to the last."""
        if count >= self.grid.size:
            return self.parameters(0, self.grid.size)
        length = count // _PLAYED_FIRST
        starts = np.linspace(0, self.grid.size - length, _PLAYED_FIRST).astype(int).tolist()
        return np.hstack([self.parameters(start, start + length) for start in starts])


def build_entry(draft: Draft) -> ProblemEntry:
    problem = cached_problem(draft.field, draft.axes)
    return ProblemEntry(
        name=draft.name,
        problem=problem,
        grid=draft.grid,
        reported=draft.reported,
        labelled=draft.labelled,
        defaults=np.array([draft.axes[name][0] for name in problem.parameters]),
        field=draft.field,
        source=draft.source,
    )


def build_entries(field: Field, drafts: Sequence[Draft], faults: Faults) -> list[ProblemEntry]:
    """The drafts that can be built. The faults of the others go to `faults`."""
    entries, flows, parts = [], 0, 0
    for draft in drafts:
        with faults.gather():
            first = build_entry(draft)
            for part in with_one_value_each(draft, first.problem.pinned):
                entries.append(first if part is draft else build_entry(part))
                flows += len(entries[-1].problem.flows)
                parts += part is not draft
                field.limit("flows", flows)
                field.limit("coefficient_sets", parts)
    return entries
