"""One of SciPy's steps, as the searches for switches, pulses and events see it."""

from collections.abc import Callable
from typing import NamedTuple

from mprk_service.arithmetic.doubles import Array


class SolverStep(NamedTuple):
    """Or a part of one. Its times count from `start`, where the solver last started."""

    start: float
    path: Callable[[float], Array]
    """The state at any time within it."""
    begin: float
    y: Array
    end: float
    end_y: Array

    def until(self, end: float) -> "SolverStep":
        return self._replace(end=end, end_y=self.path(end))

    def halves(self) -> tuple["SolverStep", "SolverStep"]:
        first = self.until((self.begin + self.end) / 2)
        return first, self._replace(begin=first.end, y=first.end_y)

    def write_to(self, views: dict[str, Array]) -> None:
        """As the inputs of a kernel."""
        views["t"][0], views["end_t"][0] = self.start + self.begin, self.start + self.end
        views["y"][...], views["end_y"][...] = self.y, self.end_y
