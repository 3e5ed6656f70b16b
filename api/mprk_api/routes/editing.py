"""What the page asks while a study is written or shown. These routes are its own, not public."""

from typing import Annotated

from anyio import to_thread
from fastapi import APIRouter, Query, Request, Response

from mprk_api.computations import of_texts
from mprk_api.routes.caller import CallerOf
from mprk_api.routes.studies import read_body
from mprk_api.service import ServiceOf
from mprk_service.frontend.variants import from_csv
from mprk_service.reading.csv_table import read_points

router = APIRouter(include_in_schema=False)


@router.get("/studies/{id}/outline")
async def outline(id: str, service: ServiceOf, caller: CallerOf) -> Response:
    service.studies.status(id)
    request = await to_thread.run_sync(service.studies.store.request, id)
    return await caller.json(of_texts.stored_outline, request)


@router.post("/outline")
async def draft_outline(request: Request, service: ServiceOf, caller: CallerOf) -> Response:
    body = await read_body(request, service.studies.limits)
    return await caller.json(of_texts.draft_outline, body, service.studies.limits)


@router.post("/columns")
async def columns(request: Request, service: ServiceOf, caller: CallerOf) -> Response:
    """The columns of numbers in the CSV file in the body, with their first rows as written."""
    return await caller.json(of_texts.columns, await read_body(request, service.studies.limits))


@router.post("/points")
async def points(
    x: str, y: str, request: Request, service: ServiceOf, caller: CallerOf
) -> Response:
    """Two columns of the CSV file in the body, as a table that named the file would get them."""
    body = await read_body(request, service.studies.limits)
    return await caller.json(read_points, body, x, y, "file")


@router.post("/variants")
async def variants(
    request: Request,
    service: ServiceOf,
    caller: CallerOf,
    column: Annotated[list[str] | None, Query()] = None,
) -> Response:
    """The CSV file in the body, as a problem's variants."""
    body = await read_body(request, service.studies.limits)
    return await caller.json(from_csv, body, column, "file")
