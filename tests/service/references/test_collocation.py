"""The stored numbers of Radau IIA are its true ones, correctly rounded.

`python -m tests.service.references.test_collocation` writes them anew.
"""

import json

import mpmath
import numpy as np
from numpy.polynomial import Legendre

from mprk_service.references.radau import collocation
from mprk_service.references.radau.collocation import STAGES, TABLE


def powers(points, exponents):
    return mpmath.matrix([[x**k for k in exponents] for x in points])


def lagrange(nodes, at):
    """(at, nodes)"""
    return powers(at, range(len(nodes))) * powers(nodes, range(len(nodes))) ** -1


def radau_nodes():
    """The roots of the difference of two Legendre polynomials, on [0, 1]."""

    def radau(s):
        return mpmath.legendre(STAGES, 2 * s - 1) - mpmath.legendre(STAGES - 1, 2 * s - 1)

    roughly = (Legendre.basis(STAGES) - Legendre.basis(STAGES - 1)).roots().real
    return [mpmath.findroot(radau, (1 + x) / 2) for x in sorted(roughly)]


def modes(a):
    """The real eigenvalue and one of each conjugate pair; the real columns of their vectors."""
    values, vectors = mpmath.eig(a)
    kept = sorted(range(STAGES), key=lambda k: values[k].imag)[STAGES // 2 :]
    columns = []
    for k in kept:
        vector = vectors[:, k] / mpmath.sign(vectors[STAGES - 1, k]) / mpmath.norm(vectors[:, k])
        columns += [[x.real for x in vector], [-x.imag for x in vector]]
    del columns[1]
    return [values[k] for k in kept], mpmath.matrix(columns).T


@mpmath.workdps(60)
def derived():
    nodes = radau_nodes()
    integrals = mpmath.matrix([[c**k / k for k in range(1, STAGES + 1)] for c in nodes])
    a = integrals * powers(nodes, range(STAGES)) ** -1
    eigenvalues, from_modes = modes(a)
    probes = [mpmath.mpf(0), (nodes[2] + nodes[3]) / 2]
    defects = [abs(mpmath.fprod(probe - c for c in nodes)) for probe in probes]
    matrices = {
        "a": a,
        "fit": (mpmath.diag(nodes) * powers([2 * c - 1 for c in nodes], range(STAGES))) ** -1,
        "from_modes": from_modes,
        "to_modes": from_modes**-1,
        "probe_values": lagrange([0, *nodes], probes)[:, 1:],
        "probe_slopes": lagrange(nodes, probes) * a**-1,
    }
    numbers = {name: matrix.tolist() for name, matrix in matrices.items()} | {
        "nodes": nodes,
        "eigenvalues": [[value.real, value.imag] for value in eigenvalues],
        "probes": probes,
        "probe_weights": [eigenvalues[0].real * defects[1] / defect for defect in defects],
    }
    return {name: rounded(values) for name, values in numbers.items()}


def rounded(values):
    return (
        list(map(rounded, values))
        if isinstance(values, list)
        else float(mpmath.chop(values, 1e-40))
    )


def test_the_stored_numbers_are_the_derived_ones():
    assert json.loads(TABLE.read_bytes()) == derived()


def test_the_rule_has_order_13():
    nodes, a = collocation.NODES, collocation.A
    for k in range(1, 8):
        np.testing.assert_allclose(a @ nodes ** (k - 1), nodes**k / k, rtol=0, atol=1e-15)
    defects = [abs(a[-1] @ nodes ** (k - 1) - 1 / k) for k in range(1, 15)]
    assert max(defects[:13]) < 1e-15 < 1e-9 < defects[13]


if __name__ == "__main__":
    TABLE.write_text(json.dumps(derived(), indent=1) + "\n")
