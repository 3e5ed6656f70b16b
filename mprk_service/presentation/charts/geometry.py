"""The shapes on a map: the members' cells, and the edge of the feasible region."""

import numpy as np

from mprk_service.arithmetic.doubles import Array, Indices
from mprk_service.schemes.family import Family
from mprk_service.schemes.own.recipe import OwnFamily

_MOST_PER_AXIS = 256


def grid_cells(points: Array) -> tuple[Indices, Array, Indices]:
    """Sorts points, given as (2, points), into those on a grid and those that stand alone.

    It gives the positions of the first, their cells' edges as (x, x2, y, y2), and the positions of
    the others.
    """
    x, y = points
    xs, column, heights = np.unique(x, return_inverse=True, return_counts=True)
    gridded = np.flatnonzero(heights > max(1, np.median(heights) / 4))
    gridded = gridded if len(gridded) > 1 else gridded[:0]
    loose = np.flatnonzero(~np.isin(column, gridded))
    kept = _thinned(gridded)
    order, starts = np.lexsort((y, column)), np.cumsum(heights) - heights
    cells, edges = [np.zeros(0, dtype=np.int64)], [np.zeros((4, 0))]
    for c, left, right in zip(kept, *_bounds(xs[kept]), strict=True):
        at = _thinned(order[starts[c] : starts[c] + heights[c]])
        cells.append(at)
        edges.append(np.array([np.full(len(at), left), np.full(len(at), right), *_bounds(y[at])]))
    return np.concatenate(cells), np.concatenate(edges, axis=1), loose


def _thinned(positions: Indices) -> Indices:
    return positions[:: 1 + (len(positions) - 1) // _MOST_PER_AXIS or 1]


def _bounds(centres: Array) -> tuple[Array, Array]:
    """Halfway to the neighbours, but not across a gap between two grids."""
    if not len(centres):
        return centres, centres
    gaps = np.diff(centres)
    wide = np.pad(gaps, 2, mode="edge")
    gaps = np.minimum(wide[1:-1], 3 * np.maximum(wide[:-2], wide[2:]))
    return centres - gaps[:-1] / 2, centres + gaps[1:] / 2


def outline(family: Family, domain: list[float], first: float) -> list[tuple[float, float]]:
    """The edge of a family's feasible region, as points over the x in `domain`.

    `first` is the least x of a member, which the edge must pass. The edge is found by bisection on
    feasibility, so a new family needs no drawing code.
    """
    if isinstance(family, OwnFamily):  # its region may have any shape; the blank cells show it
        return []
    xs = np.union1d(np.linspace(domain[0], domain[1], 400), [first])
    ys = np.linspace(-0.5, 1.5, 1201) ** 3 * 3
    inside = family.tableau(np.array(np.meshgrid(xs, ys, indexing="ij")))[1] & family.positive
    xs, inside = xs[inside.any(axis=1)], inside[inside.any(axis=1)]
    sides = []
    for edge, outwards in (
        (inside.argmax(axis=1), -1),
        (len(ys) - 1 - inside[:, ::-1].argmax(axis=1), 1),
    ):
        good, bad = ys[edge], ys[np.clip(edge + outwards, 0, len(ys) - 1)]
        for _ in range(12):
            middle = (good + bad) / 2
            feasible = family.tableau(np.array([xs, middle]))[1]
            good, bad = np.where(feasible, middle, good), np.where(feasible, bad, middle)
        sides.append(list(zip(xs, good, strict=True)))
    # Open on the right, where the region goes on.
    return sides[0][::-1] + sides[1]
