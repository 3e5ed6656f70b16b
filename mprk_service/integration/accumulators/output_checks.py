"""What an output's expression alone says of its value, once the runs have ended."""

from functools import lru_cache

import numpy as np

from mprk_service.arithmetic.doubles import Array, Flags, evaluate
from mprk_service.arithmetic.intervals import Interval, Intervals
from mprk_service.arithmetic.recorder import Recorder
from mprk_service.arithmetic.routine import Routine
from mprk_service.integration.accumulators.interpolant import Change, change_of
from mprk_service.model.problem import Problem

_ANY_SIZE = 1e100
_CANCELLED = 1e-12  # of the sum of its terms' sizes
_MOST_COEFFICIENTS = 10**7


def within_sign(problem: Problem, routine: Routine, parameters: Array, values: Array) -> Array:
    """The values of these expressions in positive runs, with 0 for a sign that they cannot have.

    Only interpolation between the steps can give that sign.
    """
    low, high = np.split(problem.evaluate(_bounds(problem, routine), 0.0, parameters), 2)
    return np.where(((low >= 0) & (values < 0)) | ((high <= 0) & (values > 0)), 0.0, values)


@lru_cache(maxsize=256)
def _bounds(problem: Problem, routine: Routine) -> Routine:
    """Over the time span and all states that may occur; the lower bounds first."""
    recorder = Recorder(routine.n_inputs)

    def between(low: float, high: float) -> Interval:
        return Interval(recorder.constant(low), recorder.constant(high))

    parameters = [
        between(-_ANY_SIZE, _ANY_SIZE)
        if i in problem.changed_parameters
        else Interval(1 + i, 1 + i)
        for i in range(len(problem.parameters))
    ]
    species = [between(-_ANY_SIZE if signed else 0, _ANY_SIZE) for signed in problem.is_signed]
    box = [between(*problem.t_span), *parameters, *species]
    lows, highs = zip(*routine.replay(Intervals(recorder), box), strict=True)
    return recorder.finish(lows + highs)


def are_conserved(problem: Problem, routine: Routine, parameters: Array, y: Array) -> Flags:
    """For each expression, whether it depends on the species but no reaction changes it.

    Such a balance, as `A + B - 1`, is meant to show round-off. One run's values decide.
    """
    shape = len(problem.species), len(problem.stoichiometry)
    if np.prod(shape) > _MOST_COEFFICIENTS:
        return np.zeros(len(routine.outputs), dtype=bool)
    changes = np.zeros(shape)
    for reaction, change in enumerate(problem.stoichiometry):
        changes[list(change), reaction] = [float(number) for number in change.values()]
    point, n = [problem.t_span[1], *parameters, *y], len(problem.parameters)
    net = evaluate(change_of(routine, n, Change.SIGNED), [*point, *changes], shape[1:])
    gross = evaluate(change_of(routine, n, Change.AT_MOST), [*point, *np.abs(changes)], shape[1:])
    return np.asarray((np.abs(net) <= _CANCELLED * gross).all(axis=1) & gross.any(axis=1))
