"""A study's `save`: the times and species whose values the result keeps."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mprk_service.arithmetic.doubles import Array
from mprk_service.discontinuities.instants import tidied
from mprk_service.errors import shown, suggest
from mprk_service.frontend.expressions.parser import canonical_name
from mprk_service.model.problem import Problem
from mprk_service.reading.field import Field, each
from mprk_service.study.axes import AxisReader


class Save(NamedTuple):
    times: Array
    """Rising."""
    species: frozenset[str]

    def times_in(self, problem: Problem) -> slice:
        """Those of the times that lie in its span."""
        start, end = problem.t_span
        return slice(int((self.times < start).sum()), int((self.times <= end).sum()))

    def species_in(self, problem: Problem) -> list[int]:
        return [i for i, name in enumerate(problem.species) if name in self.species]


def read_save(field: Field, problems: Sequence[Problem], read_axis: AxisReader) -> Save:
    """Each time and each species must belong to at least one of the problems."""
    field.mapping("{times: [0, 5, 10], species: [A]}")
    field.allow_keys(("times", "species"))
    times = np.unique(tidied(read_axis(field.required("times", "{linspace: [0, 10, 101]}"))))
    known = dict.fromkeys(name for problem in problems for name in problem.species)

    def read(entry: Field) -> str:
        if (name := canonical_name(entry.text())) not in known:
            entry.refuse(f"{shown(name)} is not a species. {suggest(name, known)}")
        return name

    named = each(read, field["species"].entries()) if "species" in field else known
    save, inside = Save(times, frozenset(named)), np.zeros(len(times), dtype=bool)
    for problem in problems:
        inside[save.times_in(problem)] = True
    if not inside.all():
        start, end = problems[0].t_span
        field["times"].refuse(
            f"{times[~inside][0]:.15g} is outside the time span from {start:g} to {end:g}."
        )
    return save
