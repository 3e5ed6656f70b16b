"""Check a request for a plot, and hand it to the module that draws that kind."""

import json
from collections.abc import Sequence

import numpy as np
import xarray as xr

from mprk_service.diagnostics.wording import number
from mprk_service.errors import Fault, InputError
from mprk_service.limits import Limits
from mprk_service.presentation.charts.bands import band_chart
from mprk_service.presentation.charts.curves import curves
from mprk_service.presentation.charts.formats import convert
from mprk_service.presentation.charts.maps import parameter_map
from mprk_service.presentation.charts.paths import trajectory_chart
from mprk_service.presentation.charts.scans import scan
from mprk_service.presentation.charts.style import Spec, wrapped
from mprk_service.presentation.charts.surface import ERROR_RATIO
from mprk_service.presentation.replay import runs_to_trace, traces
from mprk_service.ranking.measures import ranked_error
from mprk_service.references.reference import TOO_UNCERTAIN
from mprk_service.results.arrays import run_values
from mprk_service.results.merged import check_repeatable
from mprk_service.results.selection import selector
from mprk_service.results.sweeps import output_names
from mprk_service.results.tables import jsonable
from mprk_service.results.variables import (
    RUN_COSTS,
    RUN_METRICS,
    STABILITY,
    step_dimension,
    wants_reference,
)

DEFAULT_WIDTH = 1100  # pixels
KINDS = ("convergence", "work-precision", "map", "trajectory")
KINDS_OF_SWEEPS = (*KINDS, "scan")
"""The kinds for a result in which a problem's parameter is swept."""
ALL_KINDS = (*KINDS_OF_SWEEPS, "band")
"""A band needs saved states."""


def metrics_for(result: xr.Dataset, kind: str) -> list[str]:
    """The variables that this kind of plot can show of the result."""
    costs = RUN_COSTS if kind in ("map", "scan") else ()
    of_map = (*STABILITY, "order") if kind == "map" else ()
    stored = [name for name in (*RUN_METRICS, *costs, *of_map) if name in result]
    derived = [ERROR_RATIO] if kind == "map" else []
    return derived + output_names(result) + stored


def _metric(result: xr.Dataset, kind: str, asked: str | None) -> str | None:
    """The variable that was asked for; an output may go by its own name. None leaves it to the
    plot.
    """
    if asked in STABILITY and asked not in result:
        raise InputError(Fault("metric", f"{asked} needs analyses: [stability] in the study."))
    known, outputs = metrics_for(result, kind), output_names(result)
    if asked:
        exact = [name for name in (asked, f"output_{asked}") if name in known]
        return exact[0] if exact else selector("metric", asked).choice(known, "metric")
    if outputs and (kind == "scan" or not wants_reference(result)):
        return outputs[0]
    return None


def plot(
    result: xr.Dataset,
    kind: str,
    limits: Limits,
    metric: str | None = None,
    width: int = DEFAULT_WIDTH,
    *,
    species: Sequence[str] | None = None,
    scale: str | None = None,
    all_schemes: bool = False,
) -> Spec:
    """The Vega-Lite definition of a plot of a result or a selection, to fit about `width` pixels.

    The keywords are for trajectories, which show the best scheme unless `all_schemes`.
    """
    kind = selector("kind", kind).choice(ALL_KINDS, "kind of plot")
    metric = _metric(result, kind, metric)
    scale = scale and selector("scale", scale).choice(("linear", "log"), "scale")
    if kind not in ("trajectory", "band") and (species or scale):
        raise InputError(
            Fault("species" if species else "scale", "is for a trajectory or a band only.")
        )
    limits.check("plot_runs", result["status"].size, "selection")
    if kind == "trajectory":
        result = runs_to_trace(result, all_schemes=all_schemes)
        check_repeatable(result)
        axis = step_dimension(result.dims)
        step = f"{axis} = {result[axis].item():g}"
        spec = trajectory_chart(traces(result, limits), step, width, species or (), scale)
    elif kind == "band":
        spec = band_chart(result, width, species or (), scale)
    elif kind == "scan":
        spec = scan(result, metric or ranked_error(result), width)
    elif kind == "map":
        spec = parameter_map(result, metric, width)
    else:
        spec = curves(result, metric, width, against_cost=kind == "work-precision")
    worst = np.fmax.reduce(run_values(result, "reference_error"), axis=None)
    if worst > TOO_UNCERTAIN and metric not in output_names(result):
        doubt = f"Do not judge by it: a reference's own error reaches {number(worst)}."
        spec["title"]["subtitle"] += wrapped([doubt], width)
    return spec


def as_json(spec: Spec) -> str:
    text = json.dumps(spec, default=jsonable, separators=(",", ":"))
    # Walking a large map takes long, so only where there may be something to replace.
    return json.dumps(jsonable(spec)) if "NaN" in text or "Infinity" in text else text


def render(spec: Spec, file_format: str) -> bytes:
    """The plot as a file in one of `formats.FORMATS`."""
    return convert(as_json(spec), file_format)
