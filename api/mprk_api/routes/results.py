"""Download a result, or a part of it."""

import os
import uuid
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager
from pathlib import Path

import xarray as xr
from fastapi import APIRouter, Response
from fastapi.responses import StreamingResponse

from mprk_api.routes.downloads import attachment
from mprk_api.routes.selected import Selected, SelectedOf
from mprk_api.service import Service, ServiceOf
from mprk_service.presentation.latex import latex_tables
from mprk_service.results.netcdf import write_dataset
from mprk_service.results.tables import csv_chunks, json_chunks
from mprk_service.results.views import family_view

router = APIRouter(tags=["results"], default_response_class=StreamingResponse)
_CHUNK_BYTES = 2**20  # each chunk costs a hand-over between threads
Chunks = Generator[bytes, None, None]


@router.get("/studies/{id}/result.nc")
async def netcdf(selected: SelectedOf, service: ServiceOf) -> StreamingResponse:
    """NetCDF-4. With `family`, that family's parameters are the dimensions in place of `scheme`."""
    headers = attachment(selected.record.name, "nc")

    def chunks() -> Chunks:
        with _file(selected) as path, path.open("rb") as file:
            # From the open file: a partial result may be replaced at any moment.
            headers["Content-Length"] = str(os.fstat(file.fileno()).st_size)
            yield b""
            yield from iter(lambda: file.read(_CHUNK_BYTES), b"")

    return await _respond(service, chunks(), "application/x-netcdf", headers, heavy=False)


@router.get("/studies/{id}/result.csv")
async def csv(selected: SelectedOf, service: ServiceOf) -> StreamingResponse:
    """One run in each row."""
    chunks = _table(selected, "csv_runs", csv_chunks)
    return await _respond(service, chunks, "text/csv", attachment(_name(selected), "csv"))


@router.get("/studies/{id}/result.tex")
async def latex(selected: SelectedOf, service: ServiceOf) -> Response:
    """LaTeX tables of the errors and observed orders."""

    def work() -> str:
        with selected.open() as part:
            return latex_tables(part)

    name = attachment(_name(selected), "tex")
    return Response(await service.compute(work), headers=name, media_type="application/x-tex")


@router.get("/studies/{id}/result.json")
async def json(selected: SelectedOf, service: ServiceOf) -> StreamingResponse:
    """As `xarray.Dataset.from_dict` reads it, with null for NaN."""
    name = attachment(selected.record.name, "json", inline=True)
    chunks = _table(selected, "json_runs", json_chunks)
    return await _respond(service, chunks, "application/json", name)


def _name(selected: Selected) -> str:
    """Of a file that has no attributes to say that it is partial."""
    record = selected.record
    return record.name if record.state == "done" else f"partial {record.name}"


async def _respond(
    service: Service,
    chunks: Chunks,
    media_type: str,
    headers: dict[str, str],
    *,
    heavy: bool = True,
) -> StreamingResponse:
    """The first chunk is empty. It is taken here, so that a refusal still gets its status."""
    await service.compute(lambda: next(chunks))
    return StreamingResponse(service.stream(chunks, heavy=heavy), 200, headers, media_type)


def _table(
    selected: Selected, limit: str, write: Callable[[xr.Dataset], Iterator[bytes]]
) -> Chunks:
    with _view(selected, **{limit: "selection"}) as part:
        yield b""
        yield from write(part)


@contextmanager
def _view(selected: Selected, **limits: str) -> Iterator[xr.Dataset]:
    family = selected.selectors.family
    with selected.open(**limits, **{"view_runs": "family"} if family else {}) as part:
        yield family_view(part, family) if family else part


@contextmanager
def _file(selected: Selected) -> Iterator[Path]:
    if not selected.selectors:
        yield selected.studies.result_path(selected.record.id)
        return
    path = selected.studies.store.scratch / f"{uuid.uuid4().hex}.nc"
    try:
        with _view(selected) as part:
            write_dataset(part, path)
        yield path
    finally:
        path.unlink(missing_ok=True)
