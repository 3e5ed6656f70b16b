"""Draw trajectories beside the reference: in one picture, or in a panel for each species."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mprk_service.arithmetic.doubles import Array, Indices
from mprk_service.errors import shown, suggest
from mprk_service.integration.status import Status
from mprk_service.integration.stepping import Counted, Sized
from mprk_service.integration.trajectory import Trajectory
from mprk_service.presentation.charts.style import (
    COLOURS,
    Spec,
    chart,
    layer,
    panel_size,
    panels,
    position,
    rounded,
    series,
    tooltip,
)
from mprk_service.results.selection import selector
from mprk_service.running.single_run import SingleRun

_MOST_POINTS = 400
_MOST_PANELS = 24
_MOST_GREY = 200
_LOG_TIME_RATIO = 1e3
"""Growing steps get a log axis if the end is this many times the first step's time."""
_LOG_PEAK_RATIO = 300
"""On a linear axis, a species whose peak is this many times smaller is about a pixel high."""
_AUTOMATIC_LOG_DEPTH = 1e-8
"""A log axis ends this far below the least peak, so that decay does not squeeze the rest."""
_REQUESTED_LOG_DEPTH = 1e-16
"""One who asks for a log axis wants to see the decay, down to round-off."""
_JOINED = {"type": "line", "strokeWidth": 0.7, "strokeDash": [2, 2]}


def trajectory_chart(
    runs: Sequence[tuple[SingleRun, Trajectory]],
    step: str,
    width: int,
    species: Sequence[str],
    scale: str | None,
) -> Spec:
    """Runs of one problem, in about `width` pixels. `step` names their step size, as in "dt = 2".

    Without `species` and `scale`, they are chosen to suit the values.
    """
    run, path = runs[0]
    problem = run.ensemble.problem
    start, end = problem.t_span
    growing = isinstance(run.stepping, Sized) and run.stepping.growth > 1 and start >= 0
    log_time = problem.log_spacing or (
        growing and len(path.t) > 2 and end > _LOG_TIME_RATIO * path.t[1]
    )
    if log_time:
        times = np.geomspace(start or path.t[1], end, _MOST_POINTS + 1)
    else:
        times = Counted(_MOST_POINTS).times(problem, np.arange(_MOST_POINTS + 1))
    reference = run.reference_at(times)
    paths = {run.scheme: path for run, path in runs}
    drawing = _Drawing(problem.species, paths, times, reference, log_time, scale, width)

    notes = [f"{step}. Points: the scheme. Lines: the reference."]
    notes = notes if reference is not None else [f"{step}. There is no reference."]
    for scheme, each in paths.items():
        if each.status != Status.OK:
            notes.append(f"{scheme} ended early: {each.status.name.lower()}.")
    chosen = (
        named_species(problem.species, species) if species else drawing.representative_species()
    )
    together = len(paths) == 1 and len(chosen) <= len(COLOURS)
    sampled = not species and len(chosen) < len(problem.species)
    if sampled:
        rest = "; the others are grey" if together else ""
        notes.append(f"{len(chosen)} of {len(problem.species):,} species, small to large{rest}.")
        if reference is not None:
            notes.append(f"{problem.species[drawing.furthest_off()]} is furthest off.")
    content = (
        drawing.one_panel(chosen, grey=sampled) if together else drawing.panel_per_species(chosen)
    )
    title = run.scheme if len(paths) == 1 else f"{len(paths)} schemes"
    about = {"usermeta": {"species": problem.species}}
    return chart(content | about, f"{title} on {run.problem}", notes, width)


def named_species(species: Sequence[str], wanted: Sequence[str]) -> Indices:
    field = selector("species", wanted)
    names = [name for text in wanted for name in text.replace(",", " ").split()]
    if unknown := [name for name in names if name not in species]:
        field.refuse(f"there is no {shown(unknown[0])}. {suggest(unknown[0], species)}")
    if not 0 < len(set(names)) <= _MOST_PANELS:
        field.refuse(f"choose 1 to {_MOST_PANELS}.")
    return np.unique([species.index(name) for name in names])


@dataclass(frozen=True)
class _Drawing:
    species: Sequence[str]
    paths: dict[str, Trajectory]
    times: Array
    reference: Array | None
    log_time: bool
    scale: str | None
    width: int

    @property
    def _expected(self) -> tuple[Array, Array]:
        path = next(iter(self.paths.values()))
        return (path.t, path.y) if self.reference is None else (self.times, self.reference)

    def furthest_off(self) -> int:
        """The species with the largest error, relative to its peak."""
        (t, y), path = self._expected, next(iter(self.paths.values()))
        expected = np.transpose([np.interp(path.t, t, column) for column in y.T])
        peaks = np.abs(y).max(axis=0)
        return int((np.abs(path.y - expected).max(axis=0) / np.where(peaks, peaks, 1)).argmax())

    def representative_species(self) -> Indices:
        """The least accurate species, and others of all sizes."""
        if len(self.species) <= len(COLOURS):
            return np.arange(len(self.species))
        by_size = np.argsort(np.abs(self._expected[1]).max(axis=0), kind="stable")
        spread = by_size[np.linspace(0, len(by_size) - 1, len(COLOURS) - 1).round().astype(int)]
        return np.union1d(spread, [self.furthest_off()])

    def one_panel(self, chosen: Indices, *, grey: bool) -> Spec:
        (t, y), step = self._expected, 1 + len(self.species) // _MOST_GREY
        others = np.arange(0, len(self.species) if grey else 0, step)
        axes, floor = self._axes(np.union1d(chosen, others), "value")
        channels = series("species", [self.species[i] for i in chosen], self.width)
        thinned = slice(None, None, 1 + len(t) // 100)
        faint = {"type": "line", "color": "#ccc", "strokeWidth": 0.6}
        each = {"detail": {"field": "species"}, "tooltip": tooltip("species")}
        layers = (
            [layer(self._rows(t[thinned], y[thinned], others, floor), faint, each)] if grey else []
        )
        if self.reference is not None:
            line = {"type": "line", "strokeWidth": 1.5, "opacity": 0.75}
            colour = {"color": channels["color"]}
            layers.append(layer(self._rows(t, y, chosen, floor), line, colour))
        layers += self._computed(chosen, floor, channels)
        return {
            "encoding": axes,
            "layer": layers,
            "width": min(600, self.width - 80),
            "height": 320,
        }

    def panel_per_species(self, chosen: Indices) -> Spec:
        channels, drawn = series("run", list(self.paths), self.width), []
        size = panel_size(self.width, len(chosen)) | {"height": 160}
        for one in chosen[:, None]:
            axes, floor = self._axes(one, self.species[one[0]])
            line = {"type": "line", "color": "#777", "strokeWidth": 1.5}
            layers = self._computed(one, floor, channels)
            if self.reference is not None:
                layers.insert(0, layer(self._rows(*self._expected, one, floor), line))
            drawn.append({"encoding": axes, "layer": layers, **size})
        return panels(drawn, self.width)

    def _computed(self, chosen: Indices, floor: float, channels: Spec) -> list[Spec]:
        rows = []
        for scheme, path in self.paths.items():
            y = path.y[:, chosen]
            even = np.linspace(0, len(y) - 1, _MOST_POINTS).round().astype(int)
            kept = np.union1d(even, [y.argmin(axis=0), y.argmax(axis=0)])  # no spike is lost
            rows += [
                r | {"run": scheme} for r in self._rows(path.t[kept], path.y[kept], chosen, floor)
            ]
        few = max(len(path.t) for path in self.paths.values()) < 100
        points = {"type": "point", "filled": True, "size": 36 if few else 14, "opacity": 0.9}
        tips = {"tooltip": tooltip("run", "species", "t", "value")}
        return [
            layer(rows, _JOINED, {"color": channels["color"]}),
            layer(rows, points, channels | tips),
        ]

    def _rows(self, t: Array, y: Array, chosen: Indices, floor: float) -> list[Spec]:
        return [
            {"t": time, "species": self.species[i], "value": f"{value:.6g}"}
            | {"y": rounded(max(value, floor))}
            for time, state in zip(t.tolist(), y[:, chosen].tolist(), strict=True)
            if time > 0 or not self.log_time
            for i, value in zip(chosen.tolist(), state, strict=True)
        ]

    def _axes(self, chosen: Indices, title: str) -> tuple[Spec, float]:
        """The axes, and the floor on which values that have all but vanished sit on a log axis."""
        expected = self._expected[1][:, chosen]
        computed = np.concatenate([path.y[:, chosen] for path in self.paths.values()])
        peaks = expected.max(axis=0, initial=0)
        peaks, negative = peaks[peaks > 0], min(computed.min(), expected.min()) < 0
        spread = bool(peaks.size and peaks.max() > _LOG_PEAK_RATIO * peaks.min() and not negative)
        log = self.scale == "log" if self.scale else spread
        extent, floor = np.append(computed, expected), -np.inf
        if log and not negative and peaks.size:
            depth = _REQUESTED_LOG_DEPTH if self.scale else _AUTOMATIC_LOG_DEPTH
            floor = max(depth * peaks.min(), extent[extent > 0].min() / 2)
        axes = {
            "x": position("t", "time", self.times, log=self.log_time),
            "y": position("y", title, np.maximum(extent, floor), log=log, signed=True),
        }
        axes["y"]["scale"]["padding"] = 8
        return axes, floor
