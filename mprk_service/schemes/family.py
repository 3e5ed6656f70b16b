"""What every family of schemes declares."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from mprk_service.arithmetic.doubles import Array, Flags
from mprk_service.arithmetic.vector import Vector
from mprk_service.schemes.stage import System

ROUND_OFF = 1e-12


class Step(NamedTuple):
    state: Vector
    embedded: Vector | None = None
    """A state of one order less, for the error estimate."""


@dataclass(frozen=True, eq=False)
class Family:
    name: str
    order: int | None
    """None if the one parameter is the order. Each order is then compiled by itself."""
    source: str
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
    positive: bool = True
    """If so, a member is feasible only where no coefficient is negative."""
    adaptive: bool = False
    reverses_flows: bool = False
    linearises: bool = False
    """Whether its step factors a matrix with the Jacobian's pattern."""

    def tableau(self, values: Array) -> tuple[dict[str, Array], Flags]:
        """The coefficients and the feasibility of members, given as (parameters, members)."""
        shape = values.shape[1:]
        with np.errstate(all="ignore"):
            raw = self.coefficients(*values[: len(self.parameters)])
        feasible = np.ones(shape, dtype=bool)
        lowest = 0.0 if self.positive else -np.inf
        for value in raw.values():
            feasible &= np.isfinite(value) & (value > lowest - ROUND_OFF)
        return {k: np.maximum(np.broadcast_to(v, shape), lowest) for k, v in raw.items()}, feasible


class Method(NamedTuple):
    """The members of a family that share one compiled step."""

    family: Family
    order: int

    def coefficients(self, values: Array) -> dict[str, Array]:
        """The coefficients that are inputs of the compiled step."""
        return {} if self.family.order is None else self.family.tableau(values)[0]

    @property
    def coefficient_names(self) -> list[str]:
        return list(self.coefficients(np.ones((len(self.family.parameters), 1))))

    def step(self, system: System, y: Vector, inputs: Mapping[str, Vector]) -> Step:
        if self.family.order is None:
            return self.family.step(system, y, order=self.order)
        return self.family.step(system, y, **{k: inputs[k] for k in self.coefficient_names})
