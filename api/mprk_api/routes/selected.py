"""The part of a study's result that a request selects."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Annotated

import xarray as xr
from fastapi import Depends, HTTPException, Query, Request
from fastapi.dependencies.models import Dependant

from mprk_api.service import ServiceOf
from mprk_service.errors import Fault, InputError, suggest
from mprk_service.results.arrays import size_in_runs
from mprk_service.results.selection import SELECTABLE, Selectors, open_selection
from mprk_workers.storage.data_folder import Record
from mprk_workers.study_lifecycle import Studies

_Labels = Annotated[list[str] | None, Query(description="Repeat it to select several.")]


@dataclass(frozen=True)
class Selected:
    studies: Studies
    record: Record
    selectors: Selectors

    @contextmanager
    def open(self, **limits: str) -> Iterator[xr.Dataset]:
        """Open the selected part. It blocks, so it belongs in a thread.

        Each keyword is a limit on the number of runs, with the field that its error names.
        """
        if limits and self.record.state != "done":  # before a partial result is written
            self._check(limits, self._fewest_runs())
        path = self.studies.result_path(self.record.id)
        path.stat()  # a study that was just deleted is missing, not bad input
        with open_selection(path, self.selectors) as part:
            self._check(limits, size_in_runs(part))
            yield part

    def _check(self, limits: dict[str, str], runs: int) -> None:
        for limit, where in limits.items():
            self.studies.limits.check(limit, runs, where)

    def _fewest_runs(self) -> int:
        """A lower bound on the runs that are selected, found without opening the result."""
        study, picked = self.studies.study(self.record.id), self.selectors.values
        problems, schemes, steps = study.shape
        if names := {name.casefold() for name in picked.get("problem", ())}:
            entries = (e for e in study.problems.entries if e.name.casefold() in names)
            problems = max(1, sum(entry.grid.size for entry in entries if not entry.suffix))
        if picked.get("scheme"):
            schemes = 1
        elif family := (self.selectors.family or "").casefold():
            members = (e for e in study.schemes.entries if e.family.name.casefold() == family)
            schemes = sum(entry.grid.size for entry in members)
        return problems * schemes * (1 if picked.get(study.step_axis.name) else steps)


async def _selected(
    id: str,
    request: Request,
    service: ServiceOf,
    problem: _Labels = None,
    scheme: _Labels = None,
    steps: _Labels = None,
    dt: _Labels = None,
    rtol: _Labels = None,
    family: str | None = None,
    partial: Annotated[bool, Query(description="Take what is done so far.")] = False,
) -> Selected:
    record = service.studies.status(id)
    # A misspelt selector would silently select everything.
    known = list(_parameters(request.scope["route"].dependant))
    if unknown := [name for name in request.query_params if name not in known]:
        raise InputError(
            Fault(unknown[0][:60], f"is no parameter here. {suggest(unknown[0], known)}")
        )
    if record.state != "done" and not partial:
        raise HTTPException(409, f"The study is {record.state}. Add partial=true for what is done.")
    values = zip(SELECTABLE, (problem, scheme, steps, dt, rtol), strict=True)
    return Selected(service.studies, record, Selectors({k: v for k, v in values if v}, family))


def _parameters(dependant: Dependant) -> Iterator[str]:
    yield from (parameter.name for parameter in dependant.query_params)
    for dependency in dependant.dependencies:
        yield from _parameters(dependency)


SelectedOf = Annotated[Selected, Depends(_selected)]
