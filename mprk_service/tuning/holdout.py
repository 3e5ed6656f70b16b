"""Split a study's variants into those that the search sees, and those that judge its winner."""

import json
from typing import Any, NamedTuple

import numpy as np

from mprk_service.arithmetic.doubles import Flags
from mprk_service.reading.document import Document
from mprk_service.reading.field import Field
from mprk_service.reading.overlay import overlay
from mprk_service.study.study import Study, accepted_study, read_study


class Split(NamedTuple):
    all_problems: list[Any]
    """All the problems, as they are written."""
    held_out: Flags
    """Which of their variants are held out."""
    searched: list[Any]
    """The problems that the search runs: those with a variant that is not held out."""
    seen: Flags
    """Which variants of those count in the search."""


def split(top: Field, study: Study) -> Split:
    """The split that the study's field `holdout` asks for. `top` is the study as it is written.

    An entry of `holdout` names some of the study's problems, or is a problem of its own.
    """
    own = [field.value for field in top["problems"].entries()]
    if "holdout" not in top:
        return _split_by(top, own, np.arange(study.problems.size) % 3 == 1)  # every third
    given = top["holdout"].entries() if top["holdout"].value else []
    named = [f.value.strip() if isinstance(f.value, str) else None for f in given]
    names = {entry.name for entry in study.problems.entries}
    labels = set(study.problems.labels(0, study.problems.size)) if any(named) else set()
    further = [f for f, name in zip(given, named, strict=True) if name not in names | labels]
    # They go first, so that a variant which both lists have counts as held out.
    all_problems = [field.value for field in further] + own
    count = 0
    if further:
        # The names' places are filled, so that faults keep their lines.
        listed = [(f if f in further else further[0]).value for f in given]
        field = top["holdout"].holding(
            listed if isinstance(top["holdout"].value, list) else listed[0]
        )
        alone = overlay(top, {"problems": field, "atol": top["atol"].holding(None)})
        count = read_study(Document(alone)).problems.size
        both = Field(top.value | {"problems": all_problems}, top.limits, top.root)
        study = read_study(Document(both))
    held = np.arange(study.problems.size) < count
    for entry, start in zip(study.problems.entries, study.problems.starts, strict=False):
        if any(named):
            picked = np.isin(entry.labels(0, entry.grid.size), list(filter(None, named)))
            held[start : start + entry.grid.size] |= picked | (entry.name in named)
    if held.all():
        top["holdout"].refuse("holds out every problem, which leaves none to tune on.")
    return _split_by(top, all_problems, held)


def _split_by(top: Field, all_problems: list[Any], held: Flags) -> Split:
    def variants(problems: list[Any]) -> Study:
        return accepted_study(json.dumps(top.value | {"problems": problems, "schemes": "MPE"}))

    whole = variants(all_problems).problems
    origin = np.repeat([int(e.field.place[1]) for e in whole.entries], np.diff(whole.starts))
    needed = np.unique(origin[~held])
    searched, seen = [all_problems[i] for i in needed], ~held[np.isin(origin, needed)]
    # A variant that two entries share would come back with the second.
    if variants(searched).problems.size != len(seen):
        searched, seen = all_problems, ~held
    return Split(all_problems, held, searched, seen)
