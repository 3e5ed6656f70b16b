"""A seeded model whose events have `when`, and a plain solver of it that imports nothing of the
product: SciPy's DOP853, a fine grid on which to look for changes of a condition, and a list."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

END = 12.0
_LEG, _GRID, _NUDGE = 0.5, 500, 1e-11
_NAMES = ("A", "B", "u", "n")


@dataclass
class Rule:
    written: dict
    excess: Callable
    """From t and the values; the condition holds where this is above 0."""
    change: Callable
    """From the values to the new ones."""
    holds: bool
    left: float


class TriggeredModel:
    """A forced pair of species. Events change them and the parameter u, and count in n."""

    def __init__(self, rng):
        self._rng, self._speed = rng, round(rng.uniform(0.5, 4), 3)
        self._loss = round(10 ** rng.uniform(-0.5, 0.7), 3)
        self.rules = [self._rule(i) for i in range(rng.randint(1, 4))]

    def written(self):
        return {
            "species": {"A": 1, "B": 0.5},
            "parameters": {"u": 1, "n": 0},
            "flows": {
                "-> A": f"u * (1 + sin({self._speed} * t))",
                "A -> B": "A * (0.5 + B)",
                "B ->": f"{self._loss} * B",
            },
            "events": [rule.written for rule in self.rules],
            "outputs": {name: f"final({name})" for name in _NAMES},
            "t_span": [0, END],
        }

    def _slopes(self, t, values):
        a, b, u, _ = values
        moved = a * (0.5 + b)
        return u * (1 + math.sin(self._speed * t)) - moved, moved - self._loss * b, 0, 0

    def _rule(self, number):
        rng = self._rng
        c, w, d = (round(rng.uniform(*span), 4) for span in ((0.3, 1.3), (1.1, 3), (0.05, 0.6)))
        above, below = rng.choice([(">", "<"), (">=", "<=")])
        text, excess = rng.choice(
            [
                (f"A {above} {c}", lambda t, v: v[0] - c),
                (f"B {below} {c}", lambda t, v: c - v[1]),
                (f"A * B {above} {d} * u", lambda t, v: v[0] * v[1] - d * v[2]),
                (f"abs(A - {c}) {below} 0.03", lambda t, v: 0.03 - abs(v[0] - c)),
                (f"mod(t + {d}, {w}) {below} {c / 2}", lambda t, v: c / 2 - (t + d) % w),
                (
                    f"A {below} {c} and cos({w} * t) {above} {d}",
                    lambda t, v: np.minimum(c - v[0], np.cos(w * t) - d),
                ),
            ]
        )
        values, change = rng.choice(
            [
                ({"A": "A / 2"}, lambda v: {0: v[0] / 2}),
                ({"B": f"{d} + A"}, lambda v: {1: d + v[0]}),
                ({"u": "0.5 + B / (1 + B)"}, lambda v: {2: 0.5 + v[1] / (1 + v[1])}),
                ({"A": "B + 0.2", "B": "A"}, lambda v: {0: v[1] + 0.2, 1: v[0]}),
            ]
        )
        options = {
            "delay": round(rng.uniform(0.1, 2), 4),
            "priority": rng.randint(-2, 2),
            "persistent": False,
            "at_start": False,
            "values_from": "trigger",
        }
        written = {"when": text, "set": values, "add": {"n": 100**number}}
        written |= {key: value for key, value in options.items() if rng.random() < 0.35}
        written["count"] = rng.choice([2, 30])
        return Rule(written, excess, change, "at_start" in written, written["count"])

    def solve(self):
        """By name, the values at the end. It uses up the model."""
        t, values, pending = 0.0, np.array([1, 0.5, 1, 0]), []
        while True:
            self._settle(t, values, pending)
            if t >= END:
                return dict(zip(_NAMES, values, strict=True))
            stop = min(t + _LEG, END, *(due for due, *_ in pending))
            options = {"dense_output": True, "rtol": 1e-12, "atol": 1e-14}
            path = solve_ivp(self._slopes, (t, stop), values, "DOP853", **options).sol
            t = min(stop, *(self._next_change(rule, path, t, stop) for rule in self.rules))
            values = path(t)

    @staticmethod
    def _next_change(rule, path, start, stop):
        grid = np.linspace(start, stop, _GRID)
        for i in np.flatnonzero((rule.excess(grid, path(grid)) > 0) != rule.holds)[:1]:
            return (
                brentq(lambda t: rule.excess(t, path(t)), *grid[i - 1 : i + 1], xtol=1e-13) + _NUDGE
            )
        return stop

    def _settle(self, t, values, pending):
        while True:
            for number, rule in enumerate(self.rules):
                holds = rule.excess(t, values) > 0
                if holds and not rule.holds and rule.left:
                    pending.append((t + rule.written.get("delay", 0), number, rule.change(values)))
                    rule.left -= 1
                if not holds and "persistent" in rule.written:
                    rule.left += sum(each[1] == number for each in pending)
                    pending[:] = [each for each in pending if each[1] != number]
                rule.holds = holds
            due = [each for each in pending if each[0] <= t]
            if not due:
                return
            first = min(due, key=lambda x: (-self.rules[x[1]].written.get("priority", 0), x[1]))
            pending.remove(first)
            _, number, early = first
            rule = self.rules[number]
            new = early if "values_from" in rule.written else rule.change(values)
            values[list(new)] = list(new.values())
            values[3] += 100**number
