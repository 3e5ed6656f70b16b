"""Rankings, trajectories and plots."""

from functools import partial
from typing import Annotated, Any

from fastapi import APIRouter, Depends, HTTPException, Query, Response

from mprk_api.computations import of_results
from mprk_api.routes.downloads import attachment
from mprk_api.routes.selected import SelectedOf
from mprk_service.presentation.charts.formats import FORMATS
from mprk_service.presentation.charts.plot import ALL_KINDS

router = APIRouter(tags=["analysis"])


async def _ranking_options(
    top: Annotated[int, Query(ge=1, le=50_000)] = 100,
    error: Annotated[
        str | None, Query(description="Also find the cheapest ways to it: 1e-6, 1%.")
    ] = None,
    require: Annotated[
        list[str] | None, Query(description="Such as `oscillation <= 0.01`. Repeat it for several.")
    ] = None,
    allow_negative: Annotated[bool, Query(description="Rank by the error alone.")] = False,
    search: Annotated[str | None, Query(description="List the schemes with this text.")] = None,
    by: Annotated[str, Query(description="Order at equal `steps`, or at equal `cost`.")] = "steps",
) -> dict[str, Any]:
    return {
        "top": top,
        "error": error,
        "require": require,
        "allow_negative": allow_negative,
        "search": search,
        "by": by,
    }


_RankingOptions = Annotated[dict[str, Any], Depends(_ranking_options)]


def _held_to(options: dict[str, Any]) -> dict[str, str]:
    return {"view_runs": "error"} if options["error"] else {}


@router.get("/studies/{id}/ranking")
async def ranking(selected: SelectedOf, options: _RankingOptions) -> Response:
    """A recommendation with its verdict and warnings, and the schemes, best first."""
    work = partial(of_results.ranking, **options, most_cheapest=None)
    return await selected.json(work, **_held_to(options))


@router.get("/studies/{id}/answer", include_in_schema=False)
async def answer_for_page(selected: SelectedOf, options: _RankingOptions) -> Response:
    return await selected.json(partial(of_results.answer_for_page, **options), **_held_to(options))


@router.get("/studies/{id}/trajectory")
async def trajectory(selected: SelectedOf) -> Response:
    """The one selected run, computed again. `y` and `reference` are (t, species)."""
    return await selected.json(partial(of_results.trajectory, limits=selected.studies.limits))


@router.get("/studies/{id}/trajectory.csv")
async def trajectory_table(selected: SelectedOf) -> Response:
    """Every step of the runs that the trajectory plot shows, with the reference."""
    work = partial(
        of_results.trajectory_table,
        limits=selected.studies.limits,
        all_schemes="scheme" in selected.selectors.values,
    )
    table = await selected.compute(work, plot_runs="selection")
    name = attachment(f"{selected.record.name} trajectory", "csv")
    return Response(table, headers=name, media_type="text/csv")


@router.get("/studies/{id}/choices")
async def choices(selected: SelectedOf) -> Response:
    """What the selectors can take: the first 500 problems, the families, step sizes and metrics."""
    return await selected.json(of_results.choices)


@router.get("/studies/{id}/plots/{kind}.{format}")
async def plots(
    kind: str,
    format: str,
    selected: SelectedOf,
    metric: str | None = None,
    width: Annotated[int, Query(ge=280, le=4000, description="The room for it, in pixels.")] = 1100,
    species: Annotated[list[str] | None, Query(description="Of a trajectory. Repeatable.")] = None,
    scale: Annotated[str | None, Query(description="Of a trajectory: linear or log.")] = None,
) -> Response:
    """A convergence, work-precision, map, trajectory, scan or band plot. `json` is Vega-Lite."""
    if kind not in ALL_KINDS or format not in FORMATS:
        kinds = ", ".join(ALL_KINDS)
        raise HTTPException(404, f"The plots are {kinds}, as {', '.join(FORMATS)}.")
    work = partial(
        of_results.drawing,
        file_format=format,
        kind=kind,
        limits=selected.studies.limits,
        metric=metric,
        width=width,
        species=species,
        scale=scale,
        all_schemes="scheme" in selected.selectors.values,
    )
    content = await selected.compute(work, plot_runs="selection")
    name = attachment(f"{selected.record.name} {kind}", format, inline=True)
    return Response(content, headers=name, media_type=FORMATS[format])
