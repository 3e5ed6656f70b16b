"""Talk to a server from Python."""

import json
import os
import tempfile
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

from mprk_service.connection import Connection, UnreachableError
from mprk_service.errors import InputError, ServiceError
from mprk_service.files import replacing
from mprk_service.frontend.named_files import request_for
from mprk_service.progress import progress_bar
from mprk_service.reading.document import Source
from mprk_service.results.saving import saving

if TYPE_CHECKING:
    import xarray as xr

DEFAULT_URL = "http://127.0.0.1:8000"
_RESTART_SECONDS = 60.0  # how long `wait` gives a server to come back
_RECONNECT_SECONDS = 0.5  # between its attempts
_EVENTS = {"Accept": "text/event-stream"}  # without it, jupyter-server-proxy holds them back
_NETCDF_SIGNATURE = b"\x89HDF"


class Client:
    """A server at `url`. `token` defaults to MPRK_TOKEN in the environment."""

    def __init__(self, url: str = DEFAULT_URL, token: str | None = None) -> None:
        self.url = (url if "://" in url else f"http://{url}").rstrip("/")
        self._connection = Connection(self.url, token)

    def submit(
        self, study: Source, *, reuse: "Iterable[str | RemoteStudy] | str | RemoteStudy" = ()
    ) -> "RemoteStudy":
        """Post a path or a mapping, with the files that it names. A refusal is an InputError.

        The runs that the server's studies in `reuse` already hold are not computed again.
        """
        earlier = [reuse] if isinstance(reuse, str | RemoteStudy) else reuse
        ids = [each.id if isinstance(each, RemoteStudy) else str(each) for each in earlier]
        request = request_for(study)
        headers = {"Content-Type": request.content_type}
        try:
            status = self._status(
                "POST", "/studies", params={"reuse": ids}, content=request.body, headers=headers
            )
        except InputError as error:
            raise request.located(error) from None
        return self.study(status["id"])

    def study(self, id: str) -> "RemoteStudy":
        """A study that was submitted before."""
        return RemoteStudy(self, id)

    def _status(self, method: str, path: str, **options: Any) -> dict[str, Any]:
        with self._connection.request(method, path, **options) as reply:
            return self._read_status(reply.read())

    def _read_status(self, text: bytes | str) -> dict[str, Any]:
        with suppress(ValueError, KeyError, TypeError, RecursionError):
            status = json.loads(text)
            words = (status[key] for key in ("id", "name", "state", "message"))
            counts = (status["progress"][key] for key in ("done", "total"))
            if {*map(type, words)} == {str} and {*map(type, counts)} == {int}:
                return dict(status)
        raise self._connection.unexpected_reply()


class RemoteStudy:
    """A study on a server."""

    def __init__(self, client: Client, id: str) -> None:
        self.id, self._connection = id, client._connection
        self._client, self._path = client, f"/studies/{quote(id, safe='')}"

    def __repr__(self) -> str:
        return f"<study {self._connection.url}{self._path}>"

    def status(self) -> dict[str, Any]:
        """The reply of `GET /studies/{id}`, with `state`, `progress` and `message`."""
        return self._client._status("GET", self._path)

    def wait(self, *, progress: bool | None = None) -> dict[str, Any]:
        """Wait until the study has ended, even across a server's restart. Gives its last status."""
        status = self.status()
        with progress_bar(status["name"], progress) as report:
            statuses = self._follow()
            while status["state"] in ("queued", "running"):
                report(status["progress"]["done"], status["progress"]["total"], status["message"])
                status = next(statuses)
            reused = str(status.get("reuse", ""))  # a server before 0.4.0 does not say
            report(status["progress"]["done"], status["progress"]["total"], reused)
        return status

    def _follow(self) -> Iterator[dict[str, Any]]:
        path, reached = f"{self._path}/events", time.monotonic()
        while True:
            try:
                with self._connection.request("GET", path, headers=_EVENTS) as reply:
                    if "event-stream" not in reply.headers.get("content-type", ""):
                        raise self._connection.unexpected_reply()
                    for line in reply.iter_lines():
                        reached = time.monotonic()
                        if line.startswith("data:"):
                            yield self._client._read_status(line.removeprefix("data:"))
            except UnreachableError:
                with suppress(UnreachableError):  # a proxy may hold events back, and then give up
                    yield self.status()
                    reached = time.monotonic()
                if time.monotonic() - reached > _RESTART_SECONDS:
                    raise
            time.sleep(_RECONNECT_SECONDS)

    def download(
        self, path: str | os.PathLike[str], *, partial: bool = False, progress: bool | None = None
    ) -> Path:
        """Wait, then save the result as .nc, .csv or .json. With `partial`, what is done now."""
        with saving(Path(path)) as target:
            if not partial and (status := self.wait(progress=progress))["state"] != "done":
                raise ServiceError(f"the study is {status['state']}. {status['message']}".strip())
            self._fetch(target, {"partial": "true"} if partial else {})
        return Path(path)

    def _fetch(self, target: Path, query: dict[str, str]) -> None:
        with (
            replacing(target) as unfinished,
            self._connection.request("GET", f"{self._path}/result.nc", params=query) as reply,
            unfinished.open("w+b") as file,
        ):
            file.writelines(reply.iter_bytes())
            file.seek(0)
            if file.read(len(_NETCDF_SIGNATURE)) != _NETCDF_SIGNATURE:
                raise self._connection.unexpected_reply()

    def result(self, *, partial: bool = False, progress: bool | None = None) -> "xr.Dataset":
        """As `download`, into memory."""
        from mprk_service.results.netcdf import load_result

        with tempfile.TemporaryDirectory() as folder:
            return load_result(
                self.download(Path(folder, "r.nc"), partial=partial, progress=progress)
            )

    def cancel(self) -> None:
        """Stop it, and keep what is done."""
        self._client._status("POST", f"{self._path}/cancel")

    def delete(self) -> None:
        with self._connection.request("DELETE", self._path) as reply:
            if reply.status_code != 204:
                raise self._connection.unexpected_reply()
