"""Which species of a problem turn negative, although they are not signed. One rough solve tells."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mprk_service.arithmetic.doubles import Array
from mprk_service.diagnostics import of_references
from mprk_service.integration.ensemble import never_stop
from mprk_service.model.emptying import may_be_overdrawn
from mprk_service.model.problem import Problem
from mprk_service.references.comparison import check_times

_SHARES = np.union1d(np.linspace(0, 1, 1025), np.geomspace(1e-9, 1e-2, 64))  # of the time span


class NegativeSpecies(NamedTuple):
    species: tuple[int, ...] = ()
    """By index; the first to turn negative comes first. None if the solver fails."""
    time: float = math.nan
    """When that one does."""
    evaluations: float = 0
    """Of the rates, roughly, that it took to find out. Infinite if the solver fails."""


def negative_species(problem: Problem, parameters: Array) -> NegativeSpecies:
    """For one variant."""
    return _negative_species(problem, tuple(parameters.tolist()))


@lru_cache(maxsize=64)
def _negative_species(problem: Problem, parameters: tuple[float, ...]) -> NegativeSpecies:
    # Only these can be the first. Another's dip below zero is the solver's error.
    targets = {i - len(parameters) for event in problem.events for i in event.targets}
    suspects = may_be_overdrawn(problem) | targets.intersection(problem.unsigned)
    if not suspects:
        return NegativeSpecies()
    from mprk_service.references.scipy_solver.attempts import where_negative
    from mprk_service.references.scipy_solver.callbacks import UnsolvedError

    times = check_times(problem, _SHARES)
    try:
        negative, evaluations = where_negative(problem, np.array(parameters), times, never_stop)
    except UnsolvedError as error:
        if error.cause.kind is not of_references.TURNS_NEGATIVE:
            return NegativeSpecies(evaluations=math.inf)
        name, t = error.cause.figures["species"], error.cause.figures["t"]  # at an event
        return NegativeSpecies((problem.species.index(str(name)),), float(str(t)), len(times))
    first = negative.argmax(axis=1)
    found = sorted(np.flatnonzero(negative.any(axis=1)).tolist(), key=first.__getitem__)
    if suspects.isdisjoint(found):
        return NegativeSpecies(evaluations=evaluations)
    return NegativeSpecies(tuple(found), times[first[found[0]]], evaluations)
