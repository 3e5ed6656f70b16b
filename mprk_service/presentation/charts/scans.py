"""An output or a metric over a problem's swept parameters, at the finest step size.

Over one parameter, each scheme has a curve. Over two, each has a map. Over more, each parameter has
a panel with some variants as dots, and the median of them all as a line.
"""

import math
import warnings
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from mprk_service.arithmetic.doubles import Array, Indices
from mprk_service.diagnostics.wording import counted, listed
from mprk_service.errors import Fault, InputError
from mprk_service.presentation.charts.curves import schemes_to_draw
from mprk_service.presentation.charts.geometry import grid_cells
from mprk_service.presentation.charts.style import (
    NARROW,
    Spec,
    chart,
    layer,
    panel_size,
    panels,
    position,
    rounded,
    series,
)
from mprk_service.ranking.ranking import Ranking
from mprk_service.results.arrays import labels_at
from mprk_service.results.sweeps import Sweep, sweeps
from mprk_service.results.variables import LONG_NAMES, is_output

_NEEDS = (
    "A scan needs a problem with a swept parameter, such as k: {linspace: [0.5, 2, 31]}, "
    "and several of its variants selected."
)
_EXTREMES = (np.argmin, np.argmax)
_CORNERS = {"x2": {"field": "x2"}, "y2": {"field": "y2"}}
_MOST_PANELS = 12
_MOST_ON_A_CURVE = 2000
_MOST_DOTS = 4096
_MOST_MARKED = 40
"""More points on a curve would hide it."""
_MOST_CELLS = 2**16
_BINS = 16
_LOG_OUTPUT_RATIO = 1e3
"""A modeller expects an output on a linear axis, unless it spans more than this."""


def scan(result: xr.Dataset, metric: str, width: int) -> Spec:
    """The scan of the first swept problem that has values of the metric."""
    swept = [sweep for sweep in sweeps(result) if len(sweep.positions) > 1 and sweep.parameters]
    if not swept:
        raise InputError(Fault("problem", _NEEDS))
    ranking = Ranking(result)
    axis, schemes = ranking.cases.axis, schemes_to_draw(ranking)
    if not len(schemes):
        raise InputError(Fault("scheme", "no feasible scheme has run in this selection."))
    steps = ranking.cases.coarse_to_fine()[::-1].tolist()
    options = (_Scan(sweep, metric, schemes, axis, k, width) for sweep in swept for k in steps)
    drawing = next((option for option in options if np.isfinite(option.y).any()), None)
    if drawing is None:
        raise InputError(Fault("metric", f"{metric} has no value in this selection."))
    notes = [f"{drawing.description}; {axis} = {drawing.size:.10g}"]
    if len(schemes) < len(ranking.order):
        notes += [f"Of {len(ranking.order):,} schemes: the best of each family, then named ones."]
    if missing := int(np.isnan(drawing.y).sum()):
        notes += [f"No value in {counted(missing, 'run')}."]
    if others := [sweep.name for sweep in swept if sweep is not drawing.sweep]:
        notes += [f"Select a problem to see {listed(others[:3], len(others))}."]
    count = len(drawing.inputs)
    draw = drawing.curves if count == 1 else drawing.maps if count == 2 else drawing.scatter_panels
    content = draw(notes)
    return chart(content, f"{drawing.sweep.name}: {drawing.title}", notes, width)


@dataclass(frozen=True)
class _Scan:
    sweep: Sweep
    metric: str
    schemes: Indices
    axis: str
    step: int
    width: int

    @cached_property
    def y(self) -> Array:
        """(drawn scheme, variant). NaN for what the scale cannot show."""
        step = {self.axis: slice(self.step, self.step + 1)}
        parts = (self.sweep.read(self.metric, scheme=slice(s, s + 1), **step) for s in self.schemes)
        y = np.array([part.values.ravel() for part in parts], dtype=float)
        return np.where(np.isfinite(y), y, np.nan)

    @cached_property
    def inputs(self) -> dict[str, Array]:
        return self.sweep.inputs

    @cached_property
    def names(self) -> list[str]:
        return labels_at(self.sweep.result["scheme"], self.schemes)

    @property
    def size(self) -> float:
        return float(self.sweep.result[self.axis].values[self.step])

    @property
    def title(self) -> str:
        name = self.metric.removeprefix("output_")
        return name if name != self.metric else name.replace("_", " ")

    @property
    def description(self) -> str:
        text = str(LONG_NAMES.get(self.metric) or self.sweep.result[self.metric].long_name)
        return text[0].upper() + text[1:] if self.metric in LONG_NAMES else text

    @cached_property
    def log(self) -> bool:
        low, high = np.nanmin(self.y), np.nanmax(self.y)
        if is_output(self.metric):
            return bool(
                high > _LOG_OUTPUT_RATIO * low and _spans_decades(self.y[np.isfinite(self.y)])
            )
        return bool(low > 0 and high > 10 * low)

    def curves(self, notes: list[str]) -> Spec:
        ((name, x),) = self.inputs.items()
        at = np.argsort(x, kind="stable")
        if len(at) > _MOST_ON_A_CURVE:
            pieces = np.array_split(at, _MOST_ON_A_CURVE // 2)
            ends = [p[how(np.nan_to_num(self.y[0, p]))] for p in pieces for how in _EXTREMES]
            at = at[np.isin(at, ends)]
            notes.append(f"The highs and lows of {len(x):,} variants are drawn.")
        rows, channels = self._rows(at, {"x": x}), series("scheme", self.names, self.width)
        dots = {
            "type": "point",
            "filled": True,
            "size": 35,
            "opacity": float(len(at) <= _MOST_MARKED),
        }
        layers = [
            layer(rows, {"type": "line", "strokeWidth": 1.6}, {"color": channels["color"]}),
            layer(rows, dots, channels | {"tooltip": self._tooltip({"x": name})}),
        ]
        size = panel_size(self.width, 1) | {"height": 300}
        return {**size, "encoding": self._axes(name, self.y), "layer": layers}

    def maps(self, notes: list[str]) -> Spec:
        (x_name, x), (y_name, y) = self.inputs.items()
        logs = [_spans_decades(x), _spans_decades(y)]
        most = _MOST_CELLS // len(self.schemes)
        if any(factor.drawn for factor in self.sweep.factors):
            at, edges = self._thinned(min(most, _MOST_DOTS), notes), np.zeros((4, 0))
            cells = at[:0]
        else:
            cells, edges, at = _cells(x, y, logs, most)
            if len(cells) + len(at) < len(x):
                notes.append(f"{len(cells) + len(at):,} of {len(x):,} variants are drawn.")
        axes = {}
        for i, (channel, name, given) in enumerate([("x", x_name, x), ("y", y_name, y)]):
            extent = np.append(edges[2 * i : 2 * i + 2], given[at])
            axes[channel] = position(channel, name, extent, log=logs[i])
            axes[channel]["axis"] |= {"grid": False, "tickCount": 5}
            axes[channel]["scale"]["padding"] = 6 if len(at) else 0
        scale = {"type": "log" if self.log else "linear", "scheme": "viridis", "nice": False}
        legend = {"orient": "bottom" if self.width < NARROW else "right", "gradientLength": 200}
        fill = {"field": "value", "type": "quantitative", "title": self.title, "scale": scale}
        shown = {
            "fill": fill | {"legend": legend | {"format": ".4~g"}},
            "tooltip": self._tooltip({"p": x_name, "q": y_name}),
        }
        boxes, dots = (self._rows(some, {"p": x, "q": y}) for some in (cells, at))
        for row, corners in zip(boxes, edges.T.tolist() * len(self.schemes), strict=True):
            row.update(zip(("x", "x2", "y", "y2"), map(rounded, corners), strict=True))
        dots = [row | {"x": row["p"], "y": row["q"]} for row in dots]
        size = panel_size(self.width, len(self.schemes))
        size["height"] = max(220, size["width"] * 3 // 4)
        area = min(90, size["width"] * size["height"] / (1 + len(at)))
        # Cells overlap a little, since smoothing leaves hairline gaps between those that touch.
        kinds = [
            (boxes, {"type": "rect", "x2Offset": 0.6, "y2Offset": -0.6}, _CORNERS),
            (dots, {"type": "circle", "opacity": 1, "size": area}, {}),
        ]
        content = [
            {
                "title": {"text": name, "fontSize": 12},
                **size,
                "encoding": axes,
                "layer": [
                    layer([row for row in rows if row["scheme"] == name], mark, shown | more)
                    for rows, mark, more in kinds
                    if rows
                ],
            }
            for name in self.names
        ]
        room = self.width - 100 if self.width >= NARROW else self.width
        return panels(content, room) | {"resolve": {"scale": {"fill": "shared"}}}

    def scatter_panels(self, notes: list[str]) -> Spec:
        notes.append("A line is the median over the other parameters.")
        at, inputs = self._thinned(512 // len(self.schemes), notes), list(self.inputs.items())
        medians = {name: _medians(x, self.y) for name, x in inputs}
        if len(inputs) > _MOST_PANELS:
            notes.append(f"Of {len(inputs):,} parameters, the {_MOST_PANELS} that move it most.")
            inputs.sort(key=lambda given: -np.nan_to_num(np.ptp(medians[given[0]][1][0])))
        colour = {"color": series("scheme", self.names, self.width)["color"]}
        drawn = np.concatenate([self.y[:, at], *(y for _, y in medians.values())], axis=1)
        dots, content = {"type": "circle", "size": 12, "opacity": 0.3}, []
        for name, x in inputs[:_MOST_PANELS]:
            line = [
                {"scheme": scheme, "x": middle, "value": value}
                for scheme, heights in zip(self.names, medians[name][1], strict=True)
                for middle, value in zip(medians[name][0], heights, strict=True)
            ]
            tips = {"tooltip": self._tooltip({"x": name})}
            layers = [
                layer(self._rows(at, {"x": x}), dots, colour | tips),
                layer(line, {"type": "line", "strokeWidth": 2}, colour),
            ]
            size = panel_size(self.width, len(inputs))
            content.append({**size, "encoding": self._axes(name, drawn), "layer": layers})
        return panels(content, self.width)

    def _thinned(self, most: int, notes: list[str]) -> Indices:
        """The positions of at most `most` variants. It adds a note if some are left out."""
        count = len(self.sweep.positions)
        if count > most:
            notes.append(f"{most:,} of {count:,} variants are drawn as dots.")
        # The first Sobol points cover the box by themselves.
        if count <= most or [f.name for f in self.sweep.factors] == ["sample"]:
            return np.arange(min(count, most))
        return np.sort(np.random.default_rng(0).choice(count, most, replace=False))

    def _axes(self, name: str, drawn: Array) -> Spec:
        x = self.inputs[name]
        axes = {
            "x": position("x", name, x, log=_spans_decades(x)),
            "y": position("value", self.title, drawn.ravel(), log=self.log),
        }
        for channel in axes.values():
            channel["scale"]["padding"] = 10
        return axes

    def _rows(self, at: Indices, columns: dict[str, Array]) -> list[Spec]:
        """Scheme after scheme. The page repeats the run of a row that is clicked."""
        labels = labels_at(self.sweep.result["problem"], self.sweep.positions[at])
        shared = [
            {"problem": label, self.axis: self.size} | dict(zip(columns, point, strict=True))
            for label, *point in zip(
                labels, *(c[at].tolist() for c in columns.values()), strict=True
            )
        ]
        return [
            row | {"scheme": name, "value": None if math.isnan(value) else value}
            for name, values in zip(self.names, self.y[:, at].tolist(), strict=True)
            for row, value in zip(shared, values, strict=True)
        ]

    def _tooltip(self, parameters: dict[str, str]) -> list[Spec]:
        numbers = parameters | {"value": self.title}
        return [
            *({"field": field, "type": "nominal"} for field in ("problem", "scheme")),
            *(
                {"field": field, "type": "quantitative", "title": title, "format": ".6~g"}
                for field, title in numbers.items()
            ),
        ]


def _spans_decades(x: Array) -> bool:
    """Whether the values lie more evenly on a logarithmic axis."""
    low, middle, high = np.quantile(x, [0, 0.5, 1])
    return bool(low > 0 and high > 10 * low and middle < (np.sqrt(low * high) + high / 2) / 2.5)


def _cells(x: Array, y: Array, logs: list[bool], most: int) -> tuple[Indices, Array, Indices]:
    """As `grid_cells`, of about `most` variants at most, with edges midway on either scale."""
    axes = [np.unique(column) for column in (x, y)]
    side = max(int(most**0.5), most // min(map(len, axes)))
    on_x, on_y = (np.isin(c, a[:: -(-len(a) // side)]) for c, a in zip((x, y), axes, strict=True))
    kept = np.flatnonzero(on_x & on_y)
    points = [np.log(c[kept]) if log else c[kept] for c, log in zip((x, y), logs, strict=True)]
    cells, edges, loose = grid_cells(np.array(points))
    edges[np.repeat(logs, 2)] = np.exp(edges[np.repeat(logs, 2)])
    return kept[cells], edges, kept[loose]


def _medians(x: Array, y: Array) -> tuple[Array, Array]:
    """The medians of x and y at each value of x, or in bins with equally many variants."""
    order, (values, counts) = np.argsort(x), np.unique(x, return_counts=True)
    bins = np.array_split(order, min(_BINS, 1 + len(x) // 8))
    bins = np.split(order, np.cumsum(counts)[:-1]) if len(values) <= 4 * _BINS < len(x) else bins
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # all NaN
        heights = np.array([np.nanmedian(y[:, at], axis=1) for at in bins]).T
    return np.array([np.median(x[at]) for at in bins]), heights
