"""What the page asks while a study is written or shown. These routes are its own, not public."""

from dataclasses import replace

from anyio import to_thread
from fastapi import APIRouter, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import Base64Bytes, BaseModel, Field, ValidationError

from mprk_api.computations import of_texts, of_uploads
from mprk_api.routes.caller import CallerOf
from mprk_api.routes.studies import read_body
from mprk_api.service import ServiceOf

router = APIRouter(include_in_schema=False)
_ROOM = 3
"""An upload holds a text and files, each up to the limit, and base64 adds a third to the files."""


@router.get("/studies/{id}/outline")
async def outline(id: str, service: ServiceOf, caller: CallerOf) -> Response:
    service.studies.status(id)
    request = await to_thread.run_sync(service.studies.store.request, id)
    return await caller.json(of_texts.stored_outline, request)


@router.post("/outline")
async def draft_outline(request: Request, service: ServiceOf, caller: CallerOf) -> Response:
    body = await read_body(request, service.studies.limits)
    return await caller.json(of_texts.draft_outline, body, service.studies.limits)


class Upload(BaseModel):
    """The editor's text, the line of its cursor, and files by name."""

    text: str
    line: int = 1
    files: dict[str, Base64Bytes] = Field(min_length=1)
    table: of_uploads.TableChoice | None = None


@router.post("/uploads")
async def uploads(request: Request, service: ServiceOf, caller: CallerOf) -> Response:
    """The text with the files in it. With `table`, the one file becomes that table."""
    limits = service.studies.limits
    limits.check("body_bytes", int(request.headers.get("content-length", 0)) / _ROOM, "files")
    body = await read_body(request, replace(limits, body_bytes=_ROOM * limits.body_bytes))
    try:
        upload = Upload.model_validate_json(body)
    except ValidationError as error:
        raise RequestValidationError([e | {"loc": ["upload"]} for e in error.errors()]) from None
    if upload.table:
        return await caller.json(
            of_uploads.with_table, upload.text, upload.files, upload.table, limits
        )
    return await caller.json(of_uploads.opened, upload.text, upload.files, upload.line, limits)
