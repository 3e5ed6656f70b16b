"""Whether a problem's `exact` solution does solve it, for given parameter values."""

import numpy as np

from mprk_service.arithmetic.doubles import Array, Doubles, Flags
from mprk_service.arithmetic.duals import Dual, Duals
from mprk_service.model.problem import Problem
from mprk_service.model.signed import lower_bounds

# Fractions of the time span: even ones that no period divides, and early ones for fast transients.
_TIME_FRACTIONS = np.concatenate(
    [[0, 1], np.arange(1, 33) * 0.6180339887 % 1, np.geomspace(1e-12, 0.01, 11)]
)
_START_TOLERANCE = 1e-12
"""Of a species' largest value. Both sides are short formulas, so only round-off may differ."""
_SLOPE_TOLERANCE = 1e-9
"""Of production plus destruction at that time, whose difference loses digits."""
_SLOPE_FLOOR = 1e-12
"""Of their largest sum over the span, so that a species which has died away does not fail."""


def exact_check_size(problem: Problem) -> int:
    """How many values the check of one variant's exact solution holds."""
    assert problem.exact
    return (problem.rates.n_slots + len(problem.flows) + 3 * problem.exact.n_slots) * len(
        _TIME_FRACTIONS
    )


def exact_holds(problem: Problem, parameters: Array) -> Flags:
    """For each variant, whether there is an exact solution that solves the problem as posed."""
    if problem.exact is None or problem.events:
        return np.zeros(parameters.shape[1], dtype=bool)
    return np.asarray(np.concatenate(exact_agreement(problem, parameters)).all(axis=0))


def exact_agreement(problem: Problem, parameters: Array) -> tuple[Flags, Flags]:
    """Whether `exact` starts at the initial value, and whether its slope matches the flows.

    `parameters` is (parameters, variants), and both answers are (species, variants).
    """
    assert problem.exact
    t = problem.t_span[0] + problem.duration * _TIME_FRACTIONS
    columns = parameters[:, :, None]
    duals = Duals(Doubles())
    constants = [Dual(value, {}) for value in (*columns, *np.zeros(len(problem.species)))]
    y, slope = np.empty((2, len(problem.species), parameters.shape[1], len(t)))
    for i, result in enumerate(problem.exact.replay(duals, [duals.variable(t, 0), *constants])):
        y[i], slope[i] = result.value, result.slopes.get(0, 0.0)
    with np.errstate(all="ignore"):
        states = np.maximum(y, lower_bounds(problem)[..., None])
        gain, loss = problem.balance(problem.evaluate(problem.rates, t, columns, states))
        size = np.abs(y).max(axis=-1)
        starts = np.abs(y[..., 0] - problem.initial_values(parameters)) <= _START_TOLERANCE * size
        turnover = gain + loss
        allowed = _SLOPE_TOLERANCE * turnover + _SLOPE_FLOOR * turnover.max(axis=-1, keepdims=True)
        # The ends are left out: a solution may have a kink there.
        return starts, (np.abs(slope - (gain - loss)) <= allowed)[..., 2:].all(axis=-1)
