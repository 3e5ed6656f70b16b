"""Whether a problem's `exact` solution does solve it, for given parameter values."""

import numpy as np

from mprk_service.arithmetic.doubles import Array, Doubles, Flags
from mprk_service.arithmetic.duals import Dual, Duals
from mprk_service.model.problem import Problem

# Fractions of the time span: even ones that no period divides, and early ones for fast transients.
_SAMPLES = np.concatenate(
    [[0, 1], np.arange(1, 33) * 0.6180339887 % 1, np.geomspace(1e-12, 0.01, 11)]
)


def exact_check_size(problem: Problem) -> int:
    """How many values the check of one variant's exact solution holds."""
    assert problem.exact
    return (problem.rates.n_slots + len(problem.flows) + 3 * problem.exact.n_slots) * len(_SAMPLES)


def exact_holds(problem: Problem, parameters: Array) -> Flags:
    """For each variant, whether there is an exact solution that solves the problem as posed."""
    if problem.exact is None or problem.events:
        return np.zeros(parameters.shape[1], dtype=bool)
    return np.asarray(np.concatenate(exact_agreement(problem, parameters)).all(axis=0))


def exact_agreement(problem: Problem, parameters: Array) -> tuple[Flags, Flags]:
    """By species and variant: whether `exact` starts right, and whether its slope is right."""
    assert problem.exact
    t = problem.t_span[0] + problem.duration * _SAMPLES
    columns = parameters[:, :, None]
    duals = Duals(Doubles())
    constants = [Dual(value, {}) for value in (*columns, *np.zeros(len(problem.species)))]
    y, slope = np.empty((2, len(problem.species), parameters.shape[1], len(t)))
    for i, result in enumerate(problem.exact.replay(duals, [duals.variable(t, 0), *constants])):
        y[i], slope[i] = result.value, result.slopes.get(0, 0.0)
    with np.errstate(all="ignore"):
        gain, loss = problem.balance(problem.evaluate(problem.rates, t, columns, np.maximum(y, 0)))
        size = np.abs(y).max(axis=-1)
        starts = np.abs(y[..., 0] - problem.initial_values(parameters)) <= 1e-12 * size
        turnover = gain + loss
        allowed = 1e-9 * turnover + 1e-12 * turnover.max(axis=-1, keepdims=True)
        # The ends are left out: a solution may have a kink there.
        return starts, (np.abs(slope - (gain - loss)) <= allowed)[..., 2:].all(axis=-1)
