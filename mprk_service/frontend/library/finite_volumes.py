"""The library's large sparse problems: finite volumes on [0, 1], written out for any `cells`."""

import math
from typing import Any


def heat(cells: int) -> dict[str, Any]:
    faces = [pair for i in range(1, cells) for pair in ((i, i + 1), (i + 1, i))]
    return {
        "name": "heat",
        "description": "The heat equation on finite volumes, with no flux through the ends.",
        "parameters": {"cells": cells, "mu": 0.01},
        "species": {f"u{i}": math.cos(math.pi * x) ** 2 for i, x in _centres(cells)},
        "flows": {f"u{i} -> u{j}": f"mu * cells^2 * u{i}" for i, j in faces},
        "t_span": [0, 1],
    }


def advection(cells: int) -> dict[str, Any]:
    return {
        "name": "advection",
        "description": "A square pulse carried once round a periodic domain, by upwind volumes.",
        "parameters": {"cells": cells},
        "species": {f"u{i}": int(0.4 <= x <= 0.6) for i, x in _centres(cells)},
        "flows": {f"u{i} -> u{i % cells + 1}": f"cells * u{i}" for i in range(1, cells + 1)},
        "t_span": [0, 1],
    }


def _centres(cells: int) -> list[tuple[int, float]]:
    return [(i, (i - 0.5) / cells) for i in range(1, cells + 1)]
