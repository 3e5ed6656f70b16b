"""Download a result, or a part of it.

A download must start at once, even if all side processes are busy. So the server itself sends
whole files, and converts small ones.
"""

import os
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path

import xarray as xr
from anyio import to_thread
from fastapi import APIRouter, Response
from fastapi.responses import StreamingResponse

from mprk_api.computations.part import Part
from mprk_api.routes.caller import Chunks, in_threads
from mprk_api.routes.downloads import attachment
from mprk_api.routes.selected import Selected, SelectedOf
from mprk_api.service import Service, ServiceOf
from mprk_service.presentation.latex import latex_tables
from mprk_service.results.netcdf import write_dataset
from mprk_service.results.tables import csv_chunks, json_chunks

router = APIRouter(tags=["results"], default_response_class=StreamingResponse)
_CHUNK_BYTES = 2**20  # each chunk costs a hand-over between threads
_SMALL_RESULT_BYTES = 4 * 2**20
_SMALL_STUDY_BYTES, _FEW_SELECTOR_CHARACTERS = 2**15, 500  # both are parsed, to select schemes


@router.get("/studies/{id}/result.nc")
async def netcdf(selected: SelectedOf, service: ServiceOf) -> StreamingResponse:
    """NetCDF-4. With `family`, that family's parameters are the dimensions in place of `scheme`."""
    headers, part = attachment(selected.record.name, "nc"), await _view(selected)
    scratch = service.studies.store.temporary_folder() if selected.selectors else None
    path = Path(scratch.name, "part.nc") if scratch else part.path

    def chunks() -> Chunks:
        with scratch or nullcontext(), path.open("rb") as file:
            # From the open file: a partial result may be replaced at any moment.
            headers["Content-Length"] = str(os.fstat(file.fileno()).st_size)
            yield b""
            yield from iter(lambda: file.read(_CHUNK_BYTES), b"")

    if scratch:
        write = partial(part.apply, partial(write_dataset, path=path))
        try:
            if await to_thread.run_sync(_is_small, part):
                await to_thread.run_sync(write, limiter=service.converting_threads)
            else:
                await selected.caller.compute(write)
        except BaseException:
            scratch.cleanup()
            raise
    return StreamingResponse(await in_threads(chunks(), None), 200, headers, "application/x-netcdf")


@router.get("/studies/{id}/result.csv")
async def csv(selected: SelectedOf, service: ServiceOf) -> StreamingResponse:
    """One run in each row."""
    chunks = await _table(selected, service, "csv_runs", csv_chunks)
    return StreamingResponse(chunks, 200, attachment(_name(selected), "csv"), "text/csv")


@router.get("/studies/{id}/result.tex")
async def latex(selected: SelectedOf) -> Response:
    """LaTeX tables of the errors and observed orders."""
    tables, name = await selected.compute(latex_tables), attachment(_name(selected), "tex")
    return Response(tables, headers=name, media_type="application/x-tex")


@router.get("/studies/{id}/result.json")
async def json(selected: SelectedOf, service: ServiceOf) -> StreamingResponse:
    """As `xarray.Dataset.from_dict` reads it, with null for NaN."""
    name = attachment(selected.record.name, "json", inline=True)
    chunks = await _table(selected, service, "json_runs", json_chunks)
    return StreamingResponse(chunks, 200, name, "application/json")


def _name(selected: Selected) -> str:
    """Of a file that has no attributes to say that it is partial."""
    record = selected.record
    return record.name if record.state == "done" else f"partial {record.name}"


async def _table(
    selected: Selected, service: Service, limit: str, write: Callable[[xr.Dataset], Iterator[bytes]]
) -> AsyncIterator[bytes]:
    part = await _view(selected, **{limit: "selection"})
    if await to_thread.run_sync(_is_small, part):
        return await in_threads(part.chunks(write), service.converting_threads)
    return await selected.caller.stream(partial(part.chunks, write))


async def _view(selected: Selected, **held_to: str) -> Part:
    held_to |= {"view_runs": "family"} if selected.selectors.family else {}
    return replace(await selected.part(**held_to), as_view=True)


def _is_small(part: Part) -> bool:
    """Whether to select it, and to convert any one chunk, is sure to take a moment only."""
    characters = sum(len(text) + 1 for texts in part.selectors.values.values() for text in texts)
    study_bytes = part.path.with_name("request.json").stat().st_size if part.selectors else 0
    return (
        part.path.stat().st_size <= _SMALL_RESULT_BYTES
        and study_bytes <= _SMALL_STUDY_BYTES
        and characters <= _FEW_SELECTOR_CHARACTERS
    )
