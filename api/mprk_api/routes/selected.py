"""The part of a study's result that a request selects."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Annotated

import xarray as xr
from fastapi import Depends, HTTPException, Query, Request

from mprk_api.service import ServiceOf
from mprk_service.errors import Fault, InputError, suggest
from mprk_service.results.selection import SELECTABLE, Selectors, open_selection
from mprk_workers.data_folder import Record
from mprk_workers.study_lifecycle import Studies

_Labels = Annotated[list[str] | None, Query(description="Repeat it to select several.")]
_SHARED = (*SELECTABLE, "family", "partial")


@dataclass(frozen=True)
class Selected:
    studies: Studies
    record: Record
    selectors: Selectors

    @contextmanager
    def open(self) -> Iterator[xr.Dataset]:
        """Blocks, so it belongs in a thread."""
        path = self.studies.result_path(self.record.id)
        path.stat()  # a study that was just deleted is missing, not bad input
        with open_selection(path, self.selectors) as part:
            yield part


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
    known = [*_SHARED, *(p.name for p in request.scope["route"].dependant.query_params)]
    if unknown := [name for name in request.query_params if name not in known]:
        raise InputError(
            Fault(unknown[0][:60], f"is no parameter here. {suggest(unknown[0], known)}")
        )
    if record.state != "done" and not partial:
        raise HTTPException(409, f"The study is {record.state}. Add partial=true for what is done.")
    values = zip(SELECTABLE, (problem, scheme, steps, dt, rtol), strict=True)
    return Selected(service.studies, record, Selectors({k: v for k, v in values if v}, family))


SelectedOf = Annotated[Selected, Depends(_selected)]
