"""One run's trajectory beside the reference."""

import numpy as np

from mprk_service.analysis.charts.style import (
    COLOURS,
    Spec,
    chart,
    position,
    rounded,
    series,
    tooltip,
)
from mprk_service.arithmetic.doubles import Array
from mprk_service.integration.stepping import Counted, Sized
from mprk_service.integration.trajectory import Trajectory
from mprk_service.references.reference import reference_values
from mprk_service.running.solve import SingleRun

_MOST_POINTS = 400


def trajectory_chart(run: SingleRun, path: Trajectory, step: str, width: int) -> Spec:
    problem = run.ensemble.problem
    start, end = problem.t_span
    growing = isinstance(run.stepping, Sized) and run.stepping.growth > 1 and start >= 0
    log_time = problem.log_spacing or (growing and len(path.t) > 2 and end > 1e3 * path.t[1])
    if log_time:
        times = np.geomspace(start or path.t[1], end, _MOST_POINTS + 1)
    else:
        times = Counted(_MOST_POINTS).times(problem, np.arange(_MOST_POINTS + 1))
    reference = reference_values(problem, run.ensemble.parameters, times)

    notes = [f"{step}. Points: the scheme. Lines: the reference."]
    notes = notes if reference is not None else [f"{step}. There is no reference."]
    notes += [f"The run ended early: {path.status.name.lower()}."] * bool(path.message)
    n = len(problem.species)
    species = np.unique(np.linspace(0, n - 1, min(n, len(COLOURS))).round().astype(int))
    notes += [f"{len(species)} of {n:,} species."] * (len(species) < n)
    kept = np.unique(np.linspace(0, len(path.t) - 1, _MOST_POINTS).round().astype(int))
    kept = kept[(path.t[kept] > 0) | (not log_time)]
    computed = path.y[kept][:, species]
    expected = computed if reference is None else reference[:, species]
    peaks = expected.max(axis=0, initial=0)
    peaks = peaks[peaks > 0]
    log_values = bool(
        peaks.size and peaks.max() > 300 * peaks.min() and computed.min(initial=0) >= 0
    )
    # On a log axis, values that have all but vanished sit on the floor.
    floor = 1e-8 * peaks.min() if log_values else -np.inf
    names = [problem.species[i] for i in species]

    def rows(t: Array, y: Array) -> list[Spec]:
        return [
            {"t": time, "species": name, "value": f"{value:.6g}", "y": rounded(max(value, floor))}
            for time, state in zip(t.tolist(), y.tolist(), strict=True)
            for name, value in zip(names, state, strict=True)
        ]

    channels = series("species", names, width)
    for channel in channels.values():
        channel["legend"]["columns"] = 4
    points = {
        "type": "point",
        "filled": True,
        "size": 36 if len(kept) < 100 else 14,
        "opacity": 0.9,
    }
    joined = {"type": "line", "strokeWidth": 0.7, "strokeDash": [2, 2]}
    data, colour = {"values": rows(path.t[kept], computed)}, {"color": channels["color"]}
    layers: list[Spec] = [
        {"data": data, "mark": joined, "encoding": colour},
        {
            "data": data,
            "mark": points,
            "encoding": channels | {"tooltip": tooltip("species", "t", "value")},
        },
    ]
    if reference is not None:
        line = {"type": "line", "strokeWidth": 1.5, "opacity": 0.75}
        layers.insert(
            0, {"data": {"values": rows(times, expected)}, "mark": line, "encoding": colour}
        )
    extent = np.maximum(np.append(computed, expected), floor)
    axes = {
        "x": position("t", "time", times, log=log_time),
        "y": position("y", "value", extent, log=log_values),
    }
    axes["y"]["scale"]["padding"] = 8
    content = {"encoding": axes, "layer": layers, "width": min(600, width - 80), "height": 320}
    return chart(content, f"{run.scheme} on {run.problem}", notes, width)
