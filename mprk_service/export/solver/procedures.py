"""From the programs of a cell to the procedures of a solver's file."""

from collections.abc import Mapping

from mprk_service.export.language import Frame
from mprk_service.export.listing import Listing
from mprk_service.export.outline import Call, Input, Node
from mprk_service.export.solver.c import CLanes, CSolver
from mprk_service.export.solver.fortran import FortranLanes, FortranSolver
from mprk_service.export.solver.hoisting import CONSTANTS, Hoisting
from mprk_service.export.solver.programs import CellPrograms
from mprk_service.export.solver.python import PythonSolver
from mprk_service.export.solver.spelling import Layout, SolverSpelling
from mprk_service.export.solver.tapes import Tapes
from mprk_service.export.solver.workspace import Traced, Workspace
from mprk_service.integration.ensemble import Ensemble

_SPELLINGS: dict[str, tuple[type[SolverSpelling], ...]] = {
    "c": (CSolver, CLanes),
    "f90": (FortranSolver, FortranLanes),
    "py": (PythonSolver,),
}
"""By the ending of their files: for one cell, and for a group if that differs."""
_RESULTS = "y", "next_dt", "status", "active"


class Solver:
    """The recorded programs of a run's solver."""

    def __init__(self, run: Ensemble) -> None:
        self._cell = cell = CellPrograms(run)
        recording = Hoisting(len(cell.problem.parameters))
        vectors = {name: recording.input(name, size) for name, size in cell.sizes.items()}
        changes = {}
        for step in cell.steps:
            recording.rounds_taken.clear()
            changes[step.__name__] = step(vectors)

        def traced(new: Mapping[str, int], wanted: set[str]) -> Traced:
            results = {name: number for name, number in new.items() if name in wanted}
            return Traced(recording.needed_for(results.values()), results)

        # The controller also counts and remembers for a study's notes. Only what it needs stays.
        lasting, before = set(_RESULTS), set[str]()
        while lasting != before:
            before = set(lasting)
            self._steps = {
                name: traced({key: x.data for key, x in new.items()}, before)
                for name, new in changes.items()
            }
            lasting |= {n.what.name for n in self.nodes if isinstance(n.what, Input)}

        zero = recording.constant([0.0])
        start = dict.fromkeys(sorted(lasting - {*cell.given, CONSTANTS}), zero)
        start.update(cell.start(vectors))
        self._start = traced({name: x.data for name, x in start.items()}, lasting)
        constants = recording.constants()
        self._prepare = traced({CONSTANTS: constants.data}, {CONSTANTS})
        self._sizes = {k: n for k, n in cell.sizes.items() if k in lasting or k in cell.given}
        self._sizes[CONSTANTS] = constants.size

    @property
    def nodes(self) -> list[Node]:
        """Those of its steps."""
        return [node for step in self._steps.values() for node in step.nodes.values()]

    def listing(self, ending: str, name: str) -> tuple[Listing, Frame]:
        """Its private procedures in a language, and the source that calls them."""
        languages = [spelling(fused=False) for spelling in _SPELLINGS[ending]]
        listing = Listing(languages[0])
        tapes = Tapes(node.what.routine for node in self.nodes if isinstance(node.what, Call))
        workspaces = [Workspace(listing, language, self._sizes, tapes) for language in languages]
        single, problem = workspaces[0], self._cell.problem
        first = [self._prepare] if self._sizes[CONSTANTS] else []
        single.add("start_cell", *first, self._start)
        for workspace in workspaces:
            for title, step in self._steps.items():
                workspace.add(title, step)
        slots = max(workspace.slots for workspace in workspaces)
        counts = single.lasting, slots, len(problem.species), len(problem.parameters)
        layout = Layout(single.places, *counts, adaptive=len(self._steps) > 1)
        frame = languages[0].frame(name, layout)
        if not tapes.names:
            return listing, frame
        tables = [line for tape in tapes.names.items() for line in languages[0].tape(*tape)]
        runners = [language.tape_runner(tapes.kinds) for language in languages]
        return listing, Frame([*frame.declarations, *tables], frame.definitions, runners)
