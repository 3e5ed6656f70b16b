"""A plot to a journal's measure: of a given width, font size and title.

Charts are laid out in pixels with text of one size. A figure is such a chart, stretched to the
right number of pixels and then scaled as a whole.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from mprk_service.errors import Fault, InputError, shown
from mprk_service.presentation.charts.plot import DEFAULT_WIDTH, render
from mprk_service.presentation.charts.style import NARROW, Spec, wrapped

_POINTS_IN = {"pt": 1, "in": 72, "cm": 72 / 2.54, "mm": 72 / 25.4}
_LENGTH = re.compile(rf"(\d+\.?\d*|\.\d+) *({'|'.join(_POINTS_IN)})")
_TEXT_PIXELS = 11
_DEFAULT_FONT_SIZE = 9
_FONT_SIZES = 4, 40
_WIDTHS = 200, 4000
"""In pixels of the layout."""
_WIDEST = 100 * _POINTS_IN["cm"]
_NARROWEST_PANEL = 60
_PIXELS_PER_INCH = 300
_MOST_ROUNDS = 6
_SIZE = re.compile(r'width="([\d.]+)" height="([\d.]+)" viewBox="[^"]*"')


@dataclass(frozen=True)
class Measure:
    """In points of 1/72 inch. Without a width, a chart keeps its own proportions."""

    width: float | None
    font_size: float

    @classmethod
    def read(cls, width: str | None, font_size: float | None) -> "Measure | None":
        if width is None and font_size is None:
            return None
        font_size = _DEFAULT_FONT_SIZE if font_size is None else font_size
        if not _FONT_SIZES[0] <= font_size <= _FONT_SIZES[1]:
            message = "must be {} to {} points, but is {:g}.".format(*_FONT_SIZES, font_size)
            raise InputError(Fault("font-size", message))
        if width is None:
            return cls(None, font_size)
        if not (length := _LENGTH.fullmatch(width.strip().lower())):
            message = f"must be a length in cm, mm, in or pt, as in 8.5cm, but is {shown(width)}."
            raise InputError(Fault("width", message))
        points = float(length[1]) * _POINTS_IN[length[2]]
        measure = cls(points, font_size)
        if measure.pixels < _WIDTHS[0]:
            raise measure.too_narrow()
        if measure.pixels > _WIDTHS[1] or points > _WIDEST:
            raise InputError(Fault("width", f"{width} is too wide for text of {font_size:g} pt."))
        return measure

    @property
    def scale(self) -> float:
        """Points for each pixel of the layout."""
        return self.font_size / _TEXT_PIXELS

    @property
    def pixels(self) -> int:
        return int(self.width / self.scale) if self.width else DEFAULT_WIDTH

    def too_narrow(self) -> InputError:
        cause = f"is too narrow for this plot with text of {self.font_size:g} pt."
        return InputError(Fault("width", cause))


def figure(
    draw: Callable[[int], Spec], file_format: str, measure: Measure | None, title: str | None
) -> bytes:
    """`draw` gives the chart for a width in pixels. An empty `title` leaves out the heading."""
    pixels = measure.pixels if measure else DEFAULT_WIDTH
    spec = draw(pixels)
    if title is not None or measure:
        spec["title"]["text"] = wrapped([spec["title"]["text"] if title is None else title], pixels)
        if not (spec["title"]["text"] or spec["title"]["subtitle"]):
            del spec["title"]
    if measure is None:
        return render(spec, file_format)
    _set_one_font_size(spec)
    svg = _stretched(spec, measure) if measure.width else render(spec, "svg").decode()
    return render(spec, "json") if file_format == "json" else _scaled(svg, measure, file_format)


def _set_one_font_size(part: Any) -> None:
    """In place, but not within the data."""
    if isinstance(part, list):
        for item in part:
            _set_one_font_size(item)
    elif isinstance(part, dict):
        for key, item in part.items():
            if key.lower().endswith("fontsize"):
                part[key] = _TEXT_PIXELS
            elif key != "data":
                _set_one_font_size(item)


def _stretched(spec: Spec, measure: Measure) -> str:
    """The SVG, once the panels are as wide as fits. Only drawing shows what their labels take."""
    panels = spec.get("concat", [spec])
    if measure.pixels >= NARROW and spec.get("columns") == 1:  # a page has no room for one column
        spec["columns"] = 2
    columns = min(spec.get("columns", 1), len(panels))
    fitting = None
    for _ in range(_MOST_ROUNDS):
        svg = render(spec, "svg").decode()
        spare = measure.pixels - _size(svg)[0]
        fitting = svg if spare >= 0 else fitting
        if 0 <= spare < columns:
            break
        for panel in panels:
            panel["width"] = max(_NARROWEST_PANEL, panel["width"] + spare // columns)
    if fitting is None:
        raise measure.too_narrow()
    return fitting


def _size(svg: str) -> tuple[float, float]:
    found = _SIZE.search(svg)
    assert found
    return float(found[1]), float(found[2])


def _scaled(svg: str, measure: Measure, file_format: str) -> bytes:
    import vl_convert

    natural, height = _size(svg)
    width = measure.width or natural * measure.scale
    # A file's size is in points. The converters take a plain number for that.
    unit = "pt" if file_format == "svg" else ""
    size = f'width="{width:.3f}{unit}" height="{height * measure.scale:.3f}{unit}"'
    svg = _SIZE.sub(f'{size} viewBox="0 0 {width / measure.scale:.3f} {height:g}"', svg, count=1)
    if file_format == "svg":
        return svg.encode()
    if file_format == "png":
        return vl_convert.svg_to_png(svg, ppi=_PIXELS_PER_INCH)
    return vl_convert.svg_to_pdf(svg)
