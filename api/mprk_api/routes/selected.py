"""The part of a study's result that a request selects."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, TypeVar

import xarray as xr
from anyio import to_thread
from fastapi import Depends, HTTPException, Query, Request, Response
from fastapi.dependencies.models import Dependant

from mprk_api.computations.part import Part
from mprk_api.routes.caller import Caller, CallerOf
from mprk_api.service import ServiceOf
from mprk_service.errors import Fault, InputError, suggest
from mprk_service.results.selection import SELECTABLE, Selectors
from mprk_workers.storage.data_folder import Record
from mprk_workers.study_lifecycle import Studies

T = TypeVar("T")
_Labels = Annotated[list[str] | None, Query(description="Repeat it to select several.")]


@dataclass(frozen=True)
class Selected:
    studies: Studies
    record: Record
    selectors: Selectors
    caller: Caller

    async def compute(self, function: Callable[[xr.Dataset], T], **held_to: str) -> T:
        """What the function makes of the selected part, in a side process."""
        return await self.caller.compute(partial((await self.part(**held_to)).apply, function))

    async def json(self, function: Callable[[xr.Dataset], object], **held_to: str) -> Response:
        """The same, as a reply."""
        return await self.caller.json((await self.part(**held_to)).apply, function)

    async def part(self, **held_to: str) -> Part:
        """Each keyword is a limit on the number of runs, with the field that its error names."""
        id, studies = self.record.id, self.studies
        part = Part(studies.store.path(id, "result.nc"), self.selectors, studies.limits, held_to)
        if self.record.state == "done":
            return part
        if not self.selectors:
            part.check(self.record.total)
        elif any(self.record.total > getattr(studies.limits, limit) for limit in held_to):
            request = await to_thread.run_sync(studies.store.request, id)
            await self.caller.compute(partial(part.check_unwritten, request))
        return replace(part, path=await self.caller.wait_for(partial(studies.result_path, id)))


async def _selected(
    id: str,
    request: Request,
    service: ServiceOf,
    caller: CallerOf,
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
    selectors = Selectors({name: given for name, given in values if given}, family)
    return Selected(service.studies, record, selectors, caller)


def _parameters(dependant: Dependant) -> Iterator[str]:
    yield from (parameter.name for parameter in dependant.query_params)
    for dependency in dependant.dependencies:
        yield from _parameters(dependency)


SelectedOf = Annotated[Selected, Depends(_selected)]
