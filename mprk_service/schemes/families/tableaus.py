"""The two families of explicit three-stage Runge-Kutta tableaus of third order."""

import numpy as np

from mprk_service.arithmetic.doubles import Array

NEAR_POLE = 1e-9
"""Case I does not exist this close to alpha = 2/3 or beta = alpha, where it divides by 0."""


def case_one(alpha: Array, beta: Array) -> dict[str, Array]:
    """The tableau with c2 = alpha and c3 = beta. NaN where there is none."""
    singular = (np.abs(alpha - 2 / 3) <= NEAR_POLE) | (np.abs(beta - alpha) <= NEAR_POLE)
    a, b = np.where(singular, np.nan, alpha), beta
    return {
        "a21": a,
        "a31": (3 * a * b * (1 - a) - b * b) / (a * (2 - 3 * a)),
        "a32": b * (b - a) / (a * (2 - 3 * a)),
        "c3": b,
        "b1": 1 + (2 - 3 * (a + b)) / (6 * a * b),
        "b2": (3 * b - 2) / (6 * a * (b - a)),
        "b3": (2 - 3 * a) / (6 * b * (b - a)),
    }


def case_two(gamma: Array) -> dict[str, Array]:
    """The tableau with c2 = c3 = 2/3 and b3 = gamma."""
    return {
        "a21": np.full_like(gamma, 2 / 3),
        "a31": 2 / 3 - 1 / (4 * gamma),
        "a32": 1 / (4 * gamma),
        "c3": np.full_like(gamma, 2 / 3),
        "b1": np.full_like(gamma, 1 / 4),
        "b2": 3 / 4 - gamma,
        "b3": gamma,
    }
