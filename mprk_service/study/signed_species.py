"""Which species are signed, in a format that does not say: those that start or turn negative.

They are found once, when a study is checked, and are written into its text. So every process and
every later release reads the same study. The effort is counted in evaluations and not in seconds,
so that it does not depend on the machine.
"""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from mprk_service.arithmetic.doubles import Array
from mprk_service.errors import InputError
from mprk_service.reading.field import Field
from mprk_service.study.problem_drafts import Draft
from mprk_service.study.problem_entries import ProblemEntry, build_entry

_MOST_SOLVED, _MOST_STARTED = 32, 4096
"""Variants of one problem. The others' references tell if a species turns negative there."""
_BUDGET = 300_000
"""Evaluations of a small problem's rates, for a whole study: about a second."""
_SMALL = 300  # operations; the calls from SciPy cost as much


def with_signed(drafts: Sequence[Draft]) -> list[Draft]:
    """The drafts, with the species that were found added to those that they list as `signed`.

    A draft with a fault stays as it is; building it will tell.
    """
    search = _Search()
    return [search.complete(draft) if draft.source.finds_signed else draft for draft in drafts]


def stating_signed(problems: Field, drafts: Sequence[Draft]) -> Any:
    """The value of a study's `problems`, with what `with_signed` has found."""
    found = {
        draft.place: {"signed": draft.field["signed"].value}
        for draft in drafts
        if draft.source.finds_signed and draft.field["signed"].value
    }
    entries = [
        e.value | found[e.place] if e.place in found else e.value for e in problems.entries()
    ]
    return entries if isinstance(problems.value, list) else entries[0]


class _Search:
    def __init__(self) -> None:
        self._left = float(_BUDGET)

    def complete(self, draft: Draft) -> Draft:
        with suppress(InputError):
            entry = build_entry(draft)
            starts = entry.problem.initial_values(_spread(entry, _MOST_STARTED))
            draft, entry = _adding(draft, entry, np.flatnonzero((starts < 0).any(axis=1)).tolist())
            entry.check()
            for parameters in _spread(entry, _MOST_SOLVED).T:
                # Once a species is signed, those that it feeds may turn negative too.
                while self._left > 0 and (negative := self._negative(entry, parameters)):
                    draft, entry = _adding(draft, entry, negative)
        return draft

    def _negative(self, entry: ProblemEntry, parameters: Array) -> tuple[int, ...]:
        from mprk_service.references.negative_species import negative_species  # SciPy loads slowly

        found = negative_species(entry.problem, parameters)
        self._left -= found.evaluations * (1 + len(entry.problem.rates.code) / _SMALL)
        return found.species


def _spread(entry: ProblemEntry, most: int) -> Array:
    """(parameters, variants): the first and the last, and then others from all over the sweep."""
    size = entry.grid.size
    if size <= most:
        return entry.parameters(0, size)[:, list(dict.fromkeys([0, size - 1, *range(size)]))]
    others = np.random.default_rng(0).integers(size, size=most - 2).tolist()
    return np.hstack([entry.parameters(i, i + 1) for i in (0, size - 1, *others)])


def _adding(draft: Draft, entry: ProblemEntry, more: Sequence[int]) -> tuple[Draft, ProblemEntry]:
    problem = entry.problem
    if set(more) <= set(problem.signed):
        return draft, entry
    names = [problem.species[i] for i in sorted({*problem.signed, *more})]
    draft = draft.overriding("signed", names)
    return draft, build_entry(draft)
