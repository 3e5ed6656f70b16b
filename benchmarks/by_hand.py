"""The four problems, with their linear solves unrolled by hand, for JAX and numba.

A stage takes the state, dt times each flow's rate, and the denominators. Like baseline.c, the peers
neither guard their denominators nor watch their rates, which favours them.
"""


def linear_rates(y):
    return 5 * y[0], y[1]


def linear_stage(y, a, d):
    inverse = 1 / (d[0] + a[0])
    x1 = (y[1] + a[0] * inverse * y[0]) / (d[1] + a[1] * d[0] * inverse)
    return d[0] * (y[0] + a[1] * x1) * inverse, d[1] * x1


def bloom_rates(y):
    return y[0] * y[1] / (y[0] + 1), 0.3 * y[1]


def bloom_stage(y, a, d):
    x0 = y[0] / (d[0] + a[0])
    x1 = (y[1] + a[0] * x0) / (d[1] + a[1])
    return d[0] * x0, d[1] * x1, y[2] + a[1] * x1


def brusselator_rates(y):
    return y[0], y[1] * y[4], y[4], y[4] * y[4] * y[5]


def brusselator_stage(y, a, d):
    x0, x1, inverse = y[0] / (d[0] + a[0]), y[1] / (d[1] + a[1]), 1 / (d[5] + a[3])
    x4 = (y[4] + a[0] * x0 + a[3] * inverse * y[5]) / (d[4] + a[2] + a[1] * d[5] * inverse)
    x5 = (y[5] + a[1] * x4) * inverse
    return d[0] * x0, d[1] * x1, y[2] + a[1] * x1, y[3] + a[2] * x4, d[4] * x4, d[5] * x5


def robertson_rates(y):
    return 0.04 * y[0], 1e4 * y[1] * y[2], 3e7 * y[1] * y[1]


def robertson_stage(y, a, d):
    inverse = 1 / (d[0] + a[0])
    x1 = (y[1] + a[0] * inverse * y[0]) / (d[1] + a[2] + a[1] * d[0] * inverse)
    return d[0] * (y[0] + a[1] * x1) * inverse, d[1] * x1, y[2] + a[2] * x1


PROBLEMS = {
    "linear": (linear_rates, linear_stage),
    "bloom": (bloom_rates, bloom_stage),
    "brusselator": (brusselator_rates, brusselator_stage),
    "robertson": (robertson_rates, robertson_stage),
}


def mprk43(rates, stage, scale, axpy, log_ratio, blend):
    """The step, from a problem and four operations on tuples."""

    def step(y, c, dt):
        a21, a31, a32, b1, b2, b3, s1, s2, over_p, over_q = c
        r1 = rates(y)
        y2 = stage(y, scale(dt * a21, r1), y)
        r2, logs = rates(y2), log_ratio(y2, y)
        y3 = stage(y, axpy(dt * a32, r2, scale(dt * a31, r1)), blend(y, logs, over_p))
        sigma = stage(y, axpy(dt * s2, r2, scale(dt * s1, r1)), blend(y, logs, over_q))
        return stage(y, axpy(dt * b3, rates(y3), axpy(dt * b2, r2, scale(dt * b1, r1))), sigma)

    return step
