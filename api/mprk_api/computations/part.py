"""The selected part of a result file, held to limits on its size."""

from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import xarray as xr

from mprk_service.limits import Limits
from mprk_service.results.arrays import size_in_runs
from mprk_service.results.selection import Selectors, open_selection
from mprk_service.results.views import family_view
from mprk_service.study.study import accepted_study

T = TypeVar("T")


@dataclass(frozen=True)
class Part:
    path: Path
    selectors: Selectors
    limits: Limits
    held_to: Mapping[str, str]
    """Limits on the number of runs, each with the field that its error names."""
    as_view: bool = False
    """Whether the selected family's parameters become dimensions."""

    def apply(self, function: Callable[[xr.Dataset], T]) -> T:
        with self._open() as part:
            return function(part)

    def chunks(
        self, write: Callable[[xr.Dataset], Iterable[bytes]]
    ) -> Generator[bytes, None, None]:
        """The first chunk is empty. It comes when nothing can be refused any more."""
        with self._open() as part:
            yield b""
            yield from write(part)

    def check_unwritten(self, request: str) -> None:
        """Refuse what is sure to be too large, before a partial result is written for it."""
        study, picked = accepted_study(request), self.selectors.values
        problems, schemes, steps = study.shape
        if names := {name.casefold() for name in picked.get("problem", ())}:
            entries = (e for e in study.problems.entries if e.name.casefold() in names)
            problems = max(1, sum(entry.grid.size for entry in entries if not entry.suffix))
        if picked.get("scheme"):
            schemes = 1
        elif family := (self.selectors.family or "").casefold():
            members = (e for e in study.schemes.entries if e.family.name.casefold() == family)
            schemes = sum(entry.grid.size for entry in members)
        self.check(problems * schemes * (1 if picked.get(study.step_axis.name) else steps))

    def check(self, runs: int) -> None:
        for limit, where in self.held_to.items():
            self.limits.check(limit, runs, where)

    @contextmanager
    def _open(self) -> Iterator[xr.Dataset]:
        self.path.stat()  # a study that was just deleted is missing, not bad input
        with open_selection(self.path, self.selectors) as part:
            self.check(size_in_runs(part))
            family = self.selectors.family
            yield family_view(part, family) if family and self.as_view else part
