"""Modified Patankar deferred correction, on Gauss-Lobatto or on equispaced nodes."""

import math
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from functools import cache, partial
from typing import TypeAlias

import numpy as np

from mprk_service.arithmetic.vector import Vector
from mprk_service.schemes.family import Family, Step
from mprk_service.schemes.linear.stage import System

Nodes: TypeAlias = tuple[Fraction, ...]


def lobatto(order: int) -> Nodes:
    inner = np.polynomial.Legendre.basis(math.ceil(order / 2)).deriv().roots().real.astype(float)
    return tuple(map(Fraction, [0.0, *(2 + inner - inner[::-1]) / 4, 1.0]))


def equispaced(order: int) -> Nodes:
    return tuple(Fraction(m, order - 1) for m in range(order))


@cache
def weights(nodes: Nodes) -> list[list[float]]:
    """theta[m][r], the integral of the r-th Lagrange polynomial up to node m, rounded once."""
    basis = []
    for node in nodes:
        polynomial = [Fraction(1)]
        for other in (c for c in nodes if c != node):
            pairs = zip([Fraction(0), *polynomial], [*polynomial, Fraction(0)], strict=True)
            polynomial = [(lower - other * same) / (node - other) for lower, same in pairs]
        basis.append(polynomial)
    return [[float(sum(a * c**k / k for k, a in enumerate(p, 1))) for p in basis] for c in nodes]


def step(system: System, y: Vector, *, order: int, spacing: Callable[[int], Nodes]) -> Step:
    nodes = spacing(order)
    theta, u = weights(nodes), [y] * len(nodes)
    for sweep in range(1, order + 1):
        rates = [system.rates(state, float(c)) for state, c in zip(u, nodes, strict=True)]
        embedded = u[-1]
        for m in range(1 if sweep < order else len(nodes) - 1, len(nodes)):
            u[m] = system.stage(y, list(zip(theta[m], rates, strict=True)), u[m])
    return Step(u[-1], embedded)


MPDEC = Family(
    name="MPDeC",
    order=None,
    source="Öffner and Torlo (2020)",
    step=partial(step, spacing=lobatto),
    parameters=("order",),
    coefficients=lambda order: {"order": np.where(np.isin(order, range(2, 11)), order, np.nan)},
    region="order = 2, 3, ..., 10",
    adaptive=True,
    reverses_flows=True,
)
MPDECEQ = replace(MPDEC, name="MPDeCeq", step=partial(step, spacing=equispaced))
