"""Draw a metric against the step size (convergence) or against the cost (work-precision)."""

import warnings
from dataclasses import dataclass

import numpy as np
import xarray as xr

from mprk_service.arithmetic.doubles import Array, Flags, Indices
from mprk_service.integration.status import Status
from mprk_service.presentation.charts.guides import LABEL_STRIP, guide_layers, slopes
from mprk_service.presentation.charts.style import (
    COLOURS,
    PAPER_MEMBERS,
    Spec,
    chart,
    layer,
    panel_size,
    panels,
    position,
    rounded,
    series,
    tooltip,
    wrapped,
)
from mprk_service.ranking.highlights import best_of_families, named
from mprk_service.ranking.measures import run_cost
from mprk_service.ranking.ranking import Ranking
from mprk_service.results.arrays import labels_at, run_values
from mprk_service.results.selection import scheme_positions, selector
from mprk_service.results.sweeps import sweeps
from mprk_service.results.variables import (
    ERRORS,
    LARGER_IS_BETTER,
    LONG_NAMES,
    is_output,
)

_MOST_PANELS = 12


def curves(result: xr.Dataset, metric: str | None, width: int, *, against_cost: bool) -> Spec:
    """A panel for each problem, in about `width` pixels. The default metric is the error."""
    ranking, notes = Ranking(result), []
    axis, by_fineness = ranking.cases.axis, ranking.cases.coarse_to_fine()
    metric, drawn = metric or ranking.cases.metric, schemes_to_draw(ranking)
    y = run_values(result, metric)[..., by_fineness]
    y = np.where(np.isfinite(y) & ((y > 0) | (metric not in ERRORS)), y, np.nan)
    steps = result[axis].values[by_fineness]
    x, x_title = np.broadcast_to(steps, y.shape), LONG_NAMES[axis]
    if against_cost and ranking.cases.counts_operations:
        x, x_title = run_values(result, "operations")[..., by_fineness], "arithmetic operations"
    elif against_cost:
        x, x_title = run_cost(result)[..., by_fineness], "rate evaluations + linear solves"
    status = run_values(result, "status")[:, drawn]
    names = labels_at(result["scheme"], drawn)
    drawing = _Drawing(
        *(axis, metric, x_title, width, steps, names, run_values(result, "order")[0, drawn, 0]),
        result=result,
        x=x[:, drawn],
        y=y[:, drawn],
        failed=np.asarray(~np.isin(status, (Status.OK, Status.NOT_RUN)).all(axis=(1, 2))),
        others=y if len(drawn) < len(ranking.order) and not against_cost else None,
        against_cost=against_cost,
    )
    if len(drawn) < len(ranking.order):
        notes += [f"Of {len(ranking.order):,} schemes: the best of each family, then named ones."]
        notes += [] if against_cost else ["The grey band spans them all."]
    groups = drawing.groups()
    if any(len(group) > 1 for group in groups):
        notes.append("Of several variants, a line is the median and a coloured band spans all.")
    if len(groups) > _MOST_PANELS:
        notes.append(f"The {_MOST_PANELS} hardest of {len(groups):,} problems.")
        groups = sorted(groups, key=lambda g: -drawing.badness(g).max())[:_MOST_PANELS]
    content = panels([drawing.panel(group, len(groups)) for group in groups], width)
    return chart(content, "Work and precision" if against_cost else "Convergence", notes, width)


def schemes_to_draw(ranking: Ranking) -> Indices:
    """The positions of as many schemes as there are colours.

    Of more, it takes the best of each family, then those that the study names, then the paper's.
    """
    if len(ranking.order) <= len(COLOURS):
        return np.sort(ranking.order)
    chosen = [*best_of_families(ranking), *named(ranking)[: len(COLOURS)]]
    for family, members in PAPER_MEMBERS.items():
        for member in members:
            label = selector("scheme", f"{family}({', '.join(map(str, member))})")
            chosen += list(scheme_positions(ranking.result, label))
    return np.array(list(dict.fromkeys(chosen))[: len(COLOURS)])


@dataclass(frozen=True)
class _Drawing:
    axis: str
    metric: str
    x_title: str
    width: int
    steps: Array
    """From coarse to fine."""
    schemes: list[str]
    orders: Indices
    result: xr.Dataset
    x: Array
    y: Array
    """(problem, drawn scheme, step)"""
    failed: Flags
    others: Array | None
    """As `y`, for all schemes."""
    against_cost: bool

    def groups(self) -> list[Indices]:
        """The problems of each panel. If there are too many, a problem's variants share one."""
        if len(self.y) > _MOST_PANELS:
            groups = [sweep.positions for sweep in sweeps(self.result)]
        else:
            groups = list(np.arange(len(self.y))[:, None])
        having = [group for group in groups if not np.isnan(self.y[group]).all()]
        return having if having and self.is_output else groups

    @property
    def is_output(self) -> bool:
        return is_output(self.metric)

    def badness(self, group: Indices) -> Array:
        """Each problem's worst value at the finest step; infinite if a run fails."""
        finest = self.y[group, :, -1] * (-1 if self.metric in LARGER_IS_BETTER else 1)
        worst = np.fmax.reduce(finest, axis=1, initial=-np.inf)
        return np.where(self.failed[group], np.inf, worst)

    def panel(self, group: Indices, count: int) -> Spec:
        metric, size = self.metric, panel_size(self.width, count)
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # all NaN
            y = np.nanmedian(self.y[group], axis=0)
            x = np.nanmedian(np.where(np.isnan(self.y[group]), np.nan, self.x[group]), axis=0)
        low, high = np.fmin.reduce(self.y[group]), np.fmax.reduce(self.y[group])
        worst = group[self.badness(group).argmax()]
        (label,) = labels_at(self.result["problem"], worst[None])
        rows = [
            {"problem": label, "scheme": self.schemes[s], self.axis: self.steps[k]}
            | {"x": x[s, k], metric: rounded(y[s, k]), "low": low[s, k], "high": high[s, k]}
            for s, k in np.argwhere(np.isfinite(y))
        ]
        channels = series("scheme", self.schemes, self.width)
        colour, extent, layers = {"color": channels["color"]}, np.append(low, high), []
        span = {"y": {"field": "low"}, "y2": {"field": "high"}}
        if self.others is not None:
            ends = [how.reduce(self.others[group], axis=(0, 1)) for how in (np.fmin, np.fmax)]
            band = [
                {"x": step, "low": least, "high": most}
                for step, least, most in zip(self.steps, *ends, strict=True)
                if np.isfinite(least)
            ]
            layers.append(layer(band, {"type": "area", "color": "#ddd", "opacity": 0.7}, span))
            extent = np.ravel(ends)
        if len(group) > 1:
            layers.append(layer(rows, {"type": "area", "opacity": 0.15}, span | colour))
        guides = {}
        if not self.against_cost and self.axis != "rtol" and metric in ERRORS:
            guides = slopes(self.steps, y, self.orders, -1 if self.axis == "steps" else 1)
            extent = np.append(extent, [ends[1, 1] for ends in guides.values()])
        axes = {
            "x": self._x_axis(x, size["width"], LABEL_STRIP if guides else 0),
            "y": self._y_axis(extent),
        }
        if guides:
            layers += guide_layers(guides, metric, axes["y"]["scale"]["domain"], size["height"])
        if (extent < 0).any() and not self.is_output:
            layers.append(layer([{metric: 0}], {"type": "rule", "color": "#555"}, {"x": None}))
        points = {"type": "point", "filled": True, "size": 45, "opacity": 1}
        layers += [
            layer(rows, {"type": "line", "strokeWidth": 1.4}, colour),
            layer(rows, points, channels | {"tooltip": tooltip("scheme", self.axis, metric)}),
        ]
        title = self._title(group, worst, label, size["width"], empty=not rows)
        return {"title": title, **size, "encoding": axes, "layer": layers}

    def _title(self, group: Indices, worst: int, text: str, width: int, *, empty: bool) -> Spec:
        notes = ["No value to draw."] if empty else []
        if len(group) > 1:
            cause = ", where a run fails" if self.failed[worst] else ""
            notes.append(f"{'Largest' if self.is_output and not cause else 'Worst'}: {text}{cause}")
            text = f"{text.rpartition('(')[0]}: {len(group):,} variants"
        title = {"text": text, "fontSize": 12, "limit": width + 60}
        return title | ({"subtitle": wrapped(notes, width + 80)} if notes else {})

    def _x_axis(self, x: Array, pixels: int, strip: int) -> Spec:
        channel = position("x", self.x_title, x if self.against_cost else self.steps, log=True)
        low, high = np.log(channel["scale"]["domain"])
        margins = np.array([-12, 12 + strip] if self.axis == "steps" else [-12 - strip, 12])
        ends = np.array([low, high]) + margins * (high - low) / (pixels - 24 - strip)
        channel["scale"]["domain"] = np.exp(ends).tolist()
        if not self.against_cost:
            ticks = np.sort(self.steps)[:: 1 + len(self.steps) // 20]
            texts = [f"{v:d}" if self.axis == "steps" else f"{v:.3g}" for v in ticks.tolist()]
            crowded = len(ticks) * (6.5 * max(map(len, texts)) + 6) > pixels - strip
            channel["axis"] |= {"values": ticks.tolist(), "tickCount": 99, "labelSeparation": 2}
            channel["axis"] |= {"labelAngle": -90 if crowded else 0, "labelFlush": False}
            channel["axis"]["format"] = {"steps": "d", "dt": ".3~g", "rtol": ".2~e"}[self.axis]
        return channel

    def _y_axis(self, extent: Array) -> Spec:
        if self.is_output:
            channel = position(self.metric, self.metric.removeprefix("output_"), extent, log=False)
            channel["scale"]["padding"] = 10
            return channel
        log = self.metric != "observed_order"
        extent = np.append(extent / 2, extent * 2) if log else np.append(extent - 0.2, extent + 0.2)
        return position(self.metric, self.metric.replace("_", " "), extent, log=log, signed=True)
