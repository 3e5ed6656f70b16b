"""Every error as RFC 9457 problem details."""

import errno
import logging
from collections.abc import Mapping, Sequence
from http import HTTPStatus

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from starlette.exceptions import HTTPException

from mprk_service.errors import Fault, InputError, shown
from mprk_service.limits import setting
from mprk_workers.side_processes.pool import EndedError
from mprk_workers.storage.disk_room import NoRoomError
from mprk_workers.study_lifecycle import UnknownStudyError

log = logging.getLogger(__name__)
_STATUS_OF_LIMIT = {setting("body_bytes"): 413, setting("queue"): 429}
_RETRY_SECONDS = 30  # what a client is told to wait when the queue is full


def error_reply(
    status: int, detail: str, faults: Sequence[Fault] = (), headers: Mapping[str, str] | None = None
) -> JSONResponse:
    content: dict[str, object] = {"type": "about:blank", "title": HTTPStatus(status).phrase}
    content |= {"status": status, "detail": detail}
    if faults:
        content["errors"] = [
            {"field": f.field, "detail": f.message}
            | {key: value for key, value in (("line", f.line), ("limit", f.limit)) if value}
            for f in faults
        ]
    return JSONResponse(content, status, headers, media_type="application/problem+json")


def install(app: FastAPI) -> None:
    """Turn each kind of exception into a reply with its HTTP status."""

    @app.exception_handler(InputError)
    async def bad_input(request: Request, error: InputError) -> JSONResponse:
        status = _STATUS_OF_LIMIT.get(error.faults[-1].limit or "", 422)
        headers = {"Retry-After": str(_RETRY_SECONDS)} if status == 429 else None
        return error_reply(status, str(error), error.faults, headers)

    @app.exception_handler(RequestValidationError)
    async def bad_parameter(request: Request, error: RequestValidationError) -> JSONResponse:
        faults = [Fault(str(found["loc"][-1]), f"{found['msg']}.") for found in error.errors()]
        return await bad_input(request, InputError(*faults))

    @app.exception_handler(UnknownStudyError)
    async def unknown_study(request: Request, error: UnknownStudyError) -> JSONResponse:
        return error_reply(
            404, f"There is no study {shown(error.args[0])}. GET /studies lists them."
        )

    @app.exception_handler(HTTPException)
    async def refused(request: Request, error: HTTPException) -> JSONResponse:
        return error_reply(error.status_code, error.detail, headers=error.headers)

    @app.exception_handler(NoRoomError)
    async def no_room(request: Request, error: NoRoomError) -> JSONResponse:
        return error_reply(507, str(error))

    @app.exception_handler(EndedError)
    async def ended(request: Request, error: EndedError) -> JSONResponse:
        log.info("%s %r: %s", request.method, request.url.path, error)
        return error_reply(503, str(error))

    @app.exception_handler(OSError)
    async def disk_trouble(request: Request, error: OSError) -> JSONResponse:
        log.error("%s %r: %r", request.method, request.url.path, error)
        if error.errno == errno.ENOENT:
            return error_reply(404, "The study's files are gone. It may just have been deleted.")
        return error_reply(507, f"The server cannot write to its disk: {error.strerror}.")

    @app.exception_handler(Exception)
    async def unexpected(request: Request, error: Exception) -> JSONResponse:
        return error_reply(500, "The server failed. Its log says why.")
