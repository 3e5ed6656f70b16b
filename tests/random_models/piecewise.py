"""Solve a generated model from one whole time to the next, with exact times and SciPy's DOP853."""

from fractions import Fraction
from itertools import pairwise

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import brentq, minimize_scalar

from tests.random_models.generator import Point

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


def true_outputs(model):
    """By name."""
    values, unit = model.start | model.ticks, float(model.unit)
    done, due = [0] * len(model.series), [None] * len(model.series)
    instants, pieces = {}, []
    for tick in range(model.first, model.last + 1):
        for i, series in enumerate(model.series):
            if done[i] < series.count and tick == (due[i] if done[i] else series.at(values)):
                done[i], due[i] = done[i] + 1, series.every and tick + series.every(values)
                values = values | series.act(values)
        a, b = values["A"], values["B"]
        instants[tick] = Point(tick * unit, Fraction(tick), a, b, a > model.level, values)
        if tick < model.last:
            pieces += _smooth_pieces(model, tick, values)
            end = pieces[-1][1](pieces[-1][0][-1])
            values = values | {"A": end.A, "B": end.B}
    return {
        name: _output(model, *output, instants, pieces) for name, output in model.outputs.items()
    }


def _smooth_pieces(model, tick, values):
    """Each as the solver's times, and a function from a time to its Point."""
    unit, inside = float(model.unit), tick + Fraction(1, 2)
    start, end = tick * unit, (tick + 1) * unit

    def solve(a, b, y, above):
        def slope(t, y):
            x = Point(t, inside, *y, above, values)
            gain, loss = model.source.value(x), model.loss.value(x) * x.A
            return gain - loss, model.transfer.value(x) - model.decay.value(x) * x.B

        return solve_ivp(slope, (a, b), y, "DOP853", dense_output=True, rtol=1e-11, atol=1e-14)

    flanks = [
        centre + k * width for centre, width in model.pulses for k in (-12, -4, -1, 0, 1, 4, 12)
    ]
    pieces, y = [], [values["A"], values["B"]]
    for a, b in pairwise([start, *(t for t in flanks if start < t < end), end]):
        scout = solve(a, b, y, False).sol  # A is right whatever B does

        def excess(t, scout=scout):
            return scout(t)[0] - model.level

        grid = np.linspace(a, b, 200)
        roots = [
            brentq(excess, *grid[i : i + 2], xtol=1e-15)
            for i in np.flatnonzero(np.diff(excess(grid) > 0))
        ]
        for left, right in pairwise([a, *roots, b]):
            above = excess((left + right) / 2) > 0
            solved = solve(left, right, y, above)
            y = solved.y[:, -1]
            pieces.append(
                (
                    solved.t,
                    lambda t, s=solved.sol, above=above: Point(t, inside, *s(t), above, values),
                )
            )
    return pieces


def _output(model, kind, term, tick, instants, pieces):
    if kind in ("at", "final"):
        return term.value(instants[model.last if tick is None else tick])
    if kind in ("integral", "mean"):
        total = sum(
            (b - a) / 2 * weight * term.value(point((a + b + node * (b - a)) / 2))
            for mesh, point in pieces
            for a, b in pairwise(mesh)
            for node, weight in zip(_NODES, _WEIGHTS, strict=True)
        )
        return total / (float((model.last - model.first) * model.unit) if kind == "mean" else 1)
    sign = 1 if kind == "min" else -1
    least = min(sign * term.value(point) for point in instants.values())
    for mesh, point in pieces:

        def height(t, point=point):
            return sign * term.value(point(t))

        grid = np.linspace(mesh[0], mesh[-1], 17)
        best = int(np.argmin([height(t) for t in grid]))
        near = grid[max(best - 1, 0)], grid[min(best + 1, 16)]
        found = minimize_scalar(height, bounds=near, options={"xatol": 1e-5 * (mesh[-1] - mesh[0])})
        least = min(least, height(grid[best]), found.fun)
    return sign * least
