"""The kinds of plot, and their formats."""

import json

import xarray as xr

from mprk_service.analysis.charts.curves import curves
from mprk_service.analysis.charts.maps import parameter_map
from mprk_service.analysis.charts.paths import trajectory_chart
from mprk_service.analysis.charts.style import Spec
from mprk_service.analysis.charts.surface import ERROR_RATIO
from mprk_service.analysis.ranking import score
from mprk_service.analysis.replay import bounded_trace, single_run
from mprk_service.errors import Fault, InputError
from mprk_service.limits import Limits
from mprk_service.results.selection import selector
from mprk_service.results.tables import jsonable
from mprk_service.results.variables import RUN_COSTS, RUN_METRICS, STABILITY, step_dimension

KINDS = ("convergence", "work-precision", "map", "trajectory")
FORMATS = {
    "svg": "image/svg+xml",
    "png": "image/png",
    "pdf": "application/pdf",
    "json": "application/json",
}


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
    if kind == "map":
        return parameter_map(result, metric, width)
    if kind != "trajectory":
        return curves(result, metric, width, against_cost=kind == "work-precision")
    # Of several, the first problem at the coarsest step, with the scheme that does best there.
    axis = step_dimension(result.dims)
    result = result.isel({"problem": [0], axis: [0]})
    order = score(result).order()
    run = single_run(result.isel(scheme=order[:1] if len(order) else [0]))
    return trajectory_chart(
        run, bounded_trace(run, limits), f"{axis} = {result[axis].item():g}", width
    )


def render(spec: Spec, file_format: str) -> bytes:
    """`json` is the Vega-Lite definition itself."""
    text = json.dumps(spec, default=jsonable, separators=(",", ":"))
    if "NaN" in text or "Infinity" in text:
        text = json.dumps(jsonable(spec), separators=(",", ":"))
    if file_format == "json":
        return text.encode()
    import vl_convert

    if file_format == "svg":
        return vl_convert.vegalite_to_svg(text, allowed_base_urls=[]).encode()
    if file_format == "png":
        return vl_convert.vegalite_to_png(text, scale=2, allowed_base_urls=[])
    return vl_convert.vegalite_to_pdf(text, allowed_base_urls=[])
