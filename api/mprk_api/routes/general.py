"""The catalogues and the web page."""

from functools import cache
from pathlib import Path
from typing import Any

from fastapi import APIRouter, Response
from fastapi.responses import FileResponse

from mprk_api import catalogue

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
def page() -> Response:
    return FileResponse(PAGE / "index.html")


@router.get("/static/vega.js", include_in_schema=False)
def vega() -> Response:
    return Response(
        _vega(), media_type="text/javascript", headers={"Cache-Control": "max-age=3600"}
    )


@cache
def _vega() -> str:
    import vl_convert

    return vl_convert.javascript_bundle()  # type: ignore[call-arg]  # its stub lacks the default
