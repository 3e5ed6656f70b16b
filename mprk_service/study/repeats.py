"""What a study lists twice runs once, so that every label is unique."""

import json
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace

from mprk_service.errors import shown
from mprk_service.problems.expression import canonical_name
from mprk_service.schemes.family import Family
from mprk_service.study.grids import Grid
from mprk_service.study.problem_entries import ProblemEntry
from mprk_service.study.scheme_entries import SchemeEntry


def distinct_schemes(entries: Sequence[SchemeEntry]) -> list[SchemeEntry]:
    """Each member stays where it first appears."""
    grids: defaultdict[Family, list[Grid]] = defaultdict(list)
    singles: defaultdict[Family, dict[bytes, Grid]] = defaultdict(dict)
    kept = []
    for entry in entries:
        family, grid = entry.family, entry.grid
        if grid.size > 1:
            earlier = [*grids[family], *singles[family].values()]
            kept.append(SchemeEntry(family, grid.without(earlier), entry.field))
            grids[family].append(grid)
            entry.field.limit("entries", sum(map(len, grids.values())))
        elif singles[family].setdefault(grid.points(0, 1).tobytes(), grid) is grid:
            kept.append(SchemeEntry(family, grid.without(grids[family]), entry.field))
    return kept


def distinct_problems(entries: Sequence[ProblemEntry]) -> list[ProblemEntry]:
    """A repeated variant runs once. Named problems that differ but look alike get #2, #3."""
    kept: list[ProblemEntry] = []
    forms: dict[tuple[str, tuple[str, ...]], dict[str, list[Grid]]] = {}
    own_forms: dict[str, str] = {}
    uses = Counter((entry.name, entry.source.kind == "own") for entry in entries)
    for entry in entries:
        form = _form(entry)
        if entry.source.kind == "own" and (
            own_forms.setdefault(entry.name, form) != form or uses[entry.name, False]
        ):
            entry.field["name"].refuse(
                f"{shown(entry.name)} is used twice, for different problems."
            )
        alike = forms.setdefault((entry.name, entry.labelled), {})
        earlier, rank = alike.setdefault(form, []), list(alike).index(form)
        suffix = f"#{rank + 1}" if rank else ""
        kept.append(replace(entry, grid=entry.grid.without(earlier), suffix=suffix))
        earlier.append(entry.grid)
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
    return json.dumps([base, changed, unlabelled, entry.problem.t_span, entry.problem.log_spacing])
