"""What the page asks while a study is written or shown. These routes are its own, not public."""

import json
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request

from mprk_api.routes.studies import StudySize, read_body
from mprk_api.service import ServiceOf
from mprk_service.frontend.variants import from_csv
from mprk_service.reading.csv_layout import table_layout
from mprk_service.reading.csv_rows import decoded
from mprk_service.reading.csv_table import read_points
from mprk_service.study.outline import flow_diagrams
from mprk_service.study.study import Study, parse_study

router = APIRouter(include_in_schema=False)
_PREVIEW_ROWS = 4


@router.get("/studies/{id}/outline")
async def outline(id: str, service: ServiceOf) -> dict[str, Any]:
    service.studies.status(id)
    return await service.read_study(lambda: _outline(service.studies.study(id)))


@router.post("/outline")
async def draft_outline(request: Request, service: ServiceOf) -> dict[str, Any]:
    body = await read_body(request, service.studies.limits)
    return await service.read_study(lambda: _outline(parse_study(body, service.studies.limits)))


@router.post("/columns")
async def columns(request: Request, service: ServiceOf) -> dict[str, Any]:
    """The columns of numbers in the CSV file in the body, with their first rows as written."""
    body = await read_body(request, service.studies.limits)
    layout = await service.read_study(lambda: table_layout(decoded(body, "file"), "file"))
    names = layout.numeric_columns()
    rows = [
        ["".join(row.cells[i : i + 1]) for i in names] for row in layout.first_rows[:_PREVIEW_ROWS]
    ]
    return {"headings": list(names.values()), "rows": rows}


@router.post("/points")
async def points(x: str, y: str, request: Request, service: ServiceOf) -> dict[str, list[float]]:
    """Two columns of the CSV file in the body, as a table that named the file would get them."""
    body = await read_body(request, service.studies.limits)
    return await service.read_study(lambda: read_points(body, x, y, "file"))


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
