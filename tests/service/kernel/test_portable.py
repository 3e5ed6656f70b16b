import mpmath
import numpy as np

from mprk_service.kernel.portable import power


def test_a_power_is_within_an_ulp_and_keeps_the_shape():
    exponents = np.random.default_rng(0).uniform(0, 1, (7, 11))
    with mpmath.workdps(40):
        right = [[float(mpmath.mpf(1e16) ** x) for x in row] for row in exponents.tolist()]
    np.testing.assert_array_max_ulp(power(1e16, exponents), np.array(right), 1)
    assert power(1e16, np.array([0, 0.25, 1])).tolist() == [1, 1e4, 1e16]
    assert power(2, np.zeros(0)).shape == (0,)
