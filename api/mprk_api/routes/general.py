"""The catalogues and the web page."""

from pathlib import Path
from typing import Any

from fastapi import APIRouter, Response
from fastapi.responses import HTMLResponse

from mprk_api import catalogue
from mprk_api.routes.caller import CallerOf
from mprk_api.service import ServiceOf
from mprk_service.presentation.charts.formats import browser_script

router = APIRouter(tags=["catalogues"])
PAGE = Path(__file__).parents[1] / "page"


@router.get("/schemes")
def schemes() -> list[dict[str, Any]]:
    return catalogue.schemes()


@router.get("/problems")
def problems() -> list[dict[str, Any]]:
    """Each in the form in which a study gives its own."""
    return catalogue.problems()


@router.get("/examples")
def examples() -> dict[str, str]:
    """Studies as YAML, by name."""
    return catalogue.examples()


@router.get("/study.schema.json")
def study_schema() -> dict[str, Any]:
    return catalogue.study_schema()


@router.get("/", include_in_schema=False)
def page(service: ServiceOf) -> Response:
    return _html("index.html", service.root_path)


@router.get("/docs", include_in_schema=False)
def docs(service: ServiceOf) -> Response:
    return _html("docs.html", service.root_path)


def _html(name: str, root_path: str) -> Response:
    """Relative links miss at /PREFIX, and a proxy that strips it hides the missing slash."""
    text = (PAGE / name).read_text(encoding="utf-8")
    return HTMLResponse(text.replace('="./', f'="{root_path}/') if root_path else text)


@router.get("/static/vega.js", include_in_schema=False)
async def vega(service: ServiceOf, caller: CallerOf) -> Response:
    script = service.vega = service.vega or await caller.compute(browser_script)
    return Response(script, media_type="text/javascript", headers={"Cache-Control": "max-age=3600"})
