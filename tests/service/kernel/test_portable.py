import mpmath
import numpy as np

from mprk_service.arithmetic.operations import Op
from mprk_service.kernel.portable import PortableDoubles, log, power


def test_a_power_is_within_an_ulp_and_keeps_the_shape():
    exponents = np.random.default_rng(0).uniform(0, 1, (7, 11))
    with mpmath.workdps(40):
        right = [[float(mpmath.mpf(1e16) ** x) for x in row] for row in exponents.tolist()]
    np.testing.assert_array_max_ulp(power(1e16, exponents), np.array(right), 1)
    assert power(1e16, np.array([0, 0.25, 1])).tolist() == [1, 1e4, 1e16]
    assert power(2, np.zeros(0)).shape == (0,)


def test_operands_broadcast():
    found = PortableDoubles().apply(Op.POW, np.array([[4.0], [9.0]]), np.array([0.5, 1, 2]))
    assert found.tolist() == [[2, 4, 16], [3, 9, 81]]
    assert PortableDoubles().apply(Op.EXP, 0.0) == 1


def test_a_logarithm_keeps_what_is_not_finite():
    found = log(np.array([1, 0, np.inf, np.nan, -1]))
    np.testing.assert_equal(found, [0, -np.inf, np.inf, np.nan, np.nan])
