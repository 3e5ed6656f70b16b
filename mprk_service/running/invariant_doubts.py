"""Why a `keep` family may keep less than the problem's invariants, or more."""

from collections.abc import Iterator

import numpy as np

from mprk_service.arithmetic.doubles import Array, Flags
from mprk_service.diagnostics import of_schemes
from mprk_service.diagnostics.diagnostic import Diagnostic
from mprk_service.integration.ensemble import Ensemble
from mprk_service.model.problem import Problem

_TRIALS = 16  # states, each with a time and one of the variants
_LARGEST_IMBALANCE = 1e-10  # of all that flows through a sum; less is round-off


def invariant_doubts(runs: Ensemble) -> Iterator[Diagnostic]:
    problem = runs.problem
    if not runs.method.family.restores:
        return
    if problem.invariant_search_gave_up:
        yield of_schemes.INVARIANTS_NOT_FOUND()
    for index in np.flatnonzero(_changed_by_rates(problem, runs.parameters))[:1]:
        yield of_schemes.FALSE_INVARIANT(name=problem.invariant_names[index])


def _changed_by_rates(problem: Problem, parameters: Array) -> Flags:
    """For each invariant, at states like the initial one but with every species present.

    The stoichiometry cannot tell, since a sum may be constant only because two rates are equal.
    """
    rng = np.random.default_rng(0)
    parameters = parameters[:, np.linspace(0, parameters.shape[1] - 1, _TRIALS).astype(int)]
    start = problem.initial_values(parameters)
    y = np.where(start != 0, start, np.abs(start).mean(axis=0)) * rng.uniform(0.5, 1, start.shape)
    t = rng.uniform(*problem.t_span, _TRIALS)
    changed = []
    with np.errstate(all="ignore"):
        rates = problem.evaluate(problem.rates, t, parameters, y)
        change, turnover = (
            np.subtract(*problem.balance(rates)),
            np.add(*problem.balance(abs(rates))),
        )
        for species, coefficients in problem.invariant_terms:
            weights, rows = problem.evaluate(coefficients, t, parameters), list(species)
            imbalance = abs((weights * change[rows]).sum(axis=0))
            size = (abs(weights) * turnover[rows]).sum(axis=0)
            changed.append((imbalance > _LARGEST_IMBALANCE * size).any())
    return np.array(changed, dtype=bool)
