"""What every family of schemes declares."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from mprk_service.arithmetic.doubles import Array, Flags, Indices
from mprk_service.arithmetic.vector import Vector
from mprk_service.model.problem import Problem
from mprk_service.schemes.linear.stage import LARGEST_SIMPLE_EXPONENT, System

WEIGHT_ROUND_OFF = 1e-12
"""A weight this little below 0 counts as 0, so that the edge of a region is feasible."""
_EXPONENT_ROUND_OFF = 1e-14  # an exponent this close to a whole or half number is that number


class Step(NamedTuple):
    """The result of a step."""

    state: Vector
    embedded: Vector | None = None
    """A state of one order less, for the error estimate."""


class Past(NamedTuple):
    """An earlier step: the state and the rates at its start, and its size."""

    y: Vector
    rates: Vector
    dt: Vector


class Multistep(NamedTuple):
    """What a family declares if its step uses earlier steps."""

    start: Callable[..., Step]
    """The step that is taken until there are enough earlier ones."""
    depth: Callable[[int], int]
    """From the order to how many earlier steps reach the step as `past`, the newest first."""
    uniform: bool
    """If so, it needs equal steps and remembers rates. Otherwise it remembers the steps' sizes."""


@dataclass(frozen=True, eq=False)
class Family:
    """Schemes that share a step. Each choice of the `parameters` is a member."""

    name: str
    order: int | None
    """None if the one parameter is the order. Each order is then compiled by itself."""
    source: str
    """Where it was published."""
    step: Callable[..., Step]
    """Called as step(system, y, **coefficients)."""
    parameters: tuple[str, ...] = ()
    coefficients: Callable[..., Mapping[str, Array]] = field(default=dict)
    """From arrays of the parameters to the step's coefficients. NaN where there is no member."""
    region: str = ""
    """The feasible region, in words."""
    advice: Callable[..., str] | None = None
    """From an infeasible member's parameters to the feasible range next to it."""
    conservative: bool = True
    """Whether it keeps the mass of a closed problem."""
    positive: bool = True
    """If so, a member is feasible only where no coefficient is negative."""
    adaptive: bool = False
    """Whether its step gives an embedded state, so that it can run with rtol."""
    reverses_flows: bool = False
    """Whether a stage may run flows backwards, which makes its matrix denser."""
    linearises: bool = False
    """Whether its step factors a matrix with the Jacobian's pattern."""
    restores: bool = False
    """Whether it restores the problem's invariants after a stage."""
    multistep: Multistep | None = None
    weights: frozenset[str] | None = None
    """If given, only these coefficients may not be negative, whatever `positive` says."""
    exponents: tuple[str, ...] = ()
    """The coefficients that are exponents. Members get a cheaper step where those are simple."""

    def tableau(self, values: Array) -> tuple[dict[str, Array], Flags]:
        """The coefficients and the feasibility of members, given as (parameters, members)."""
        shape = values.shape[1:]
        with np.errstate(all="ignore"):
            raw = self.coefficients(*values[: len(self.parameters)])
        feasible = np.ones(shape, dtype=bool)
        coefficients = {}
        for name, value in raw.items():
            bounded = self.positive if self.weights is None else name in self.weights
            lowest = 0.0 if bounded else -np.inf
            feasible &= np.isfinite(value) & (value > lowest - WEIGHT_ROUND_OFF)
            coefficients[name] = np.maximum(np.broadcast_to(value, shape), lowest)
        return coefficients, feasible

    def method(self, order: int) -> "Method":
        """For its members of that order. Steps are controlled as if it were at least 1."""
        return Method(self, max(order, 1))


class Method(NamedTuple):
    """The members of a family that share one compiled step."""

    family: Family
    order: int
    starting: bool = False
    """If so, this is the step with which a multistep family starts."""
    form: tuple[tuple[str, float], ...] = ()
    """The coefficients that are constants of the step, by name. See `forms`."""

    def forms(self, values: Array) -> dict["Method", Indices]:
        """The cheapest method for each of these members, with the positions of those it serves.

        Whole and half exponents become constants, which need no logarithm. If all exponents do,
        so do the coefficients that are 0, 1/2 or 1. No others do, since each form is compiled.
        """
        if not self.family.exponents:
            return {self: np.arange(values.shape[1])}
        coefficients = self.family.tableau(values)[0]
        fixed = {name: _simple_exponent(coefficients[name]) for name in self.family.exponents}
        all_simple = np.isfinite(list(fixed.values())).all(axis=0)
        for name, c in coefficients.items():
            fixed.setdefault(name, np.where(all_simple & np.isin(c, (0, 0.5, 1)), c, np.inf))
        table = np.array(list(fixed.values()))
        left, found = np.arange(values.shape[1]), {}
        while len(left):
            first = table[:, left[0]]
            form = tuple((k, c) for k, c in zip(fixed, first.tolist(), strict=True) if c < np.inf)
            alike = (table[:, left] == first[:, None]).all(axis=0)
            found[self._replace(form=form)], left = left[alike], left[~alike]
        return found

    def coefficients(self, values: Array) -> dict[str, Array]:
        """The coefficients that are inputs of the compiled step."""
        if self.family.order is None:
            return {}
        return {k: c for k, c in self.family.tableau(values)[0].items() if k not in dict(self.form)}

    @property
    def coefficient_names(self) -> list[str]:
        return list(self.coefficients(np.ones((len(self.family.parameters), 1))))

    @property
    def depth(self) -> int:
        """How many earlier steps it remembers."""
        return self.family.multistep.depth(self.order) if self.family.multistep else 0

    def step(self, system: System, y: Vector, inputs: Mapping[str, Vector]) -> Step:
        """One step from y. `inputs` holds the coefficients, and the vectors of `memory`."""
        step = self.family.step
        if self.family.multistep:
            if self.starting:
                step = self.family.multistep.start
            else:
                step = partial(step, past=self._past(system, y, inputs)[1:])
        if self.family.order is None:
            new = step(system, y, order=self.order)
        else:
            given = {name: inputs[name] for name in self.coefficient_names}
            new = step(system, y, **dict(self.form), **given)
        return new._replace(state=system.finish(y, new.state))

    def memory(self, problem: Problem) -> dict[str, int]:
        """The names and sizes of the vectors that it carries from step to step, beside y."""
        sizes = {"y": len(problem.species), "rates": len(problem.flows), "dt": 1}
        return {f"{part}-{k}": sizes[part] for k in range(1, self.depth + 1) for part in self._kept}

    def remember(
        self, system: System, y: Vector, inputs: Mapping[str, Vector]
    ) -> dict[str, Vector]:
        """The vectors of `memory` after the step from y."""
        steps = self._past(system, y, inputs)[:-1]
        return {
            f"{part}-{k}": getattr(step, part)
            for k, step in enumerate(steps, start=1)
            for part in self._kept
        }

    @property
    def _kept(self) -> tuple[str, str]:
        return "y", "rates" if self.family.multistep and self.family.multistep.uniform else "dt"

    def _past(self, system: System, y: Vector, inputs: Mapping[str, Vector]) -> list[Past]:
        """The present step, and then the earlier ones."""
        now = Past(y, system.rates(y), system.dt)
        return [now] + [
            now._replace(**{part: inputs[f"{part}-{k}"] for part in self._kept})
            for k in range(1, self.depth + 1)
        ]


def _simple_exponent(exponent: Array) -> Array:
    """The small whole or half number that each is, and infinity where it is none."""
    nearest = np.round(2 * exponent) / 2
    small = np.abs(nearest) <= LARGEST_SIMPLE_EXPONENT
    return np.where(small & np.isclose(exponent, nearest, 0, _EXPONENT_ROUND_OFF), nearest, np.inf)
