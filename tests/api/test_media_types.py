"""The page's files have their own types, whatever the system's table says."""

import mimetypes
from unittest.mock import MagicMock

import anyio
import httpx

from mprk_api.app import create_app


def test_a_wrong_type_in_the_registry_does_not_reach_the_browser():
    for ending in (".js", ".css", ".html"):
        mimetypes.add_type("text/plain", ending)
    app = create_app(MagicMock(root_path=""), None, loopback_only=True)

    async def type_of(path):
        transport = httpx.ASGITransport(app)
        async with httpx.AsyncClient(transport=transport, base_url="http://127.0.0.1") as client:
            return (await client.get(path)).headers["Content-Type"].split(";")[0]

    found = [anyio.run(type_of, path) for path in ("/static/main.js", "/static/style.css", "/")]
    assert found == ["text/javascript", "text/css", "text/html"]
