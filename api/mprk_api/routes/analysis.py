"""Rankings, trajectories and plots."""

from collections.abc import Awaitable, Callable
from dataclasses import asdict
from typing import Annotated, Any

import numpy as np
from fastapi import APIRouter, Depends, HTTPException, Query, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import JSONResponse

from mprk_api.routes.downloads import attachment
from mprk_api.routes.selected import SelectedOf
from mprk_api.service import ServiceOf
from mprk_service.presentation.answer import MOST_CHEAPEST, answer
from mprk_service.presentation.charts.formats import FORMATS
from mprk_service.presentation.charts.maps import mappable_families
from mprk_service.presentation.charts.plot import (
    ALL_KINDS,
    KINDS,
    KINDS_OF_SWEEPS,
    as_json,
    metrics_for,
    plot,
)
from mprk_service.presentation.replay import (
    bounded_trace,
    runs_to_trace,
    single_run,
    trace_table,
    traces,
)
from mprk_service.presentation.summary import Summary, summarise
from mprk_service.ranking.conditions import read_error
from mprk_service.references.reference import reference_values
from mprk_service.results.arrays import labels_at
from mprk_service.results.sweeps import output_names, sweeps
from mprk_service.results.tables import jsonable
from mprk_service.results.variables import step_dimension

router = APIRouter(tags=["analysis"])
_MOST_CHOICES = 500  # a longer menu is of no use on the page
_MOST_SCHEMES_AS_CURVES = 50  # with more, the page opens on a map
_Summarise = Callable[[int | None], Awaitable[Summary]]


async def _summary(
    selected: SelectedOf,
    service: ServiceOf,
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
) -> _Summarise:
    def work(most_cheapest: int | None) -> Summary:
        target = read_error(error)
        with selected.open(**{"view_runs": "error"} if target else {}) as part:
            return summarise(
                part,
                top,
                target,
                require=require,
                allow_negative=allow_negative,
                by=by,
                search=search,
                most_cheapest=most_cheapest,
            )

    return lambda most_cheapest: service.compute(lambda: work(most_cheapest))


_Summary = Annotated[_Summarise, Depends(_summary)]


@router.get("/studies/{id}/ranking")
async def ranking(summary: _Summary) -> Response:
    """A recommendation with its verdict and warnings, and the schemes, best first."""
    return await run_in_threadpool(JSONResponse, await summary(None))


@router.get("/studies/{id}/answer", include_in_schema=False)
async def answer_for_page(summary: _Summary) -> Response:
    found = await summary(MOST_CHEAPEST)
    told = {"message": found["message"]}  # the notes cover it, so the page need not show it
    return await run_in_threadpool(lambda: JSONResponse(asdict(answer(found)) | told))


@router.get("/studies/{id}/trajectory")
async def trajectory(selected: SelectedOf, service: ServiceOf) -> Response:
    """The one selected run, computed again. `y` and `reference` are (t, species)."""

    def work() -> Response:
        with selected.open() as part:
            run, axis = single_run(part), step_dimension(part.dims)
            about = {"problem": run.problem, "scheme": run.scheme, axis: part[axis].item()}
        problem, path = run.ensemble.problem, bounded_trace(run, selected.studies.limits)
        about |= {"status": path.status.name.lower(), "message": path.message}
        reference = reference_values(problem, run.ensemble.parameters, path.t)
        values = {"t": path.t, "species": problem.species, "y": path.y, "reference": reference}
        return JSONResponse(jsonable(about | values))

    return await service.compute(work)


@router.get("/studies/{id}/trajectory.csv")
async def trajectory_table(selected: SelectedOf, service: ServiceOf) -> Response:
    """Every step of the runs that the trajectory plot shows, with the reference."""

    def work() -> bytes:
        with selected.open(plot_runs="selection") as part:
            runs = runs_to_trace(part, all_schemes="scheme" in selected.selectors.values)
            return b"".join(trace_table(traces(runs, selected.studies.limits)))

    name = attachment(f"{selected.record.name} trajectory", "csv")
    return Response(await service.compute(work), headers=name, media_type="text/csv")


@router.get("/studies/{id}/choices")
async def choices(selected: SelectedOf, service: ServiceOf) -> dict[str, Any]:
    """What the selectors can take: the first 500 problems, the families, step sizes and metrics."""

    def work() -> dict[str, Any]:
        with selected.open() as part:
            axis = step_dimension(part.dims)
            first = np.arange(min(part.sizes["problem"], _MOST_CHOICES))
            families = mappable_families(part)
            swept = list(dict.fromkeys(s.problem for s in sweeps(part) if len(s.positions) > 1))
            if families and part.sizes["scheme"] > _MOST_SCHEMES_AS_CURVES:
                first_plot = "map"
            elif swept and "state" in part.data_vars:
                first_plot = "band"
            elif swept and output_names(part):
                first_plot = "scan"
            else:
                first_plot = "convergence"
            return {
                "sweeps": swept[:_MOST_CHOICES],
                "problems": labels_at(part["problem"], first),
                "families": families,
                "first_plot": first_plot,
                "step_axis": axis,
                "step_sizes": part[axis].values.tolist(),
                "metrics": {
                    kind: metrics_for(part, kind) for kind in (KINDS_OF_SWEEPS if swept else KINDS)
                }
                | ({"band": []} if "state" in part.data_vars else {}),
            }

    return await service.compute(work)


@router.get("/studies/{id}/plots/{kind}.{format}")
async def plots(
    kind: str,
    format: str,
    selected: SelectedOf,
    service: ServiceOf,
    metric: str | None = None,
    width: Annotated[int, Query(ge=280, le=4000, description="The room for it, in pixels.")] = 1100,
    species: Annotated[list[str] | None, Query(description="Of a trajectory. Repeatable.")] = None,
    scale: Annotated[str | None, Query(description="Of a trajectory: linear or log.")] = None,
) -> Response:
    """A convergence, work-precision, map, trajectory, scan or band plot. `json` is Vega-Lite."""
    if kind not in ALL_KINDS or format not in FORMATS:
        kinds = ", ".join(ALL_KINDS)
        raise HTTPException(404, f"The plots are {kinds}, as {', '.join(FORMATS)}.")

    def define() -> str:
        with selected.open(plot_runs="selection") as part:
            spec = plot(
                part,
                kind,
                selected.studies.limits,
                metric,
                width,
                species=species,
                scale=scale,
                all_schemes="scheme" in selected.selectors.values,
            )
            return as_json(spec)

    definition = await service.compute(define)
    content = definition if format == "json" else await service.draw(definition, format)
    name = attachment(f"{selected.record.name} {kind}", format, inline=True)
    return Response(content, headers=name, media_type=FORMATS[format])
