"""Error against step size (convergence) and against cost (work-precision)."""

import numpy as np
import xarray as xr

from mprk_service.analysis.cases import labels_at
from mprk_service.analysis.charts.style import (
    COLOURS,
    PAPER_MEMBERS,
    Spec,
    chart,
    position,
    rounded,
    series,
    tooltip,
)
from mprk_service.analysis.columns import run_cost
from mprk_service.analysis.ranking import Ranking
from mprk_service.arithmetic.doubles import Array, Indices
from mprk_service.results.selection import scheme_positions, selector
from mprk_service.results.variables import LONG_NAMES, error_metric, step_dimension

_MOST_PANELS = 12
_PANEL = 280


def curves(result: xr.Dataset, metric: str | None, width: int, *, against_cost: bool) -> Spec:
    axis, notes = step_dimension(result.dims), []
    metric = metric or error_metric(axis)
    order = Ranking(result).order
    drawn = _schemes_to_draw(result, order)
    if len(drawn) < len(order):
        notes += [f"Of {len(order):,} schemes: the best of each family, then the paper's."]
        notes += [] if against_cost else ["The grey band spans them all."]
    if result.sizes["problem"] > _MOST_PANELS:
        notes.append(f"The first {_MOST_PANELS} of {result.sizes['problem']:,} problems.")
    names, orders = labels_at(result["scheme"], drawn), result["order"].values[drawn]
    panels = []
    for p in range(min(result.sizes["problem"], _MOST_PANELS)):
        problem = result.isel(problem=[p])
        label, steps = labels_at(problem["problem"], np.arange(1))[0], result[axis].values
        values = problem[metric].values[0]
        values = np.where(values > 0, values, np.nan)
        x = run_cost(problem)[0, drawn] if against_cost else np.tile(steps, (len(drawn), 1))
        y = values[drawn]
        rows = [
            {
                "problem": label,
                "scheme": names[s],
                axis: steps[k],
                "x": x[s, k],
                metric: rounded(y[s, k]),
            }
            for s, k in np.argwhere(np.isfinite(y))
        ]
        band = len(drawn) < len(order) and not against_cost
        layers = [_band(steps, values, metric)] if band else []
        if not against_cost and axis != "rtol" and metric.startswith("error"):
            layers += _slope_guides(steps, y, orders, metric, -1 if axis == "steps" else 1)
        x_title = "rate evaluations + linear solves" if against_cost else LONG_NAMES[axis]
        extent = values if band else y
        encoding = {
            "x": position("x", x_title, x[np.isfinite(y)].astype(float), log=True),
            "y": position(
                metric, metric.replace("_", " "), np.append(extent / 4, extent * 2), log=True
            ),
        }
        encoding["x"]["scale"]["padding"] = 12
        layers += _lines(rows, series("scheme", names, width), tooltip("scheme", axis, metric))
        title = {
            "text": label if rows else f"{label}: no value above 0",
            "fontSize": 12,
            "limit": _PANEL + 40,
        }
        size = {"width": min(_PANEL, width - 80), "height": 220}
        panels.append({"title": title, **size, "encoding": encoding, "layer": layers})
    columns = max(1, min(width // (_PANEL + 70), 2 if len(panels) == 4 else 3))
    shared = {"scale": {"color": "shared", "shape": "shared"}}
    title_text = "Work and precision" if against_cost else "Convergence"
    return chart(
        {"concat": panels, "columns": columns, "resolve": shared}, title_text, notes, width
    )


def _schemes_to_draw(result: xr.Dataset, order: Indices) -> Indices:
    if len(order) <= len(COLOURS):
        return np.sort(order)
    families = result["family"].values[order]
    chosen = order[np.sort(np.unique(families.astype(str), return_index=True)[1])].tolist()
    for family, members in PAPER_MEMBERS.items():
        for member in members:
            label = f"{family}({', '.join(map(str, member))})"
            chosen += scheme_positions(result, selector("scheme", label)).tolist()
    return np.array(list(dict.fromkeys(chosen))[: len(COLOURS)])


def _lines(rows: list[Spec], channels: Spec, tips: list[Spec]) -> list[Spec]:
    points = {"type": "point", "filled": True, "size": 45, "opacity": 1}
    return [
        {
            "data": {"values": rows},
            "mark": {"type": "line", "strokeWidth": 1.4},
            "encoding": {"color": channels["color"]},
        },
        {"data": {"values": rows}, "mark": points, "encoding": channels | {"tooltip": tips}},
    ]


def _band(steps: Array, values: Array, metric: str) -> Spec:
    ranges = zip(steps, np.fmin.reduce(values), np.fmax.reduce(values), strict=True)
    rows = [{"x": x, metric: low, "high": high} for x, low, high in ranges if np.isfinite(low)]
    mark = {"type": "area", "color": "#dddddd", "opacity": 0.7}
    return {"data": {"values": rows}, "mark": mark, "encoding": {"y2": {"field": "high"}}}


def _slope_guides(steps: Array, y: Array, orders: Indices, metric: str, sign: int) -> list[Spec]:
    """One for each order, just under the finest runs of the schemes that have it."""
    layers: list[Spec] = []
    for order in np.unique(orders).tolist():
        lowest = np.fmin.reduce(y[orders == order])
        known = np.flatnonzero(np.isfinite(lowest))
        if len(known) < 2:
            continue
        at = known[[max(-3, -len(known)), -1]]
        ends = steps[at]
        shape = (ends / ends[1]) ** (sign * order)
        heights = shape * (lowest[at] / shape).min() / 2.5
        line = [{"x": x, metric: height} for x, height in zip(ends, heights, strict=True)]
        middle = {"x": np.sqrt(ends[0]) * np.sqrt(ends[1]), metric: np.sqrt(heights.prod())}
        dashed = {
            "type": "line",
            "strokeDash": [4, 3],
            "color": "#555",
            "strokeWidth": 1,
            "clip": True,
        }
        text = {"type": "text", "text": f"order {order}", "color": "#555", "fontSize": 10, "dy": 6}
        text |= {"align": "right" if sign < 0 else "left", "dx": 5 * sign, "clip": True}
        layers += [
            {"data": {"values": line}, "mark": dashed},
            {"data": {"values": [middle]}, "mark": text},
        ]
    return layers
