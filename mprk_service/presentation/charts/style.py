"""What all charts share. Users' text goes only into data and titles, never into expressions."""

import textwrap
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from mprk_service.arithmetic.doubles import Array

Spec: TypeAlias = dict[str, Any]

# Okabe and Ito's colours, which colour-blind readers can tell apart; shapes help in grey print.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999933")
SHAPES = (
    *("circle", "square", "triangle-up", "diamond"),
    *("triangle-down", "cross", "triangle-right", "triangle-left"),
)
PAPER_MEMBERS: dict[str, list[tuple[float, ...]]] = {
    "MPRK43I": [(1, 0.5), (0.5, 0.75)],
    "MPRK43II": [(0.5,)],
}
PAPER_MEMBERS |= {f"{name}ncs": members for name, members in PAPER_MEMBERS.items()}
NARROW = 600
"""In fewer pixels, a legend stands below its plot."""
_PANEL_WIDTH = 280
_LEAST_PLAIN, _LARGEST_PLAIN = 1e-3, 1e5
"""Beyond these, a tick label is shorter with an exponent."""


def chart(content: Spec, title: str, notes: Sequence[str], width: int) -> Spec:
    """A whole Vega-Lite definition, with the notes as its subtitle."""
    config = {
        "font": "Helvetica, Arial, sans-serif",
        "axis": {
            "labelFontSize": 11,
            "titleFontSize": 12,
            "titleFontWeight": "normal",
            "gridColor": "#ececec",
        },
        "legend": {
            "labelFontSize": 11,
            "titleFontSize": 12,
            "titleFontWeight": "normal",
            "labelLimit": min(420, width - 100),
            "layout": {"bottom": {"direction": "vertical"}},
        },
        "title": {
            "anchor": "start",
            "fontSize": 14,
            "subtitleFontSize": 12,
            "subtitleColor": "#555",
            "offset": 10,
        },
        # A description for each of 40,000 cells would make a map slow, and help nobody.
        "rect": {"aria": False},
    }
    return {
        "$schema": "https://vega.github.io/schema/vega-lite/v6.json",
        "title": {"text": title, "subtitle": wrapped(notes, width), "limit": width - 10},
        "background": "white",
        "config": config,
        **content,
    }


def wrapped(notes: Sequence[str], width: int) -> list[str]:
    """The notes as lines that fit into `width` pixels."""
    return [line for note in notes for line in textwrap.wrap(note, min(110, width * 2 // 13))]


def layer(rows: list[Spec], mark: Spec, encoding: Spec | None = None) -> Spec:
    return {"data": {"values": rows}, "mark": mark, "encoding": encoding or {}}


def panel_size(width: int, count: int) -> Spec:
    """The size of each of `count` panels in a chart of `width` pixels."""
    height = 150 if width < NARROW and count > 1 else 220  # they stand in one column
    return {"width": min(480 if count == 1 else _PANEL_WIDTH, width - 80), "height": height}


def panels(content: list[Spec], width: int) -> Spec:
    """The panels side by side as far as they fit, with one legend."""
    columns = max(1, min(width // (_PANEL_WIDTH + 80), 2 if len(content) == 4 else 3))
    shared = {"scale": {"color": "shared", "shape": "shared"}}
    return {"concat": content, "columns": columns, "resolve": shared}


def position(field: str, title: str, values: Array, *, log: bool, signed: bool = False) -> Spec:
    """An x or y channel that just holds the values; if `signed`, those up to zero too."""
    if log and signed and (values <= 0).any():
        return _around_zero(position(field, title, values, log=False), values)
    finite = values[np.isfinite(values) & ((values > 0) | (not log))]
    low, high = (float(finite.min()), float(finite.max())) if finite.size else (1.0, 1.0)
    if low == high:
        low, high = (low / 2, high * 2) if log else (low - 0.05, high + 0.05)
    axis: Spec = {"format": ".6~g", "tickCount": 7, "labelOverlap": True, "labelSeparation": 6}
    if log and high > 30 * low:
        first, last = int(np.ceil(np.log10(low))), int(np.floor(np.log10(high)))
        decades = range(first, last + 1, 1 + (last - first) // 8)
        axis |= {"values": [float(f"1e{k}") for k in decades]}
    if high > _LARGEST_PLAIN or high < _LEAST_PLAIN or (log and low < _LEAST_PLAIN):
        axis["format"] = "~e"
    scale: Spec = {"type": "log"} if log else {"type": "linear", "zero": False}
    scale |= {"domain": [low, high], "nice": False}
    return {"field": field, "type": "quantitative", "title": title, "scale": scale, "axis": axis}


def _around_zero(channel: Spec, values: Array) -> Spec:
    """Logarithmic on both sides of zero, and linear close to it."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    if not sizes.size:
        return channel
    last = int(np.floor(np.log10(sizes.max())))
    stride = 1 + min(last - int(np.floor(np.log10(sizes.min()))), 19) // 4
    decades = [float(f"1e{last - stride * k}") for k in range(4)]
    decades = [d for d in decades if d >= sizes.min() / 10]
    low, high = channel["scale"]["domain"]
    domain = [min(low, -decades[-1] / 5), max(high, decades[-1])]
    ticks = sorted(v for v in (0, *decades, *(-d for d in decades)) if domain[0] <= v <= domain[1])
    channel["scale"] = {"type": "symlog", "constant": decades[-1] / 10**stride, "domain": domain}
    channel["axis"] |= {"values": ticks, "tickCount": 99, "format": "~e", "labelOverlap": False}
    channel["axis"]["labelExpr"] = "datum.value ? datum.label : '0'"
    return channel


def series(field: str, names: Sequence[str], width: int) -> Spec:
    """Colour and shape for up to eight named series, in one legend."""
    legend = {"title": None, "orient": "bottom", "direction": "horizontal", "symbolOpacity": 1}
    longest = max(map(len, names), default=0)
    legend["columns"] = max(1, (min(width, 700) - 80) // (6 * longest + 35))
    return {
        channel: {
            "field": field,
            "type": "nominal",
            "scale": {"domain": list(names), "range": list(choices)},
            "legend": legend,
        }
        for channel, choices in (("color", COLOURS), ("shape", SHAPES))
    }


def tooltip(*fields: str) -> list[Spec]:
    return [{"field": field, "type": "nominal"} for field in fields]


def rounded(value: float) -> float:
    """To seven digits, which no plot can tell from more, and which keeps the JSON small."""
    return float(f"{value:.7g}")
