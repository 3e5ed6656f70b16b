"""The numbers of Radau IIA with seven stages, which has order 13.

A step is the polynomial of degree 7 that starts at y and has the right slope at each node. Its
unknowns z are that polynomial's changes from y to the nodes, and they satisfy z = dt A f(y + z).

The numbers are stored, since LAPACK would give them other last bits on each system.
tests/service/references/test_collocation.py derives them with 60 digits.
"""

import json
from pathlib import Path

import numpy as np

from mprk_service.arithmetic.doubles import Array

STAGES = 7
TABLE = Path(__file__).with_suffix(".json")
_NUMBERS: dict[str, Array] = {
    name: np.array(values) for name, values in json.loads(TABLE.read_bytes()).items()
}


def basis(shares: Array) -> Array:
    """(shares, 7): the terms of a step's polynomial beside y, which are s (2 s - 1)^k."""
    return np.asarray(shares[:, None] * (2 * shares[:, None] - 1) ** np.arange(STAGES))


NODES, A = _NUMBERS["nodes"], _NUMBERS["a"]
FIT = _NUMBERS["fit"]
"""From z to the coefficients of the `basis`."""

# Newton's equations fall apart along the eigenvectors of A: one real system, and three complex
# ones, whose conjugates need not be solved.
EIGENVALUES = [complex(*parts) for parts in _NUMBERS["eigenvalues"]]
"""The real one first."""
FROM_MODES = _NUMBERS["from_modes"]
"""From the real system's solution, and the real and imaginary parts of the others'."""
TO_MODES = _NUMBERS["to_modes"]

PROBES = _NUMBERS["probes"]
"""Where the polynomial's slope is held against the true one."""
PROBE_VALUES, PROBE_SLOPES = _NUMBERS["probe_values"], _NUMBERS["probe_slopes"]
PROBE_WEIGHTS = _NUMBERS["probe_weights"]
"""From the defect at a probe to about the largest error within the step."""
