"""Submit, list, follow, cancel and delete studies."""

import asyncio
import time
from collections.abc import AsyncIterator
from functools import partial
from typing import Annotated, Any

from anyio import to_thread
from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import JSONResponse, PlainTextResponse, StreamingResponse
from pydantic import BaseModel, Field
from starlette.requests import ClientDisconnect

from mprk_api.computations import of_texts
from mprk_api.routes.caller import CallerOf
from mprk_api.service import ServiceOf
from mprk_service.errors import Fault, InputError, suggest
from mprk_service.limits import Limits
from mprk_service.study.outline import as_yaml
from mprk_workers.storage.data_folder import Record, State
from mprk_workers.study_lifecycle import UnknownStudyError

router = APIRouter(tags=["studies"])
_EXAMPLE = {
    "name": "first",
    "problems": ["linear", "bloom"],
    "schemes": ["MPRK43I(1, 1/2)", {"family": "MPRK43II", "gamma": ["3/8", "1/2", "3/4"]}],
    "steps": [32, 64, 128],
}
_BODY = {
    "required": True,
    "description": "A study as JSON or YAML, whatever the content type. See /study.schema.json.",
    "content": {
        "application/json": {"schema": {"type": "object"}, "example": _EXAMPLE},
        "application/yaml": {
            "schema": {"type": "string"},
            "example": "problems: [linear]\nschemes: [MPE, MPRK22(1)]\nsteps: [32, 64]\n",
        },
    },
}
_POLL_SECONDS = 0.05  # how soon a follower hears that the study has ended
_EVENT_SECONDS = 0.2  # between events on its progress, which is enough for a progress bar
_KEEP_ALIVE_SECONDS = 10  # proxies close a connection that stays silent
_PARAMETERS = ("dry_run", "reuse")
_LINKS = ("events", "result.nc", "result.csv", "result.json", "ranking", "request", "text")


class Progress(BaseModel):
    done: int
    total: int


class StudyStatus(BaseModel):
    id: str
    name: str
    state: State
    progress: Progress = Field(description="In runs.")
    created: str
    started: str | None
    finished: str | None
    message: str = Field(description="Why it waits or failed, or what went wrong in runs.")
    reuse: str = Field(description="What it has taken from earlier studies, and what not.")
    links: dict[str, str]

    @classmethod
    def of(cls, record: Record, root_path: str) -> "StudyStatus":
        own = f"{root_path}/studies/{record.id}"
        links = {"self": own, "page": f"{root_path}/#study={record.id}"}
        return cls.model_validate(
            vars(record)
            | {
                "progress": Progress(done=record.done, total=record.total),
                "links": links | {name: f"{own}/{name}" for name in _LINKS},
            }
        )


class StudySize(BaseModel):
    name: str
    runs: int
    problems: int
    schemes: int
    feasible_schemes: int
    step_sizes: int
    verified: list[dict[str, Any]] | None = Field(
        None, description="Of own families: their members, grouped by order and guarantees."
    )
    reused_runs: int | None = Field(None, description="With `reuse`: how many are known.")
    reuse: str | None = Field(None, description="The same in words, with what is not taken.")


class StudyList(BaseModel):
    studies: list[StudyStatus]
    next: str | None


@router.post(
    "/studies",
    status_code=201,
    response_model=StudyStatus,
    responses={200: {"model": StudySize, "description": "The size, for a dry run."}},
    openapi_extra={"requestBody": _BODY},
)
async def submit(
    request: Request,
    service: ServiceOf,
    caller: CallerOf,
    dry_run: bool = False,
    reuse: Annotated[
        list[str] | None, Query(description="A study whose runs are not computed again.")
    ] = None,
) -> Response:
    """Check a study, store it and queue it. With `dry_run`, only check it and its schemes."""
    studies = service.studies
    if unknown := request.query_params.keys() - set(_PARAMETERS):
        name = min(unknown)[:60]
        raise InputError(Fault(name, f"is no parameter here. {suggest(name, _PARAMETERS)}"))
    earlier = list(dict.fromkeys(reuse or ()))
    if not dry_run:
        studies.check_queue()
    body = await read_body(request, studies.limits)
    if dry_run:
        size = await caller.compute(partial(of_texts.dry_run, body, studies.limits))
        if earlier:
            size |= await caller.wait_for(partial(studies.count_known, body, earlier))
        return JSONResponse(StudySize(**size).model_dump(exclude_none=True))
    submission = await caller.compute(partial(of_texts.submission, body, studies.limits))
    record = await to_thread.run_sync(studies.submit, submission, earlier)
    status = StudyStatus.of(record, service.root_path)
    return JSONResponse(status.model_dump(), 201, {"Location": status.links["self"]})


async def read_body(request: Request, limits: Limits) -> bytes:
    """The request's body. It stops reading as soon as that is past the limit."""
    limits.check("body_bytes", int(request.headers.get("content-length", 0)), "study")
    if request.headers.get("content-type", "").startswith("multipart/"):
        raise InputError(
            Fault("study", "must be the body itself, not a form. Use --data-binary @FILE.")
        )
    body = bytearray()
    try:
        async for chunk in request.stream():
            body += chunk
            limits.check("body_bytes", len(body), "study")
    except ClientDisconnect:
        raise InputError(Fault("study", "was cut off.")) from None
    return bytes(body)


@router.get("/studies")
async def list_studies(
    service: ServiceOf,
    limit: Annotated[int, Query(ge=1, le=1000)] = 50,
    before: Annotated[str | None, Query(description="As the `next` link gives it.")] = None,
) -> StudyList:
    """Newest first."""
    records = [r for r in service.studies.all() if before is None or _cursor(r) < before]
    link = (
        f"{service.root_path}/studies?limit={limit}&before={_cursor(records[limit - 1])}"
        if len(records) > limit
        else None
    )
    statuses = [StudyStatus.of(record, service.root_path) for record in records[:limit]]
    return StudyList(studies=statuses, next=link)


def _cursor(record: Record) -> str:
    """A study's place in the list, which stays valid if the study is deleted."""
    return "".join(filter(str.isalnum, record.created + record.id))


@router.get("/studies/{id}")
async def status(id: str, service: ServiceOf) -> StudyStatus:
    return StudyStatus.of(service.studies.status(id), service.root_path)


@router.get("/studies/{id}/request")
def stored_request(id: str, service: ServiceOf) -> Response:
    """The study as it was accepted, as JSON."""
    service.studies.status(id)
    return Response(service.studies.store.request(id), media_type="application/json")


@router.get("/studies/{id}/text", response_class=PlainTextResponse)
async def text(id: str, service: ServiceOf, caller: CallerOf) -> str:
    """The study as it was written, with its comments; as YAML if no text was kept."""
    service.studies.status(id)
    store = service.studies.store
    if written := await to_thread.run_sync(store.written, id):
        return written
    return await caller.compute(partial(as_yaml, await to_thread.run_sync(store.request, id)))


@router.get("/studies/{id}/events", response_class=StreamingResponse)
async def events(id: str, service: ServiceOf) -> Any:
    """Server-sent events: the status whenever it changes, until the study has ended."""
    service.studies.status(id)

    async def changes() -> AsyncIterator[str]:
        sent, sent_at = None, 0.0
        while not service.stopping:
            try:
                record = service.studies.status(id)
            except UnknownStudyError:
                return
            quiet = time.monotonic() - sent_at
            if record.ended or quiet > (_EVENT_SECONDS if record != sent else _KEEP_ALIVE_SECONDS):
                yield f"data: {StudyStatus.of(record, service.root_path).model_dump_json()}\n\n"
                sent, sent_at = record, time.monotonic()
            if record.ended:
                return
            await asyncio.sleep(_POLL_SECONDS)

    headers = {"Cache-Control": "no-cache", "X-Accel-Buffering": "no"}
    return StreamingResponse(changes(), media_type="text/event-stream", headers=headers)


@router.post("/studies/{id}/cancel")
def cancel(id: str, service: ServiceOf) -> StudyStatus:
    """Stop it, and keep what is done. A study that has ended stays as it is."""
    return StudyStatus.of(service.studies.cancel(id), service.root_path)


@router.delete("/studies/{id}", status_code=204)
def delete(id: str, service: ServiceOf) -> None:
    service.studies.delete(id)
