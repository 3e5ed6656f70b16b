"""Who may use the service: the token, and the rules that keep other web pages out."""

import ipaddress
import secrets
from contextlib import suppress
from urllib.parse import urlsplit

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from mprk_api.problem_details import error_reply
from mprk_service.tokens import TOKEN_HEADER, as_seen

_OPEN_PATHS = ("/", "/docs", "/health")  # the two pages are static, and send the token themselves
# Vega compiles its expressions with eval. They are ours: users' text only ever goes into data.
_PAGE_POLICY = (
    "default-src 'self'; script-src 'self' 'unsafe-eval'; style-src 'self' 'unsafe-inline'; "
    "img-src 'self' data: blob:; frame-ancestors 'none'; base-uri 'none'"
)


def is_loopback(host: str) -> bool:
    with suppress(ValueError):
        return ipaddress.ip_address(host).is_loopback
    return host.lower() == "localhost"


class Access:
    """Middleware that refuses requests without the token, or from other sites' pages."""

    def __init__(self, app: ASGIApp, token: str | None, *, loopback_only: bool) -> None:
        self._app, self._token = app, token
        # A page can point its own name at 127.0.0.1, and so count as the same origin. It cannot
        # know a token, so with one any name is fine, such as a reverse proxy's.
        self._check_host = loopback_only and not token

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return

        async def send_guarded(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                headers["X-Content-Type-Options"] = "nosniff"
                headers["Cross-Origin-Resource-Policy"] = "same-origin"
                headers["Content-Security-Policy"] = _PAGE_POLICY
            await send(message)

        refusal = self._refusal(scope["method"], scope["path"], Headers(scope=scope))
        await (refusal or self._app)(scope, receive, send_guarded)

    def _refusal(self, method: str, path: str, headers: Headers) -> Response | None:
        host = headers.get("host", "")
        if self._check_host and not is_loopback(_host_name(host)):
            return error_reply(
                403,
                "Without a token, this server answers only to localhost and 127.0.0.1. "
                "Behind a proxy, start it with MPRK_TOKEN set.",
            )
        if method in ("GET", "HEAD") and (path in _OPEN_PATHS or path.startswith("/static/")):
            return None
        if self._is_from_another_site(method, host, headers):
            return error_reply(403, "Requests from a web page of another origin are refused.")
        if self._token and not _carries(headers, self._token):
            detail = (
                "This server needs its token: send Authorization: Bearer TOKEN, or set MPRK_TOKEN."
            )
            return error_reply(401, detail, headers={"WWW-Authenticate": "Bearer"})
        return None

    @staticmethod
    def _is_from_another_site(method: str, host: str, headers: Headers) -> bool:
        site = headers.get("sec-fetch-site")
        if site in ("cross-site", "same-site"):
            # Following a link shows the reply to the user, not to the page.
            return not (method == "GET" and headers.get("sec-fetch-dest") == "document")
        origin = headers.get("origin")
        if site == "same-origin" or origin is None:
            return False
        # A proxy may replace Host. No page of another origin can set the header that keeps it.
        outer_host = headers.get("x-forwarded-host", host).partition(",")[0].strip()
        return origin.partition("://")[2] not in (host, outer_host)


def _carries(headers: Headers, token: str) -> bool:
    scheme, _, bearer = headers.get("authorization", "").partition(" ")
    given = headers.get(TOKEN_HEADER, ""), bearer if scheme.lower() == "bearer" else ""
    # Headers arrive as Latin-1, whatever their bytes mean.
    texts = (as_seen(text.encode("latin-1").decode(errors="replace")) for text in given)
    return any(secrets.compare_digest(text.encode(), token.encode()) for text in texts)


def _host_name(host: str) -> str:
    with suppress(ValueError):
        return urlsplit(f"//{host}").hostname or ""
    return ""
