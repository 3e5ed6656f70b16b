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


def chart(content: Spec, title: str, notes: Sequence[str], width: int) -> Spec:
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
            "labelLimit": 420,
        },
        "title": {"anchor": "start", "fontSize": 14, "subtitleColor": "#555", "offset": 10},
        # A description for each of 40,000 cells would make a map slow, and help nobody.
        "rect": {"aria": False},
    }
    lines = [line for note in notes for line in textwrap.wrap(note, min(100, width // 7))]
    return {
        "$schema": "https://vega.github.io/schema/vega-lite/v6.json",
        "title": {"text": title, "subtitle": lines},
        "background": "white",
        "config": config,
        **content,
    }


def position(field: str, title: str, values: Array, *, log: bool) -> Spec:
    """An x or y channel that just holds the values."""
    finite = values[np.isfinite(values) & ((values > 0) | (not log))]
    low, high = (float(finite.min()), float(finite.max())) if finite.size else (1.0, 1.0)
    if low == high:
        low, high = (low / 2, high * 2) if log else (low - 0.05, high + 0.05)
    axis: Spec = {"format": ".6~g", "tickCount": 7, "labelOverlap": True, "labelSeparation": 6}
    if log and high > 30 * low:
        first, last = int(np.ceil(np.log10(low))), int(np.floor(np.log10(high)))
        decades = range(first, last + 1, 1 + (last - first) // 8)
        axis |= {"values": [float(f"1e{k}") for k in decades]}
    if high > 1e5 or high < 1e-3 or (log and low < 1e-3):
        axis["format"] = "~e"
    scale = {
        "type": "log" if log else "linear",
        "domain": [low, high],
        "nice": False,
        "zero": False,
    }
    return {"field": field, "type": "quantitative", "title": title, "scale": scale, "axis": axis}


def series(field: str, names: Sequence[str], width: int) -> Spec:
    """Colour and shape for up to eight named series, in one legend."""
    legend = {"title": None, "orient": "bottom", "direction": "vertical", "symbolOpacity": 1}
    legend["columns"] = 1 if width < NARROW else 2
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
    return float(f"{value:.7g}")
