"""What a study lists twice runs once, so that every label is unique."""

import json
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import compress, groupby

import numpy as np

from mprk_service.errors import shown
from mprk_service.frontend.build import DRAWING_KEYS
from mprk_service.frontend.expressions.parser import canonical_name
from mprk_service.schemes.family import Family
from mprk_service.study.grids import Grid
from mprk_service.study.problem_entries import ProblemEntry
from mprk_service.study.scheme_entries import SchemeEntry, single_members


def distinct_schemes(entries: Sequence[SchemeEntry]) -> list[SchemeEntry]:
    """The entries without repeats. Each member stays where it first appears."""
    repeated = np.zeros(len(entries), dtype=bool)
    singles = {family: (np.array(at), points) for family, at, points in single_members(entries)}
    for at, points in singles.values():
        first = dict(zip(map(tuple, points.T[::-1].tolist()), at[::-1].tolist(), strict=True))
        repeated[at] = ~np.isin(at, list(first.values()))
    grids: defaultdict[Family, list[Grid]] = defaultdict(list)
    kept = list(entries)
    for i, entry in enumerate(entries):
        if entry.grid.is_point:
            continue
        grid = entry.grid.without(grids[entry.family])
        if entry.family in singles:
            at, points = singles[entry.family]
            positions = grid.positions(points)
            repeated[at[(positions >= 0) & (at > i)]] = True
            listed = positions[(positions >= 0) & (at < i)]
            grid = replace(grid, dropped=np.union1d(grid.dropped, listed))
        kept[i] = replace(entry, grid=grid)
        grids[entry.family].append(entry.grid)
        entry.field.limit("entries", sum(map(len, grids.values())))
    return list(compress(kept, ~repeated))


def distinct_problems(entries: Sequence[ProblemEntry]) -> list[ProblemEntry]:
    """The entries without repeated variants. Problems that differ but look alike get #2, #3."""
    kept: list[ProblemEntry] = []
    forms: dict[tuple[str, tuple[str, ...]], dict[str, list[Grid]]] = {}
    own_forms: dict[str, str] = {}
    uses = Counter((entry.name, entry.source.kind == "own") for entry in entries)
    # The parts of a sweep of coefficients share their field, and have no variant in common.
    for _, group in groupby(entries, key=lambda entry: id(entry.field)):
        parts = list(group)
        entry, form = parts[0], _form(parts[0])
        if entry.source.kind == "own" and (
            own_forms.setdefault(entry.name, form) != form or uses[entry.name, False]
        ):
            entry.field["name"].refuse(
                f"{shown(entry.name)} is used twice, for different problems."
            )
        alike = forms.setdefault((entry.name, entry.labelled), {})
        earlier, rank = alike.setdefault(form, []), list(alike).index(form)
        suffix = f"#{rank + 1}" if rank else ""
        kept += [replace(part, grid=part.grid.without(earlier), suffix=suffix) for part in parts]
        earlier += [part.grid for part in parts]
    return kept


def _form(entry: ProblemEntry) -> str:
    """All that defines the problem, but for the values that its label shows."""
    written, source = entry.field.value, entry.source
    given = written.get("parameters") or {}
    unlabelled = {k: None if canonical_name(k) in entry.labelled else v for k, v in given.items()}
    if source.kind == "own":
        return json.dumps(written | {"parameters": unlabelled})
    plain = source.base.value["species"]
    changed = {name: value for name, value in written["species"].items() if value != plain[name]}
    base = source.base.value if source.kind == "file" else None
    given_too = [written.get(key) for key in ("signed", "outputs", "judge", *DRAWING_KEYS)]
    times = entry.problem.t_span, entry.problem.log_spacing
    return json.dumps([base, changed, unlabelled, given_too, times])
