"""Serving under a path prefix, whether the proxy strips it or keeps it.

The prefix is taken off before anything else sees a request. So the token's guard and the router
read the same path, and only links have to know of the prefix.
"""

from collections.abc import Iterable
from typing import NoReturn
from urllib.parse import quote, unquote

from starlette.responses import RedirectResponse
from starlette.types import ASGIApp, Receive, Scope, Send

from mprk_service.errors import Fault, InputError, shown

_LEFT_AS_WRITTEN = "/%@:+,="  # a portal's cookies hold only for its own spelling of the path


def read_root_path(text: str) -> str:
    """The prefix as it stands in links: quoted, with a slash in front and none behind."""
    path = text.strip().rstrip("/")
    if path and not path.startswith("/"):
        _refuse(f"must be a path that starts with a slash, such as /mprk, but is {shown(text)}.")
    if "?" in path or "#" in path or not path.isprintable():
        _refuse(f"must be a path alone, with no ?, # or control character, but is {shown(text)}.")
    if {"", ".", ".."} & {*unquote(path).split("/")[1:]}:
        _refuse(f"must have a name after each slash, but is {shown(text)}.")
    return quote(path, safe=_LEFT_AS_WRITTEN)


def check_apart_from(routes: Iterable[str], root_path: str) -> None:
    """Under /studies, nothing would tell the page with its prefix from the list without it."""
    first = _first_part(unquote(root_path))
    if first and first in map(_first_part, routes):
        _refuse(f"must not start with /{first}, which is one of the service's own routes.")


class WithoutRootPath:
    """Middleware that takes off the prefix, and redirects for a missing or surplus last slash."""

    def __init__(self, app: ASGIApp, root_path: str) -> None:
        self._app, self._prefix = app, unquote(root_path)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        app = self._app
        if scope["type"] == "http":
            path = scope["path"]
            if f"{path}/".startswith(f"{self._prefix}/"):
                path = path.removeprefix(self._prefix)
            if not path:
                app = _redirect(f"./{_last_part(self._prefix)}/", scope)
            path = f"/{path.lstrip('/')}"  # a proxy that strips may leave two slashes
            if path != "/" and path.endswith("/"):
                app = _redirect(f"../{_last_part(path)}", scope)
            scope = {**scope, "path": path}
        await app(scope, receive, send)


def _redirect(relative: str, scope: Scope) -> RedirectResponse:
    """A relative target is right whatever a proxy does to the scheme, the host and the prefix."""
    query = scope["query_string"].decode("latin-1")
    return RedirectResponse(f"{relative}?{query}" if query else relative)


def _first_part(path: str) -> str:
    return path.lstrip("/").partition("/")[0]


def _last_part(path: str) -> str:
    return quote(path.rstrip("/").rpartition("/")[2], safe="@")


def _refuse(message: str) -> NoReturn:
    raise InputError(Fault("--root-path", message))
