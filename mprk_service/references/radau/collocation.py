"""The numbers of Radau IIA with seven stages, which has order 13, derived from its nodes.

A step is the polynomial of degree 7 that starts at y and has the right slope at each node. Its
unknowns z are that polynomial's changes from y to the nodes, and they satisfy z = dt A f(y + z).
"""

import numpy as np
from numpy.polynomial import Legendre, legendre

from mprk_service.arithmetic.doubles import Array

STAGES = 7


def _nodes() -> Array:
    radau = Legendre.basis(STAGES) - Legendre.basis(STAGES - 1)
    x = np.sort(radau.roots().real)[:-1]
    x -= radau(x) / radau.deriv()(x)
    return np.append((1 + x) / 2, 1)


def _lagrange(nodes: Array, at: Array) -> Array:
    """(at, nodes). As products, since a Vandermonde matrix would cost three digits."""
    others = np.array([np.delete(nodes, j) for j in range(len(nodes))])
    return np.asarray(((at[..., None, None] - others) / (nodes[:, None] - others)).prod(axis=-1))


def basis(shares: Array) -> Array:
    """(shares, 7): the terms of a step's polynomial beside y, which are s (2 s - 1)^k."""
    return np.asarray(shares[:, None] * (2 * shares[:, None] - 1) ** np.arange(STAGES))


NODES = _nodes()
_points, _weights = legendre.leggauss(STAGES)
A = NODES[:, None] * (_weights / 2 @ _lagrange(NODES, np.outer(NODES, 1 + _points) / 2))
FIT = np.asarray(np.linalg.inv(basis(NODES)), float)
"""From z to the coefficients of the `basis`."""

# Newton's equations fall apart along the eigenvectors of A: one real system, and three complex
# ones, whose conjugates need not be solved.
_values, _vectors = np.linalg.eig(A)
_kept = np.argsort(_values.imag)[STAGES // 2 :]
EIGENVALUES: list[complex] = _values[_kept].tolist()
"""The real one first."""
FROM_MODES = np.column_stack(
    [_vectors[:, _kept[0]].real]
    + [part for k in _kept[1:] for part in (_vectors[:, k].real, -_vectors[:, k].imag)]
)
"""From the real system's solution, and the real and imaginary parts of the others'."""
TO_MODES = np.linalg.inv(FROM_MODES)

PROBES = np.array([0, (NODES[2] + NODES[3]) / 2])
"""Where the polynomial's slope is held against the true one."""
PROBE_VALUES = _lagrange(np.append(0, NODES), PROBES)[:, 1:]
PROBE_SLOPES = _lagrange(NODES, PROBES) @ np.linalg.inv(A)
_defects = np.abs((PROBES[:, None] - NODES).prod(axis=1))
PROBE_WEIGHTS = EIGENVALUES[0].real * _defects[1] / _defects
"""From the defect at a probe to about the largest error within the step."""
