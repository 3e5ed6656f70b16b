"""Arrays that routines can read, such as the points of a table.

A routine has only numbers, so each array is a float: its address in memory. Compiled code gets
that address from a slot of its workspace.
"""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

_LEAST_SPAN = 1e-290  # knots that lie closer share one bucket, or the scale would overflow


class Stored(float):
    """The first operand of LOOKUP. A routine that has it as a constant keeps the array alive.

    In memory, the last valid index stands just before the values.
    """

    values: NDArray[np.float64]

    def __new__(cls, values: ArrayLike) -> Self:
        memory = np.append(np.size(values) - 1.0, values)
        stored = super().__new__(cls, memory[1:].ctypes.data)
        stored.values = memory[1:]
        return stored

    def lookup(self, index: Any) -> Any:
        """LOCATE on NumPy doubles."""
        """LOOKUP on NumPy doubles."""
        return self.values[np.fmin(np.fmax(index, 0), len(self.values) - 1).astype(np.int64)]


class Knots(Stored):
    """Rising values, as the first operand of LOCATE.

    Their range is cut into equal buckets, so that a search starts next to its end. The array is
    HEADER, the number of knots before each bucket, the knots, and a NaN that ends every search.
    """

    HEADER = ("first knot", "buckets in a unit", "last bucket", "first stride")
    knots: NDArray[np.float64]

    def __new__(cls, values: ArrayLike) -> Self:
        knots = np.asarray(values, dtype=float)
        buckets, span = 2 * len(knots), knots[-1] - knots[0]
        scale = buckets / span if span > _LEAST_SPAN else 0.0
        bucket = np.minimum(np.floor((knots - knots[0]) * scale), buckets - 1).astype(np.int64)
        counts = np.bincount(bucket, minlength=buckets)
        header = knots[0], scale, buckets - 1, 2 ** (int(counts.max()).bit_length() - 1)
        stored = super().__new__(cls, np.r_[header, np.cumsum(counts) - counts, knots, np.nan])
        stored.knots = knots
        return stored

    def locate(self, x: Any) -> Any:
        """LOCATE on NumPy doubles."""
        return np.where(np.isnan(x), 0.0, np.searchsorted(self.knots, x, side="right"))
