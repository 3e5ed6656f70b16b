"""Cut and join vectors that are lists of scalars, as in a loop's round or an unrolled body."""

from collections.abc import Sequence

from mprk_service.arithmetic.doubles import Array, Doubles
from mprk_service.arithmetic.vector import Elementwise, Vector

_ON_DOUBLES = Elementwise(Doubles())


def from_array(values: Array) -> Vector:
    """A vector of one entry, `data[0]`. It lets NumPy run a rule that is written for a kernel."""
    return _ON_DOUBLES.vector([values])


def part(vector: Vector, start: int, stop: int) -> Vector:
    return Vector(vector.arithmetic, stop - start, vector.data[start:stop])


def split(vector: Vector, parts: int) -> list[Vector]:
    """Into so many of equal size."""
    size = vector.size // parts
    return [part(vector, k * size, (k + 1) * size) for k in range(parts)]


def entries(vector: Vector) -> list[Vector]:
    return [part(vector, i, i + 1) for i in range(vector.size)]


def join(vectors: Sequence[Vector]) -> Vector:
    data = [x for vector in vectors for x in vector.data]
    return Vector(vectors[0].arithmetic, len(data), data)
