"""What a language must add to its spelling of a step, for a solver to be exported to it."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import NamedTuple

from mprk_service.export.language import Frame, Language

LANES = 8
"""Cells in a group: the doubles in the widest vector registers."""
_EXCHANGED = "y", "parameters", "t", "t_end", "rtol", "atol", "next_dt", "status", "active"


class Layout(NamedTuple):
    """What the loop over cells must know of the workspace."""

    places: Mapping[str, int]
    """Where each vector that lasts from step to step begins. They lie first."""
    lasting: int
    """How many slots those take."""
    slots: int
    species: int
    parameters: int
    adaptive: bool

    @property
    def numbers(self) -> dict[str, int]:
        """By their names in the source."""
        sizes = {"N_SPECIES": self.species, "N_PARAMETERS": self.parameters}
        places = {f"AT_{name.upper()}": self.places[name] for name in _EXCHANGED}
        return sizes | places | {"LASTING": self.lasting, "SLOTS": self.slots}


class SolverSpelling(Language):
    """For one cell at a time. With `grouped`, each element is a group of LANES cells."""

    grouped = False

    @abstractmethod
    def part(self, start: int) -> str:
        """The workspace `w` from this slot on, as an argument."""

    def entry(self, table: str, index: int | str) -> str:
        """An element of a constant array, which is the same for all lanes."""
        return self.element(table, index)

    @abstractmethod
    def frame(self, name: str, layout: Layout) -> Frame:
        """The public procedures, which call `start_cell`, and `equal_step` or `try_step`."""
