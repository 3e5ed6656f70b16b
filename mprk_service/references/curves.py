"""A numerical reference in the form in which it travels to the runs."""

from dataclasses import dataclass
from typing import NamedTuple, Self, TypeAlias

import numpy as np

from mprk_service.arithmetic.doubles import Array, Indices
from mprk_service.discontinuities.instants import round_off
from mprk_service.references.piece_values import piece_values
from mprk_service.references.radau.collocation import STAGES, basis

NODES = STAGES + 1
_FRACTIONS = (1 - np.cos(np.pi * (np.arange(NODES) + 0.5) / NODES)) / 2


def piece_size(species: int) -> int:
    """A piece is its start, one over its length, y there, and a vector for each of the `basis`."""
    return 2 + NODES * species


def last_pieces(end: float, y: Array) -> Array:
    """For each column of y, the piece that holds it from the end on."""
    pieces = np.zeros((y.shape[1], piece_size(len(y))))
    pieces[:, 0], pieces[:, 2 : 2 + len(y)] = end, y.T
    return pieces


@dataclass(frozen=True)
class Table:
    """The values at every time level of one grid."""

    values: Array

    def at(self, levels: Indices, times: Array) -> Array:
        return self.values.take(levels, axis=1)


@dataclass(frozen=True)
class Pieces:
    """A polynomial on each of the solver's steps: smaller than the table of a very fine grid."""

    rows: Array
    opens: Array
    """From when each counts. After an event, that is a round-off before its start."""
    lower_bounds: Array | float = 0.0
    """Of the species, as a column. What lies below is the solver's undershoot, and is cut off."""

    @staticmethod
    def sample_times(mesh: Array) -> Array:
        return np.ravel(mesh[:-1, None] + np.diff(mesh)[:, None] * _FRACTIONS)

    @classmethod
    def through(
        cls, mesh: Array, samples: Array, last: Array, events: Array, lower_bounds: Array
    ) -> Self:
        """`last` is the state at the end, after any event there; `events` are times."""
        values = samples.reshape(len(samples), -1, NODES)
        fit = np.linalg.inv(np.column_stack([np.ones(NODES), basis(_FRACTIONS)]))
        # Fitting the change, not the value, keeps a constant exact.
        terms = np.einsum("pn,sin->ips", fit, values - values[..., :1], order="C")
        terms[:, 0] += values[..., 0].T
        rows = np.column_stack([mesh[:-1], 1 / np.diff(mesh), terms.reshape(len(terms), -1)])
        rows = np.concatenate([rows, last_pieces(mesh[-1], last[:, None])])
        return cls(rows, mesh - np.isin(mesh, events) * round_off(mesh, mesh[0]), lower_bounds)

    def at(self, levels: Indices, times: Array) -> Array:
        edges = np.array([0, len(self.rows)])
        values: Array = piece_values(self.rows, self.opens, edges, times)[0]
        return np.maximum(values, self.lower_bounds, out=values)


class Bundle(NamedTuple):
    """The `Pieces` of several variants, laid end to end."""

    rows: Array
    opens: Array
    edges: Indices
    lower_bounds: Array | float = 0.0

    def at(self, times: Array) -> Array:
        """(variants, species, times), with any undershoot."""
        return piece_values(self.rows, self.opens, self.edges, times)

    def without_slack(self) -> "Bundle":
        return self._replace(opens=self.rows[:, 0].copy())

    def of(self, variant: int) -> Pieces:
        own = slice(self.edges[variant], self.edges[variant + 1])
        return Pieces(self.rows[own], self.opens[own], self.lower_bounds)


Curve: TypeAlias = Table | Pieces
