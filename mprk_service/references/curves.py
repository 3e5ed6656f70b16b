"""A numerical reference in the form in which it travels to the runs."""

from dataclasses import dataclass
from typing import Self, TypeAlias

import numpy as np

from mprk_service.arithmetic.doubles import Array, Indices
from mprk_service.problems.events import snapped

NODES = 8
_FRACTIONS = (1 - np.cos(np.pi * (np.arange(NODES) + 0.5) / NODES)) / 2


@dataclass(frozen=True)
class Table:
    """The values at every time level of one grid."""

    values: Array

    def at(self, levels: Indices, times: Array) -> Array:
        return self.values[:, levels]


@dataclass(frozen=True)
class Pieces:
    """A polynomial on each of the solver's steps: smaller than the table of a very fine grid."""

    mesh: Array
    coefficients: Array
    """(powers, species, pieces), in a variable that runs from -1 to 1 over the piece."""
    last: Array
    """The state at the end, after any event there."""
    jumps: Array
    """The times of events."""

    @staticmethod
    def sample_times(mesh: Array) -> Array:
        return np.ravel(mesh[:-1, None] + np.diff(mesh)[:, None] * _FRACTIONS)

    @classmethod
    def through(cls, mesh: Array, samples: Array, last: Array, jumps: Array) -> Self:
        values = samples.reshape(len(samples), -1, NODES)
        fit = np.linalg.inv(np.vander(2 * _FRACTIONS - 1, increasing=True))
        # Fitting the change, not the value, keeps a constant exact.
        coefficients = np.einsum("pn,sin->psi", fit, values - values[..., :1], order="C")
        coefficients[0] += values[..., 0]
        return cls(mesh, coefficients, last, jumps)

    def at(self, levels: Indices, times: Array) -> Array:
        times = snapped(times, self.jumps, self.mesh[0])
        piece = np.clip(np.searchsorted(self.mesh, times, "right") - 1, 0, len(self.mesh) - 2)
        left, right = self.mesh[piece], self.mesh[piece + 1]
        x = 2 * (times - left) / (right - left) - 1
        values: Array = self.coefficients[-1].take(piece, axis=1)
        for coefficient in self.coefficients[-2::-1]:
            values *= x
            values += coefficient.take(piece, axis=1)
        values[:, times >= self.mesh[-1]] = self.last[:, None]
        return np.maximum(values, 0)


Curve: TypeAlias = Table | Pieces
