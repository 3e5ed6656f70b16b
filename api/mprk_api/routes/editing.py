"""What the page asks while a study is written or shown. These routes are its own, not public."""

import json
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request

from mprk_api.routes.studies import StudySize, read_body
from mprk_api.service import ServiceOf
from mprk_service.frontend.variants import from_csv
from mprk_service.reading.csv_text import read_columns
from mprk_service.study.outline import flow_diagrams
from mprk_service.study.study import Study, parse_study

router = APIRouter(include_in_schema=False)


@router.get("/studies/{id}/outline")
async def outline(id: str, service: ServiceOf) -> dict[str, Any]:
    service.studies.status(id)
    return await service.read_study(lambda: _outline(service.studies.study(id)))


@router.post("/outline")
async def draft_outline(request: Request, service: ServiceOf) -> dict[str, Any]:
    body = await read_body(request, service.studies.limits)
    return await service.read_study(lambda: _outline(parse_study(body, service.studies.limits)))


@router.post("/columns")
async def columns(x: str, y: str, request: Request, service: ServiceOf) -> dict[str, list[float]]:
    """Two columns of the CSV file in the body, for a table."""
    body = await read_body(request, service.studies.limits)
    (xs, ys), _ = await service.read_study(lambda: read_columns(body, [x, y], "file"))
    direction = -1 if xs[0] > xs[-1] else 1  # a log may have its newest row first
    return {"x": xs[::direction], "y": ys[::direction]}


@router.post("/variants")
async def variants(
    request: Request, service: ServiceOf, column: Annotated[list[str] | None, Query()] = None
) -> dict[str, dict[str, str]]:
    """The CSV file in the body, as a problem's variants."""
    body = await read_body(request, service.studies.limits)
    return await service.read_study(lambda: from_csv(body, column, "file"))


def _outline(study: Study) -> dict[str, Any]:
    description = str(json.loads(study.text).get("description") or "")
    size = StudySize.of(study).model_dump()
    return size | {"description": description, "diagrams": flow_diagrams(study)}
