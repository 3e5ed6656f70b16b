"""What a language must add to its spelling of a step, for a solver to be exported to it."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from mprk_service.arithmetic.operations import Op
from mprk_service.export.language import Frame, Language
from mprk_service.export.solver.tapes import Kind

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
    runs_tapes = False
    """If so, it has `tape` and `tape_runner`."""

    @abstractmethod
    def part(self, start: int) -> str:
        """The workspace `w` from this slot on, as an argument."""

    def entry(self, table: str, index: int | str) -> str:
        """An element of a constant array, which is the same for all lanes."""
        return self.element(table, index)

    def tape(self, numbers: Sequence[int], name: str) -> list[str]:
        """The lines that declare it."""
        raise NotImplementedError

    def tape_runner(self, kinds: Mapping[Kind, int]) -> str:
        """The procedure `run_tape`, for rows of these kinds by their numbers."""
        raise NotImplementedError

    def row(self, kind: Kind, slot: Callable[[int], str]) -> list[str]:
        """The statements for a row of a tape. `slot` spells its numbers, by their position."""
        target, *operands = (self.element("w", slot(i)) for i in range(1 + kind.operands))
        if kind.op is Op.FMA:
            products = map("{} * {}".format, operands[1::2], operands[2::2])
            value = " + ".join([operands[0], *products])
        else:
            value = operands[0] if kind.op is Op.COPY else self.operation(kind.op, *operands)
        return self.in_lanes(self.assign(target, value))

    @abstractmethod
    def frame(self, name: str, layout: Layout) -> Frame:
        """The public procedures, which call `start_cell`, and `equal_step` or `try_step`."""
