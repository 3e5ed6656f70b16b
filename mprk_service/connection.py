"""HTTP requests to a server, with its token, proxies and certificates, and clear errors."""

import ipaddress
import json
import re
import socket
import ssl
import urllib.request
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from http import HTTPStatus
from typing import Any

import httpx

from mprk_service.errors import Fault, InputError, ServiceError
from mprk_service.tokens import TOKEN_HEADER, read_token

_CONNECT_SECONDS = 10  # a server that is up takes a connection at once
_REPLY_SECONDS = 600  # it may assemble a large result before it sends the first byte
_BAD_INPUT = (HTTPStatus.REQUEST_ENTITY_TOO_LARGE, HTTPStatus.UNPROCESSABLE_ENTITY)
_SERVER_AWAY = (502, 503, 504, 599)  # as proxies say it; the last is jupyter-server-proxy's
_LOGIN = (HTTPStatus.FOUND, HTTPStatus.SEE_OTHER, HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN)


class UnreachableError(ServiceError):
    """The server did not answer, so it is worth trying again."""


def without_login(url: str) -> str:
    """For messages: less the name and the password that a proxy in front may ask for."""
    return re.sub(r"://[^/]*@", "://", url, count=1)


class Connection:
    def __init__(self, url: str, token: str | None) -> None:
        self._url_with_login, self.url = url, without_login(url)
        token = read_token(token)
        # Older servers know only the first, which a portal may take for its own login.
        headers = {"Authorization": f"Bearer {token}", TOKEN_HEADER: token} if token else {}
        self._headers = httpx.Headers(headers, encoding="utf-8")

    @contextmanager
    def request(self, method: str, path: str, **options: Any) -> Iterator[httpx.Response]:
        """Give the successful reply as a stream. `options` are those of `httpx.stream`.

        Raises InputError if the server refuses the input, and ServiceError for any other failure.
        """
        timeout = httpx.Timeout(_REPLY_SECONDS, connect=_CONNECT_SECONDS)
        try:
            with (
                httpx.Client(
                    headers=self._headers, timeout=timeout, transport=self._transport()
                ) as http,
                http.stream(method, self._url_with_login + path, **options) as reply,
            ):
                if not reply.is_success:
                    raise self._refusal(reply)
                yield reply
        except (httpx.InvalidURL, httpx.UnsupportedProtocol) as error:
            message = f"{self.url} is no address of a server: {error}"
            raise InputError(Fault("url", message)) from None
        except httpx.TransportError as error:
            failure = f"cannot reach {self.url}{self._through} ({error})."
            if _is_untrusted_certificate(error):
                advice = "To trust a certificate of your own, name its file in SSL_CERT_FILE."
                raise ServiceError(f"{failure} {advice}") from None
            advice = "no_proxy goes around it." if self._proxy else "Is `mprk serve` running?"
            raise UnreachableError(f"{failure} {advice}") from None
        except httpx.DecodingError:
            raise self.unexpected_reply() from None

    def unexpected_reply(self) -> ServiceError:
        """The error to raise when a reply is not what an mprk server would send."""
        return ServiceError(f"{self.url}{self._through} does not answer like an mprk server.")

    def _transport(self) -> httpx.HTTPTransport:
        """Given a transport, httpx leaves the proxy variables alone."""
        certificates = self._certificates
        try:
            return httpx.HTTPTransport(verify=certificates, proxy=self._proxy)
        except (ImportError, ValueError, httpx.InvalidURL) as error:
            cause = "it is no http, https or socks5 address"
            if isinstance(error, ImportError):
                cause = "SOCKS needs `pip install httpx[socks]`"
            failure = f"cannot reach {self.url}{self._through}: {cause}."
            raise ServiceError(f"{failure} no_proxy goes around it.") from None

    @cached_property
    def _certificates(self) -> ssl.SSLContext:
        # Loading them takes longer than a request on plain HTTP does. Without them, none passes.
        if httpx.URL(self.url).scheme == "http":
            return ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        try:
            return httpx.create_ssl_context()
        except OSError as error:
            raise ServiceError(f"cannot read the certificates in SSL_CERT_FILE: {error}") from None

    @cached_property
    def _proxy(self) -> str | None:
        url, proxies = httpx.URL(self.url), urllib.request.getproxies()
        proxy = proxies.get(url.scheme) or proxies.get("all")
        if not proxy or _is_this_machine(url.host):
            return None
        if urllib.request.proxy_bypass(url.netloc.decode()):
            return None
        return proxy if "://" in proxy else f"http://{proxy}"

    @property
    def _through(self) -> str:
        """Names the proxy for a message, without its password."""
        if not self._proxy:
            return ""
        scheme, _, rest = self._proxy.partition("://")
        return f" through the proxy {scheme}://{rest.rpartition('@')[2]}"

    def _refusal(self, reply: httpx.Response) -> Exception:
        detail = reply.reason_phrase
        if reply.status_code in _LOGIN:  # unless it turns out to be the service's own refusal
            detail += ". A portal may want its login: use the server's own address, behind it."
        with suppress(ValueError, KeyError, TypeError, RecursionError):
            problem = json.loads(reply.read())
            detail = problem["detail"]
            if reply.status_code in _BAD_INPUT and (errors := problem["errors"]):
                return InputError(
                    *(Fault(e["field"], e["detail"], e.get("line"), e.get("limit")) for e in errors)
                )
        kind = UnreachableError if reply.status_code in _SERVER_AWAY else ServiceError
        return kind(f"the server answered {reply.status_code}{self._through}: {detail}")


def _is_untrusted_certificate(error: BaseException | None) -> bool:
    """httpx wraps the error of `ssl` in several of its own."""
    while error and not isinstance(error, ssl.SSLCertVerificationError):
        error = error.__cause__ or error.__context__
    return error is not None


def _is_this_machine(host: str) -> bool:
    with suppress(OSError, ValueError):
        host = socket.inet_ntoa(socket.inet_aton(host))  # 127.1 is an address too
    with suppress(ValueError):
        address = ipaddress.ip_address(host)
        address = getattr(address, "ipv4_mapped", None) or address
        return address.is_loopback or address.is_unspecified
    return f".{host.rstrip('.')}".endswith(".localhost")
