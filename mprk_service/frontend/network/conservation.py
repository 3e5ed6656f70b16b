"""Masses and linear invariants, from the stoichiometry alone."""

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from mprk_service.frontend.network.linear_algebra import Row, Weights, null_space, whole_numbers
from mprk_service.frontend.network.semipositive import semipositive_basis
from mprk_service.model.problem import Change

_WIDEST_RATIO = 10**30
"""Masses further apart would eat into the range that a stage's guard leaves."""
_HEAVIEST = 1e6
"""For the linear program, whose tolerances are absolute."""
_MASS_COST, _GAIN_COST, _LOSS_COST = 1e-4, 1e4, 1
"""The linear program avoids a gain of mass above all, then a loss, and last large masses."""
_SOLVER_ROUND_OFF = 1e-9
"""Relative. A mass from the linear program that is this near a simple fraction is that fraction."""
_LARGEST_WHOLE_WEIGHT = 10**6
"""An invariant with larger whole weights is easier to read when scaled to at most 1."""
_LONGEST_NAME = 80


def find_masses(changes: Sequence[Change], n_species: int) -> list[float]:
    """A mass for each species, under which the reactions balance as well as they can.

    That is all ones if those balance; else positive masses that do; else those under which the
    reactions gain least. Sources and sinks balance under no masses, so they do not count.
    """
    between = [c for c in changes if min(c.values()) < 0 < max(c.values())]
    if not any(sum(change.values()) for change in between):
        return [1.0] * n_species
    sums = null_space(between) or {}
    balanced = _combined(sums, dict.fromkeys(sums, Fraction(1)), between)
    if not balanced:
        guess = _least_gain(between, n_species)
        balanced = _combined(sums, {i: _simple(guess[i]) for i in sums}, between)
        if not balanced:
            return [float(_simple(mass)) for mass in guess]
    return [float(balanced.get(i, 1)) for i in range(n_species)]


def _combined(sums: dict[int, Weights], free: Weights, changes: Sequence[Change]) -> Weights | None:
    """The masses that follow from the free ones, with 1 as the least; None if they are no use."""
    masses = {i: Fraction(0) for change in changes for i in change}
    for source, weights in sums.items():
        for i, weight in weights.items():
            masses[i] += free[source] * weight
    least = min(masses.values())
    if least <= 0 or max(masses.values()) > _WIDEST_RATIO * least:
        return None
    return {i: mass / least for i, mass in masses.items()}


def _simple(value: float) -> Fraction:
    """The value without the solver's round-off, which may differ between machines."""
    simple = Fraction(value).limit_denominator(1000)
    return (
        simple
        if math.isclose(simple, value, rel_tol=_SOLVER_ROUND_OFF)
        else Fraction(f"{value:.8g}")
    )


def _least_gain(changes: Sequence[Change], n_species: int) -> list[float]:
    """A linear program: masses of at least 1 with the least gain, then loss, then total."""
    from scipy import sparse
    from scipy.optimize import linprog

    entries = [
        (float(value) / largest, row, i)
        for row, change in enumerate(changes)
        if (largest := max(abs(float(value)) for value in change.values()))
        for i, value in change.items()
    ]
    values, rows, columns = (np.array(column) for column in zip(*entries, strict=True))
    n, identity = len(changes), sparse.identity(len(changes))
    net = sparse.coo_matrix((values, (rows, columns)), shape=(n, n_species))
    # Costs that differ a little leave one best answer, whatever the solver's version.
    costs = np.repeat([_MASS_COST, _GAIN_COST, _LOSS_COST], [n_species, n, n])
    costs *= 1 + np.sqrt(np.arange(len(costs)) / len(costs)) / 10
    balance: Any = sparse.hstack([net, -identity, identity])
    result = linprog(
        costs,
        A_eq=balance,
        b_eq=np.zeros(n),
        bounds=[(1, _HEAVIEST)] * n_species + [(0, None)] * (2 * n),
        method="highs-ds",
    )
    return [1.0] * n_species if result.x is None else list(map(float, result.x[:n_species]))


def find_invariants(changes: Sequence[Change]) -> list[dict[int, float]] | None:
    """A basis of the sums that no reaction changes, each as its coefficients by species.

    No coefficient is negative where such a basis exists, unless the search for it takes too long.
    None if even the search for any basis does.
    """
    basis = null_space(changes)
    if basis is None:
        return None
    sums = [whole_numbers(weights) for weights in basis.values()]
    return [_readable(whole) for whole in sorted(semipositive_basis(sums) or sums, key=sorted)]


def sum_text(weights: Mapping[int, float], species: Sequence[str]) -> str:
    """Such as `NO + 2 * NO2 - O`."""
    terms = (
        ("+ " if weight > 0 else "- ")
        + ("" if abs(weight) == 1 else f"{abs(weight):.7g} * ")
        + species[i]
        for i, weight in sorted(weights.items(), key=lambda term: term[1] < 0)
    )
    return " ".join(terms).removeprefix("+ ")


def invariant_name(text: str) -> str:
    """A sum as one short line."""
    text = " ".join(text.split())
    if len(text) <= _LONGEST_NAME:
        return text
    return text[:_LONGEST_NAME].rsplit(" + ", 1)[0] + " + ..."


def _readable(whole: Row) -> dict[int, float]:
    largest = max(map(abs, whole.values()))
    return {
        i: whole[i] / (largest if largest > _LARGEST_WHOLE_WEIGHT else 1) for i in sorted(whole)
    }
