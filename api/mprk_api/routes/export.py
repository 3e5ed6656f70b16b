"""One step as source code."""

from typing import Annotated

from fastapi import APIRouter, HTTPException, Query, Response

from mprk_api.routes.downloads import attachment
from mprk_api.routes.selected import SelectedOf
from mprk_api.service import ServiceOf
from mprk_service.export.source import LANGUAGES, export
from mprk_service.presentation.replay import single_run
from mprk_service.results.variables import step_dimension

router = APIRouter(tags=["analysis"])


@router.get("/studies/{id}/export.{format}")
async def export_step(
    format: str,
    selected: SelectedOf,
    service: ServiceOf,
    name: Annotated[str, Query(description="The function is called NAME_step.")] = "mprk",
    without_events: Annotated[bool, Query(description="Leave them to the caller.")] = False,
) -> Response:
    """One step of the one selected scheme on the one selected problem, as c, f90 or py."""
    if format not in LANGUAGES:
        raise HTTPException(404, f"The languages are {', '.join(LANGUAGES)}.")

    def work() -> str:
        with selected.open() as part:
            run = single_run(part.isel({step_dimension(part.dims): [0]}))
        return export(run, format, name, without_events=without_events)

    text = await service.compute(work)
    return Response(text, headers=attachment(f"{name}_step", format), media_type="text/plain")
