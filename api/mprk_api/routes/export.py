"""One step, or a whole solver, as source code."""

from functools import partial
from typing import Annotated

from fastapi import APIRouter, HTTPException, Query, Response

from mprk_api.computations.of_results import source_code
from mprk_api.routes.downloads import attachment
from mprk_api.routes.selected import SelectedOf
from mprk_service.export.source import LANGUAGES

router = APIRouter(tags=["analysis"])


@router.get("/studies/{id}/export.{format}")
async def export_step(
    format: str,
    selected: SelectedOf,
    name: Annotated[
        str, Query(description="The function is called NAME_step, or NAME_solve.")
    ] = "mprk",
    without_events: Annotated[bool, Query(description="Leave them to the caller.")] = False,
    solver: Annotated[bool, Query(description="Adaptive steps, for many cells.")] = False,
) -> Response:
    """A step or a solver, for the one selected scheme and problem, as c, f90 or py."""
    if format not in LANGUAGES:
        raise HTTPException(404, f"The languages are {', '.join(LANGUAGES)}.")
    text = await selected.compute(
        partial(source_code, ending=format, name=name, without_events=without_events, solver=solver)
    )
    stem = f"{name}_solver" if solver else f"{name}_step"
    return Response(text, headers=attachment(stem, format), media_type="text/plain")
