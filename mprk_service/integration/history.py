"""What a single run has passed through."""

import numpy as np

from mprk_service.arithmetic.doubles import Array
from mprk_service.kernel.kernel import Runs


def record_steps(runs: Runs, passes: int) -> tuple[Array, Array, Array]:
    """Make some passes of a loop whose state starts with y, t and `steps`.

    Returns the times that it has reached, and its y and its parameters there as (times, size).
    """
    n, first, parameters = len(runs["y"]), runs.slot("parameters"), runs["parameters"].T
    steps_before, fires = runs["steps"][0, 0], "trouble" in runs
    rows = runs.advance(passes, record=first + parameters.size if fires else n + 2)
    rows = rows[np.diff(rows[:, n + 1], prepend=steps_before) > 0]
    if not fires:
        return rows[:, n], rows[:, :n], parameters.repeat(len(rows), axis=0)
    rows = rows[:-1] if runs["trouble"][0, 0] else rows  # its events have spoilt the last
    return rows[:, n], rows[:, :n], rows[:, first:]


class ParameterHistory:
    """The parameters, as events have set them so far."""

    def __init__(self, first: Array) -> None:
        self._times, self._values = [-np.inf], [first.copy()]

    def note(self, times: Array, values: Array) -> None:
        """They have these values, (times, parameters), from each of these rising times on."""
        if (values == self._values[-1]).all():
            return
        changed = (values != np.vstack([self._values[-1], values[:-1]])).any(axis=1)
        self._times += times[changed].tolist()
        self._values += list(values[changed])

    def at(self, t: Array) -> Array:
        """(parameters, times)"""
        return np.array(self._values)[np.searchsorted(self._times, t, side="right") - 1].T
