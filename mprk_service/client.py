"""Talk to a server from Python."""

import json
import os
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

import httpx

from mprk_service.errors import Fault, InputError, ServiceError
from mprk_service.limits import UNLIMITED
from mprk_service.progress import progress_bar
from mprk_service.reading.document import Source, from_value, read_file

if TYPE_CHECKING:
    import xarray as xr

DEFAULT_URL = "http://127.0.0.1:8000"
_PATIENCE = 60.0  # seconds that `wait` gives a server to come back


class _UnreachableError(ServiceError):
    pass


class Client:
    """`token` defaults to MPRK_TOKEN in the environment."""

    def __init__(self, url: str = DEFAULT_URL, token: str | None = None) -> None:
        self.url = (url if "://" in url else f"http://{url}").rstrip("/")
        token = token or os.environ.get("MPRK_TOKEN")
        self._headers = {b"Authorization": f"Bearer {token}".encode()} if token else {}

    def submit(self, study: Source) -> "RemoteStudy":
        """Post a path or a mapping. Raises InputError if the server refuses it."""
        if isinstance(study, str | os.PathLike):
            body, kind = read_file(Path(study), UNLIMITED, "study"), "yaml"
        else:
            body, kind = (
                json.dumps(from_value(study, UNLIMITED, "study").top.value).encode(),
                "json",
            )
        headers = {"Content-Type": f"application/{kind}"}
        return self.study(self._json("POST", "/studies", content=body, headers=headers)["id"])

    def study(self, id: str) -> "RemoteStudy":
        """A study that was submitted before."""
        return RemoteStudy(self, id)

    def _json(self, method: str, path: str, **options: Any) -> Any:
        with self._request(method, path, **options) as reply:
            return json.loads(reply.read() or "null")

    @contextmanager
    def _request(self, method: str, path: str, **options: Any) -> Iterator[httpx.Response]:
        timeout = httpx.Timeout(600, connect=10)
        try:
            # Loading certificates takes longer than a request on plain HTTP does.
            secure = self.url.startswith("https")
            with (
                httpx.Client(headers=self._headers, timeout=timeout, verify=secure) as http,
                http.stream(method, self.url + path, **options) as reply,
            ):
                if not reply.is_success:
                    raise _refusal(reply)
                yield reply
        except (httpx.InvalidURL, httpx.UnsupportedProtocol) as error:
            raise InputError(
                Fault("url", f"{self.url} is no address of a server: {error}")
            ) from None
        except httpx.TransportError as error:
            raise _UnreachableError(
                f"cannot reach {self.url} ({error}). Is `mprk serve` running?"
            ) from None
        except json.JSONDecodeError:
            raise ServiceError(f"{self.url} does not answer like an mprk server.") from None


class RemoteStudy:
    def __init__(self, client: Client, id: str) -> None:
        self.id = id
        self._client, self._path = client, f"/studies/{quote(id, safe='')}"

    def __repr__(self) -> str:
        return f"<study {self._client.url}{self._path}>"

    def status(self) -> dict[str, Any]:
        return dict(self._client._json("GET", self._path))

    def wait(self, *, progress: bool | None = None) -> dict[str, Any]:
        """Until the study has ended, across a restart of the server. Returns its last status."""
        status = self.status()
        with progress_bar(status["name"], progress) as report:
            statuses = self._follow()
            while status["state"] in ("queued", "running"):
                report(status["progress"]["done"], status["progress"]["total"], status["message"])
                status = next(statuses)
            report(status["progress"]["done"], status["progress"]["total"], "")
        return status

    def _follow(self) -> Iterator[dict[str, Any]]:
        reached = time.monotonic()
        while True:
            try:
                with self._client._request("GET", f"{self._path}/events") as reply:
                    for line in reply.iter_lines():
                        reached = time.monotonic()
                        if line.startswith("data:"):
                            yield json.loads(line.removeprefix("data:"))
            except _UnreachableError:
                if time.monotonic() - reached > _PATIENCE:
                    raise
            time.sleep(0.5)

    def download(
        self, path: str | os.PathLike[str], *, partial: bool = False, progress: bool | None = None
    ) -> Path:
        """Wait, then save the NetCDF result. With `partial`, save what is done by now."""
        if not partial and (status := self.wait(progress=progress))["state"] != "done":
            raise ServiceError(f"the study is {status['state']}. {status['message']}".strip())
        target = Path(path)
        unfinished = target.with_name(f".{target.name}.part")
        query = {"partial": "true"} if partial else {}
        try:
            with (
                self._client._request("GET", f"{self._path}/result.nc", params=query) as reply,
                unfinished.open("wb") as file,
            ):
                file.writelines(reply.iter_bytes())
            return unfinished.replace(target)
        finally:
            unfinished.unlink(missing_ok=True)

    def result(self, *, partial: bool = False, progress: bool | None = None) -> "xr.Dataset":
        """As `download`, into memory."""
        from mprk_service.results.netcdf import load_result

        with tempfile.TemporaryDirectory() as folder:
            return load_result(
                self.download(Path(folder, "r.nc"), partial=partial, progress=progress)
            )

    def cancel(self) -> None:
        """Stop it, and keep what is done."""
        self._client._json("POST", f"{self._path}/cancel")

    def delete(self) -> None:
        self._client._json("DELETE", self._path)


def _refusal(reply: httpx.Response) -> Exception:
    try:
        problem = json.loads(reply.read())
        detail, errors = problem["detail"], problem.get("errors")
    except (ValueError, KeyError, TypeError):
        detail, errors = reply.reason_phrase, None
    if errors and reply.status_code in (413, 422):
        return InputError(
            *(Fault(e["field"], e["detail"], e.get("line"), e.get("limit")) for e in errors)
        )
    kind = _UnreachableError if reply.status_code in (502, 503, 504) else ServiceError
    return kind(f"the server answered {reply.status_code}: {detail}")
