"""Draw the saved states of a sweep: for each species, the median over the variants with bands."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from mprk_service.arithmetic.doubles import Array, Flags
from mprk_service.errors import Fault, InputError
from mprk_service.presentation.charts.paths import named_species
from mprk_service.presentation.charts.style import (
    COLOURS,
    Spec,
    chart,
    layer,
    panel_size,
    panels,
    position,
    rounded,
    tooltip,
)
from mprk_service.ranking.ranking import Ranking
from mprk_service.results.arrays import label_at
from mprk_service.results.sweeps import Sweep, sweeps
from mprk_service.results.variables import step_dimension

_QUANTILES = {"5%": 0.05, "25%": 0.25, "median": 0.5, "75%": 0.75, "95%": 0.95}
_MOST_SPECIES, _MOST_TIMES = 8, 400
_MOST_VALUES = 2**24  # of one species, in memory at once
_LOG_TIME_RATIO = 1e3  # of the longest interval between saved times to the shortest


def band_chart(result: xr.Dataset, width: int, species: Sequence[str], scale: str | None) -> Spec:
    """Of the first swept problem, with the scheme that is best at the finest step size."""
    if "state" not in result.data_vars:
        raise InputError(Fault("kind", "a band needs states. Add save: {times: ...} to the study."))
    sweep = min(sweeps(result), key=lambda each: len(each.positions) == 1)
    axis = step_dimension(result.dims)
    finest = result.isel({axis: slice(-1, None)})
    span = slice(sweep.positions[0], sweep.positions[-1] + 1)
    order = Ranking(finest.isel(problem=span)).order
    best = int(order[0]) if len(order) else 0
    run = {"scheme": slice(best, best + 1), axis: slice(-1, None)}
    is_ok = sweep.read("status", **run).values.ravel() == 0
    if not is_ok.any():
        raise InputError(Fault("selection", f"no run of {sweep.name} is ok, so it has no states."))

    names = result["species"].values.tolist()
    example = result["state"].isel(run).isel(problem=sweep.positions[is_ok.argmax()])
    saved = np.flatnonzero(example.notnull().any([*run, "time"]).values)
    if not len(saved):
        raise InputError(Fault("problem", f"the study saves no states of {sweep.name}."))
    chosen = saved[named_species([names[i] for i in saved], species)] if species else saved
    drawn = chosen if species else chosen[:_MOST_SPECIES]
    size = panel_size(width, len(drawn)) | {"height": 180}
    content = [_panel(sweep, run, is_ok, int(i), names[i], scale) | size for i in drawn]

    notes = [
        f"{label_at(result['scheme'], best)} at {axis} = {finest[axis].item():g}, "
        f"over {int(is_ok.sum()):,} variants. Line: the median. Bands: the middle 50% and 90%."
    ]
    if "reference_state" in result.data_vars:
        notes.append("Dashed: the median of the references.")
    if not is_ok.all():
        notes.append(f"Left out, as their runs are not ok: {int((~is_ok).sum()):,} more.")
    if len(drawn) < len(chosen):
        notes.append(f"The first {len(drawn)} of {len(chosen):,} species.")
    about = {"usermeta": {"species": [names[i] for i in saved]}}
    return chart(panels(content, width) | about, f"States of {sweep.name}", notes, width)


def _panel(
    sweep: Sweep, run: dict[str, slice], is_ok: Flags, species: int, name: str, scale: str | None
) -> Spec:
    most_times = int(np.clip(_MOST_VALUES // len(is_ok), 2, _MOST_TIMES))
    thinned = slice(None, None, 1 + (sweep.result.sizes["time"] - 1) // most_times)

    def read(variable: str) -> Array:
        """(variants, times)"""
        values = sweep.read(variable, **run, time=thinned, species=slice(species, species + 1))
        return np.asarray(values.values.reshape(len(is_ok), -1)[is_ok])

    states = read("state")
    columns = dict(
        zip(_QUANTILES, np.quantile(states, [*_QUANTILES.values()], axis=0), strict=True)
    )
    if "reference_state" in sweep.result.data_vars:
        columns["reference"] = np.median(read("reference_state"), axis=0)
    t, in_span = sweep.result["time"].values[thinned], ~np.isnan(states[0])
    rows = [
        {"t": t[k]} | {key: rounded(x[k]) for key, x in columns.items() if np.isfinite(x[k])}
        for k in np.flatnonzero(in_span)
    ]
    extent, gaps = np.array([*columns.values()]).ravel(), np.diff(t[in_span])
    log_time = len(gaps) > 1 and t[in_span][0] > 0 and gaps[-1] > _LOG_TIME_RATIO * gaps[0]
    y = position("median", name, extent[np.isfinite(extent)], log=scale == "log", signed=True)
    area = {"type": "area", "color": COLOURS[0], "opacity": 0.2}
    layers = [
        layer(rows, area, {"y": y | {"field": low}, "y2": {"field": high}})
        for low, high in (("5%", "95%"), ("25%", "75%"))
    ]
    line = {"type": "line", "color": COLOURS[0], "strokeWidth": 2}
    layers.append(layer(rows, line, {"y": y, "tooltip": tooltip("t", *columns)}))
    if "reference" in columns:
        dashed = {"type": "line", "color": "black", "strokeWidth": 1, "strokeDash": [4, 3]}
        layers.append(layer(rows, dashed, {"y": y | {"field": "reference"}}))
    return {
        "encoding": {"x": position("t", "time", t[in_span], log=bool(log_time))},
        "layer": layers,
    }
