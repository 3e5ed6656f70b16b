"""Draw a metric over a family's parameters: a map over two, or a line over one."""

import math
from collections import Counter

import numpy as np
import xarray as xr

from mprk_service.arithmetic.doubles import Indices
from mprk_service.errors import Fault, InputError
from mprk_service.presentation.charts.geometry import grid_cells, outline
from mprk_service.presentation.charts.style import (
    COLOURS,
    NARROW,
    PAPER_MEMBERS,
    Spec,
    chart,
    layer,
    position,
    rounded,
    tooltip,
)
from mprk_service.presentation.charts.surface import ERROR_RATIO, Surface
from mprk_service.ranking.measures import ranked_error
from mprk_service.results.arrays import LABELS_AT_ONCE, labels_at
from mprk_service.results.netcdf import slabs
from mprk_service.results.selection import families_of, family_positions, take_schemes
from mprk_service.results.variables import (
    is_output,
    step_dimension,
)

_SYMBOLS = {"alpha": "α", "beta": "β", "gamma": "γ"}
_PUBLISHED = "Kopecz and Meister"
_RING = {"type": "point", "size": 380, "opacity": 1, "clip": True}
_RULE = {"type": "rule"}
_FEWEST_MEMBERS = 3
_MOST_UNTRIMMED = 500
"""Of so few members, the worst are no outliers, and the scale covers them all."""
_FLAT = 1e-6
"""Values that differ relatively by less would give a scale whose labels are all the same."""
_NEEDS = (
    "A map needs a grid over a family's parameters. Add one to the study's schemes, such as "
    "{family: MPRK43I, alpha: {linspace: [0.5, 2, 31]}, beta: {linspace: [0.25, 0.75, 26]}}."
)
_STAR = "M0,-1L.24,-.33L.95,-.31L.38,.12L.59,.81L0,.4L-.59,.81L-.38,.12L-.95,-.31L-.24,-.33Z"


def mappable_families(result: xr.Dataset, fewest: int = _FEWEST_MEMBERS) -> list[str]:
    """The families with parameters and enough members; the one with most members first."""
    families, counts = result["family"].variable, Counter[str]()
    for region in slabs(families.shape, LABELS_AT_ONCE):
        counts.update(families[region].values.tolist())
    known = families_of(result)
    enough = (name for name, count in counts.most_common() if count >= fewest and name in known)
    return [name for name in enough if known[name].parameters]


def parameter_map(result: xr.Dataset, metric: str | None, width: int) -> Spec:
    """The map of the largest family, in about `width` pixels. The default metric is an error."""
    families = mappable_families(result)
    if not families and not mappable_families(result, fewest=1):
        raise InputError(Fault("family", _NEEDS))
    if not families:
        nothing = layer([], {"type": "point"}) | {"width": 1, "height": 1, "view": {"stroke": None}}
        return chart(nothing, "No map", [f"There are too few members. {_NEEDS}"], width)
    result, axis = (
        take_schemes(result, family_positions(result, families[0])),
        step_dimension(result.dims),
    )
    one_case = result.sizes["problem"] == result.sizes[axis] == 1
    family = families_of(result)[families[0]]
    surface = Surface.of(
        result, family, metric or (ranked_error(result) if one_case else ERROR_RATIO)
    )
    notes = [surface.description[0].upper() + surface.description[1:]]
    if surface.metric == ERROR_RATIO or "problem" in result[surface.metric].dims:
        notes.append(_cases(result, axis))
    if surface.hidden:
        which = "first" if is_output(surface.metric) else "best"
        notes.append(f"Each point shows its {which} member over {', '.join(surface.hidden)}.")
    values = surface.values[surface.feasible]
    if np.isinf(values).any():
        notes.append("Infinite values are drawn at the end of the scale.")
    if len(surface.points) == 2 and np.isnan(values).any():
        notes.append("Grey: no value, or a run failed.")
    draw = _plane if len(surface.points) == 2 else _line
    size = {"width": min(520, width - (80 if width < NARROW else 220)), "height": 360}
    content: Spec = draw(result, surface, width) | size | {"datasets": {"chosen": []}}
    content["usermeta"] = {"family": surface.family.name}
    return chart(
        content, f"{surface.family.name}: {surface.metric.replace('_', ' ')}", notes, width
    )


def _cases(result: xr.Dataset, axis: str) -> str:
    count, steps = result.sizes["problem"], result[axis].values
    problems = ", ".join(labels_at(result["problem"], np.arange(count))) if count <= 3 else ""
    sizes = f"{steps[0]:g}" if len(steps) == 1 else f"{steps[0]:g} to {steps[-1]:g}"
    return f"{problems if 0 < len(problems) < 60 else f'{count:,} problems'}; {axis} = {sizes}"


def _rows(
    result: xr.Dataset, surface: Surface, at: Indices, scale: tuple[float, float]
) -> list[Spec]:
    """`shown` is the value as far as the scale reaches; the tooltip has the true one."""
    columns = (
        labels_at(result["scheme"], at),
        surface.values[at].tolist(),
        surface.points[:, at].T.tolist(),
    )
    low, high = scale
    return [
        {"scheme": label, surface.metric: f"{value:.5g}", "x": point[0], "y": point[-1]}
        | {"shown": None if math.isnan(value) else rounded(min(max(value, low), high))}
        for label, value, point in zip(*columns, strict=True)
    ]


def _range(surface: Surface, trimmed: float) -> tuple[float, float]:
    """The scale's ends. A few very bad members must not flatten the differences among the rest."""
    values = surface.values[surface.feasible & np.isfinite(surface.values)]
    values = values[values > 0] if surface.wants_log else values
    if not values.size:
        return 1.0, 2.0
    cut = trimmed if values.size > _MOST_UNTRIMMED else 0
    low, high = np.quantile(values, [cut, 1] if surface.larger_is_better else [0, 1 - cut]).tolist()
    margin = 0.01 * (abs(high) or 1) if high - low <= _FLAT * abs(high) else 0
    return low - margin, high + margin


def _plane(result: xr.Dataset, surface: Surface, width: int) -> Spec:
    scale = _range(surface, trimmed=0.01)
    # Members that share a point would leave no room for each other's cells.
    at = np.flatnonzero(surface.feasible | (not surface.hidden))
    cells, edges, loose = grid_cells(surface.points[:, at])
    cells, loose = at[cells], at[loose]
    cells, edges = cells[surface.feasible[cells]], edges[:, surface.feasible[cells]]
    rows = _rows(result, surface, cells, scale)
    for row, (x, x2, y, y2) in zip(rows, edges.T.tolist(), strict=True):
        row.update(x=x, x2=x2, y=y, y2=y2)
    loose = loose[surface.feasible[loose]][:5000]
    x, y = (np.append(edges[i : i + 2], surface.points[i // 2, loose]) for i in (0, 2))
    names = [_SYMBOLS.get(name, name) for name in surface.names]
    axes = {"x": position("x", names[0], x, log=False), "y": position("y", names[1], y, log=False)}
    for channel in axes.values():
        channel["scale"]["padding"] = 10
        channel["axis"]["grid"] = False
    colours = {"type": "log" if surface.wants_log else "linear", "domain": scale, "nice": False}
    colours |= {"scheme": "viridis", "reverse": not surface.larger_is_better}
    legend = {
        "type": "gradient",
        "format": ".4~g",
        "orient": "bottom" if width < NARROW else "right",
        "gradientLength": 200,
    }
    title = surface.metric.replace("_", " ")
    fill = {
        "field": "shown",
        "type": "quantitative",
        "title": title,
        "scale": colours,
        "legend": legend,
    }
    tips = tooltip("scheme", surface.metric)
    corners = {"x2": {"field": "x2"}, "y2": {"field": "y2"}, "tooltip": tips}
    edge = outline(surface.family, axes["x"]["scale"]["domain"], surface.points[0].min())
    # Cells overlap a little, since smoothing leaves hairline gaps between those that only touch.
    cell = {"type": "rect", "x2Offset": 0.6, "y2Offset": -0.6}
    layers = [
        layer([r for r in rows if r["shown"] is None], cell | {"fill": "#bbbbbb"}, corners),
        layer([r for r in rows if r["shown"] is not None], cell, corners | {"fill": fill}),
        layer(
            [{"x": x, "y": y, "i": i} for i, (x, y) in enumerate(edge)],
            {"type": "line", "color": "black", "strokeWidth": 1, "clip": True},
            {"order": {"field": "i"}},
        ),
        layer(
            _rows(result, surface, loose, scale),
            {"type": "point", "size": 70, "stroke": "#333", "strokeWidth": 0.6, "opacity": 1},
            {"fill": fill, "tooltip": tips},
        ),
        _marks(result, surface, scale, width),
    ]
    return {
        "encoding": axes,
        "layer": [*(each for each in layers if each["data"]["values"]), _chosen(_RING)],
    }


def _line(result: xr.Dataset, surface: Surface, width: int) -> Spec:
    scale = _range(surface, trimmed=0)
    at = np.flatnonzero(surface.feasible)
    at = at[np.argsort(surface.points[0, at])][:: 1 + len(at) // 2000]
    name = surface.names[0]
    axes = {
        "x": position("x", _SYMBOLS.get(name, name), surface.points[0, at], log=False),
        "y": position(
            "shown", surface.metric.replace("_", " "), np.array(scale), log=surface.wants_log
        ),
    }
    for channel in axes.values():
        channel["scale"]["padding"] = 12
    rows = _rows(result, surface, at, scale)
    dots = {
        "type": "circle",
        "color": COLOURS[0],
        "size": 50,
        "opacity": 1.0 if len(at) <= 60 else 0.0,
    }
    layers = [
        layer(rows, {"type": "line", "color": COLOURS[0]}, {}),
        layer(rows, dots, {"tooltip": tooltip("scheme", surface.metric)}),
        _marks(result, surface, scale, width),
    ]
    return {"encoding": axes, "layer": [*layers, _chosen(_RULE) | {"encoding": {"y": None}}]}


def _chosen(mark: Spec) -> Spec:
    """An empty layer, which the page fills with the members that were clicked."""
    return {"data": {"name": "chosen"}, "mark": mark | {"stroke": "#e6002d", "strokeWidth": 2.5}}


def _marks(result: xr.Dataset, surface: Surface, scale: tuple[float, float], width: int) -> Spec:
    """The layer that marks the best member, and those of the paper."""
    rows, shapes, order = [], {}, np.argsort(surface.points[0])
    for member in PAPER_MEMBERS.get(surface.family.name, []):
        row: Spec = {"x": member[0], "y": member[-1], "mark": _PUBLISHED}
        spanned = zip(surface.points, member, strict=True)
        if all(values.min() <= value <= values.max() for values, value in spanned):
            height = np.interp(member[0], surface.points[0, order], surface.values[order])
            exact = np.flatnonzero(np.equal(surface.points.T, member).all(axis=1))
            row["shown"] = np.clip(height, *scale)
            rows.append(row | (_rows(result, surface, exact, scale) or [{}])[0])
            shapes[_PUBLISHED] = "diamond"
    if (best := surface.best) is not None:
        name = f"best: ({', '.join(f'{value:.4g}' for value in surface.points[:, best])})"
        rows.append(_rows(result, surface, np.array([best]), scale)[0] | {"mark": name})
        shapes[name] = _STAR
    legend = {
        "title": None,
        "orient": "bottom" if width < NARROW else "right",
        "symbolFillColor": "white",
    }
    shape = {
        "field": "mark",
        "scale": {"domain": list(shapes), "range": list(shapes.values())},
        "legend": legend,
    }
    mark = {
        "type": "point",
        "size": 220,
        "fill": "white",
        "stroke": "black",
        "strokeWidth": 1.2,
        "opacity": 1,
    }
    return layer(rows, mark, {"shape": shape, "tooltip": tooltip("mark", "scheme", surface.metric)})
