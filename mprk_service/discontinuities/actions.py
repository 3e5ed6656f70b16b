"""What events do to the parameters and the species."""

import numpy as np

from mprk_service.arithmetic.doubles import Array, Indices
from mprk_service.arithmetic.vector import Vector, maximum, minimum, where
from mprk_service.discontinuities.instants import evaluate_at_instant
from mprk_service.model.problem import Problem

_ROUND_OFF_OF_A_SUM = 2 * np.finfo(float).eps  # of its larger term; both terms may be rounded too
_CANCELS = 1e-6  # a sum cancels if it leaves less than this share of the value before


def without_round_off(before: Vector, total: Vector, gathered: Vector) -> tuple[Vector, Vector]:
    """A sum with the value `before` in it, and the round-off that such sums have then `gathered`.

    One that cancels up to that is 0, so infusions of 0.3 and 0.6 that end leave no -5.6e-17.
    """
    gathered += _ROUND_OFF_OF_A_SUM * maximum(abs(before), abs(total))
    return where(abs(total) < minimum(gathered, _CANCELS * abs(before)), 0.0, total), gathered


class Actions:
    """Carries out events with `at` on some runs."""

    def __init__(self, problem: Problem, runs: int) -> None:
        self._problem = problem
        self._round_off = {i: np.zeros(runs) for event in problem.events for i in event.targets}
        """By target: how much its sums have gathered since it was last set."""

    def apply(self, events: Indices, t: Array, parameters: Array, y: Array) -> None:
        """Change `parameters` and `y` in place. Run i has the event `events[i]`, or -1 for none."""
        problem, n = self._problem, len(parameters)
        for index in np.unique(events[events >= 0]).tolist():
            event, runs = problem.events[index], np.flatnonzero(events == index)
            values = evaluate_at_instant(
                problem, event.values, t[runs], parameters[:, runs], y[:, runs]
            )
            for target, adds, value in zip(event.targets, event.adds, values, strict=True):
                row = parameters[target] if target < n else y[target - n]
                before, gathered = np.abs(row[runs]), self._round_off[target]
                if adds:  # as `without_round_off`, whose Vectors would take most of the time here
                    gathered[runs] += _ROUND_OFF_OF_A_SUM * np.maximum(before, np.abs(value))
                    value[np.abs(value) < np.minimum(gathered[runs], _CANCELS * before)] = 0
                else:
                    gathered[runs] = 0
                row[runs] = value
