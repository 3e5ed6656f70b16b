"""From a result, or a part of it: rankings, trajectories, plots and source code."""

from dataclasses import asdict
from typing import Any

import numpy as np
import xarray as xr

from mprk_service.export.source import export
from mprk_service.limits import Limits
from mprk_service.presentation.answer import MOST_CHEAPEST, answer
from mprk_service.presentation.charts.maps import mappable_families
from mprk_service.presentation.charts.plot import KINDS, KINDS_OF_SWEEPS, metrics_for, plot, render
from mprk_service.presentation.replay import (
    bounded_trace,
    runs_to_trace,
    single_run,
    trace_table,
    traces,
)
from mprk_service.presentation.summary import Summary, summarise
from mprk_service.ranking.conditions import read_error
from mprk_service.results.arrays import labels_at
from mprk_service.results.sweeps import output_names, sweeps
from mprk_service.results.tables import jsonable
from mprk_service.results.variables import step_dimension

_MOST_CHOICES = 500  # a longer menu is of no use on the page
_MOST_SCHEMES_AS_CURVES = 50  # with more, the page opens on a map


def ranking(part: xr.Dataset, top: int, error: str | None, **options: Any) -> Summary:
    """`options` are those of `summarise`."""
    return summarise(part, top, read_error(error), **options)


def answer_for_page(part: xr.Dataset, **options: Any) -> dict[str, Any]:
    found = ranking(part, **options, most_cheapest=MOST_CHEAPEST)
    told = {"message": found["message"]}  # the notes cover it, so the page need not show it
    return asdict(answer(found)) | told


def trajectory(part: xr.Dataset, limits: Limits) -> object:
    run, axis = single_run(part), step_dimension(part.dims)
    path = bounded_trace(run, limits)
    return jsonable(
        {
            "problem": run.problem,
            "scheme": run.scheme,
            axis: part[axis].item(),
            "status": path.status.name.lower(),
            "message": path.message,
            "t": path.t,
            "species": run.ensemble.problem.species,
            "y": path.y,
            "reference": run.reference_at(path.t),
        }
    )


def trajectory_table(part: xr.Dataset, limits: Limits, *, all_schemes: bool) -> bytes:
    return b"".join(trace_table(traces(runs_to_trace(part, all_schemes=all_schemes), limits)))


def choices(part: xr.Dataset) -> dict[str, Any]:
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
        "metrics": {kind: metrics_for(part, kind) for kind in (KINDS_OF_SWEEPS if swept else KINDS)}
        | ({"band": []} if "state" in part.data_vars else {}),
    }


def drawing(part: xr.Dataset, file_format: str, **options: Any) -> bytes:
    """`options` are those of `plot`."""
    return render(plot(part, **options), file_format)


def source_code(part: xr.Dataset, **options: Any) -> str:
    """`options` are those of `export`."""
    return export(single_run(part.isel({step_dimension(part.dims): [0]})), **options)
