"""A seeded model, as text for the product and as Python functions for the judge.

All its times are whole multiples of a unit, and are spelt so that they round in different ways.
The species A depends on no other, so a switch at a level of A cannot chatter.
"""

import math
import random
from collections.abc import Callable
from dataclasses import dataclass, field
from fractions import Fraction
from typing import NamedTuple

import numpy as np


class Point(NamedTuple):
    t: float
    tick: Fraction
    """The exact time in units, which decides all comparisons of time."""
    A: float
    B: float
    above: bool
    """Whether A is above the model's level."""
    p: dict


class Term(NamedTuple):
    text: str
    value: Callable[[Point], float]


class Series(NamedTuple):
    """Its times are in units. `at` and `every` take the parameters."""

    at: Callable[[dict], Fraction]
    every: Callable[[dict], Fraction] | None
    count: float
    act: Callable[[dict], dict]
    """From the parameters and the species to those that it changes."""


@dataclass
class Model:
    rng: random.Random
    pulses: list[tuple[float, float]] = field(default_factory=list)
    series: list[Series] = field(default_factory=list)
    events: list[dict] = field(default_factory=list)
    tables: dict = field(default_factory=dict)

    def __post_init__(self):
        rng = self.rng
        self.unit = rng.choice(
            [Fraction(1, 10), Fraction(1), Fraction(12), Fraction(1, 3), Fraction(7, 100)]
        )
        self.first = rng.choice([0, 0, 0, 3, -2])
        self.last = self.first + rng.randint(6, 14)
        self.level = round(rng.uniform(0.3, 3), 3)
        self.ticks = {
            "tau": rng.randint(2, 4),
            "lag": self.last - rng.randint(0, 2),
            "on": self.tick(),
        }
        self.start = {
            "A": rng.choice([0, 1, 2.5]),
            "B": rng.choice([0, 0.5]),
            "R": Fraction(0),
            "F": 1,
        }
        self.source, self.loss, self.transfer = self._source(), self.rate(), self._transfer()
        self.decay = self.rate()
        for _ in range(rng.randint(0, 3)):
            rng.choice([self._doses, self._doses, self._infusions, self._change, self._dilution])()
        self.outputs = {f"o{i}": self._output() for i in range(3)}
        self.outputs["end"] = "final", Term("B", lambda x: x.B), None

    def tick(self):
        return self.rng.randint(self.first, self.last)

    def time(self, tick):
        unit, other = float(self.unit), self.rng.randint(1, 9)
        return self.rng.choice(
            [
                f"({float(tick * self.unit)!r})",
                f"({tick} * {unit!r})",
                f"({float((tick + other) * self.unit)!r} - {float(other * self.unit)!r})"
                if tick
                else "0",
            ]
        )

    def condition(self):
        rng, (a, b) = self.rng, sorted((self.tick(), self.tick()))
        period, unit = rng.randint(2, 4), float(self.unit)
        return rng.choice(
            [
                Term(f"{self.time(a)} <= t < {self.time(b)}", lambda x: a <= x.tick < b),
                Term(f"{self.time(a)} < t <= {self.time(b)}", lambda x: a < x.tick <= b),
                Term(f"{self.time(a)} <= t <= {self.time(b)}", lambda x: a <= x.tick <= b),
                Term(f"t > {self.time(a)}", lambda x: x.tick > a),
                Term(f"floor(t / {unit!r}) == {a}", lambda x: math.floor(x.tick) == a),
                Term(f"mod(t, {self.time(period)}) < {unit!r}", lambda x: x.tick % period < 1),
                Term("t >= on", lambda x: x.tick >= x.p["on"]),
            ]
        )

    def rate(self):
        """A rate constant that may switch, or follow a table."""
        rng, unit = self.rng, float(self.unit)
        k, other = (round(rng.uniform(0.05, 0.8), 3) / unit for _ in range(2))
        kind = rng.choice(["constant", "constant", "window", "linear", "previous", "kink"])
        if kind == "constant":
            return Term(repr(k), lambda x: k)
        if kind == "window":
            when = self.condition()
            return Term(
                f"where({when.text}, {k!r}, {other!r})", lambda x: k if when.value(x) else other
            )
        if kind == "kink":
            at = self.tick()
            return Term(
                f"{k / unit / 5!r} * abs(t - {self.time(at)})",
                lambda x: k / unit / 5 * abs(x.t - at * unit),
            )
        knots = sorted(rng.sample(range(self.first, self.last + 1), 4))
        heights, name = [rng.uniform(0, 2) * k for _ in knots], f"table{len(self.tables)}"
        times = [knot * unit for knot in knots]
        self.tables[name] = {"x": times, "y": heights, "interpolation": kind}
        if kind == "linear":
            return Term(f"{name}(t)", lambda x: np.interp(x.t, times, heights))
        return Term(
            f"{name}(t)", lambda x: heights[max(sum(knot <= x.tick for knot in knots) - 1, 0)]
        )

    def _source(self):
        rng, unit, base = self.rng, float(self.unit), self.rate()
        if rng.random() < 0.7:
            return Term(f"R + {base.text}", lambda x: float(x.p["R"]) + base.value(x))
        centre, width = (
            rng.uniform(self.first + 1, self.last - 1) * unit,
            10 ** rng.uniform(-3, -1) * unit,
        )
        self.pulses.append((centre, width))
        z = f"(({rng.choice(['t', f'clock + {self.first * unit!r}'])} - {centre!r}) / {width!r})"
        text, shape = rng.choice(
            [
                (f"exp(-{z}^2)", lambda z, x: math.exp(-z * z)),
                (f"2^(-(1 + A) * {z}^2)", lambda z, x: 2 ** (-(1 + x.A) * z * z)),
                (f"1 / (1 + {z}^12)", lambda z, x: 1 / (1 + z**12)),
                (
                    f"(2 + tanh({z} + 1) - tanh({z} - 1))",
                    lambda z, x: 2 + math.tanh(z + 1) - math.tanh(z - 1),
                ),
            ]
        )
        height = 0.3 / (unit if "tanh" in text else width)
        return Term(
            f"R + {height!r} * {text}",
            lambda x: float(x.p["R"]) + height * shape((x.t - centre) / width, x),
        )

    def _transfer(self):
        k, level = self.rate(), self.level
        return self.rng.choice(
            [
                Term(f"{k.text} * A", lambda x: k.value(x) * x.A),
                Term(
                    f"{k.text} * A / (0.5 + A + B)", lambda x: k.value(x) * x.A / (0.5 + x.A + x.B)
                ),
                Term(
                    f"{k.text} * where(A > {level}, 2, 0.1)",
                    lambda x: k.value(x) * (2 if x.above else 0.1),
                ),
                Term(f"{k.text} * max(0, A - {level})", lambda x: k.value(x) * max(0, x.A - level)),
            ]
        )

    def _event(self, written, at, act, every=None, count=1):
        self.events.append(written)
        self.series.append(Series(at, every, count, act))

    def _doses(self):
        rng, at, amount = self.rng, self.tick(), self.rng.choice([0.5, 2])
        written, dose = {"add": {"A": f"{amount} * F"}}, lambda v: {"A": v["A"] + amount * v["F"]}
        kind, count = (
            rng.choice(["once", "repeated", "by tau", "at lag"]),
            rng.choice([2, 5, math.inf]),
        )
        limit = {} if math.isinf(count) else {"count": count}
        if kind == "once":
            self._event(written | {"at": self.time(at)}, lambda p: at, dose)
        elif kind == "at lag":
            self._event(written | {"at": "lag"}, lambda p: p["lag"], dose)
        elif kind == "by tau":
            written |= {"at": self.time(at), "every": "tau"} | limit
            self._event(written, lambda p: at, dose, lambda p: p["tau"], count)
        else:
            every = rng.randint(1, 3)
            written |= {"at": self.time(at), "every": self.time(every)} | limit
            self._event(written, lambda p: at, dose, lambda p: every, count)

    def _infusions(self):
        ticks, rates = (
            sorted(self.tick() for _ in range(4)),
            self.rng.sample(["0.1", "0.3", "0.6", "0.7"], 2),
        )
        for tick, rate in zip(ticks, [*rates, *(f"-{rate}" for rate in rates)], strict=True):
            written = {"at": self.time(tick), "add": {"R": rate}}
            self._event(
                written,
                lambda p, tick=tick: tick,
                lambda v, rate=rate: {"R": v["R"] + Fraction(rate)},
            )

    def _change(self):
        at = self.rng.randint(self.first, self.last - 3)
        new = {
            "tau": self.rng.randint(1, 5),
            "lag": self.rng.randint(self.last - 2, self.last + 1),
            "on": self.tick(),
        }
        written = {
            "at": self.time(at),
            "set": {k: self.time(tick) for k, tick in new.items()} | {"F": 0.5},
        }
        self._event(written, lambda p: at, lambda v: new | {"F": 0.5})

    def _dilution(self):
        at = self.tick()
        written = {"at": self.time(at), "set": {"A": "A / 3", "B": "B + A"}}
        self._event(written, lambda p: at, lambda v: {"A": v["A"] / 3, "B": v["B"] + v["A"]})

    def _output(self):
        rng = self.rng
        kind = rng.choice(["min", "max", "integral", "mean", "at", "final"])
        inner = rng.choice(
            [
                Term("A", lambda x: x.A),
                Term("B", lambda x: x.B),
                Term("A * B + 1", lambda x: x.A * x.B + 1),
                self.transfer,
            ]
        )
        if rng.random() < 0.6:
            when, outside, value = self.condition(), 1e9 if kind == "min" else 0, inner.value
            inner = Term(
                f"where({when.text}, {inner.text}, {outside})",
                lambda x: value(x) if when.value(x) else outside,
            )
        return kind, inner, self.tick() if kind == "at" else None

    def written(self):
        """The problem, as a user would give it."""
        outputs = {
            name: f"{kind}({term.text}{'' if tick is None else f', {self.time(tick)}'})"
            for name, (kind, term, tick) in self.outputs.items()
        }
        return {
            "parameters": {k: float(tick * self.unit) for k, tick in self.ticks.items()}
            | {"R": 0, "F": 1},
            "species": {"A": self.start["A"], "B": self.start["B"], "clock": 0},
            "tables": self.tables,
            "flows": {
                "-> A": self.source.text,
                "A ->": f"{self.loss.text} * A",
                "-> B": self.transfer.text,
                "B ->": f"{self.decay.text} * B",
                "-> clock": 1,
            },
            "events": self.events,
            "outputs": outputs,
            "t_span": [float(self.first * self.unit), float(self.last * self.unit)],
        }
