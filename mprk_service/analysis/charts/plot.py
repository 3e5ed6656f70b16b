"""The kinds of plot."""

import json

import xarray as xr

from mprk_service.analysis.charts.curves import curves
from mprk_service.analysis.charts.formats import convert
from mprk_service.analysis.charts.maps import parameter_map
from mprk_service.analysis.charts.paths import trajectory_chart
from mprk_service.analysis.charts.style import Spec
from mprk_service.analysis.charts.surface import ERROR_RATIO
from mprk_service.analysis.ranking import Ranking
from mprk_service.analysis.replay import bounded_trace, single_run
from mprk_service.errors import Fault, InputError
from mprk_service.limits import Limits
from mprk_service.results.selection import selector
from mprk_service.results.tables import jsonable
from mprk_service.results.variables import RUN_COSTS, RUN_METRICS, STABILITY, step_dimension

KINDS = ("convergence", "work-precision", "map", "trajectory")


def metrics_for(result: xr.Dataset, kind: str) -> list[str]:
    if kind != "map":
        return [*RUN_METRICS]
    return [ERROR_RATIO, *RUN_METRICS, *RUN_COSTS, *(name for name in STABILITY if name in result)]


def plot(
    result: xr.Dataset, kind: str, limits: Limits, metric: str | None = None, width: int = 1100
) -> Spec:
    """Of the selected part of a result, to fit about `width` pixels."""
    kind = selector("kind", kind).choice(KINDS, "kind of plot")
    if metric in STABILITY and metric not in result:
        raise InputError(Fault("metric", f"{metric} needs analyses: [stability] in the study."))
    metric = metric and selector("metric", metric).choice(metrics_for(result, kind), "metric")
    limits.check("plot_runs", result["status"].size, "selection")
    if kind == "map":
        return parameter_map(result, metric, width)
    if kind != "trajectory":
        return curves(result, metric, width, against_cost=kind == "work-precision")
    # Of several, the first problem at the coarsest step, with the scheme that does best there.
    axis = step_dimension(result.dims)
    result = result.isel({"problem": [0], axis: [0]})
    order = Ranking(result).order
    run = single_run(result.isel(scheme=order[:1] if len(order) else [0]))
    return trajectory_chart(
        run, bounded_trace(run, limits), f"{axis} = {result[axis].item():g}", width
    )


def as_json(spec: Spec) -> str:
    text = json.dumps(spec, default=jsonable, separators=(",", ":"))
    # Walking a large map takes long, so only where there may be something to replace.
    return json.dumps(jsonable(spec)) if "NaN" in text or "Infinity" in text else text


def render(spec: Spec, file_format: str) -> bytes:
    return convert(as_json(spec), file_format)
