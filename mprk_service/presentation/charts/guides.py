"""The dashed slopes of a convergence plot. Their labels stand in a strip that holds no curve."""

import numpy as np

from mprk_service.arithmetic.doubles import Array, Indices
from mprk_service.presentation.charts.style import Spec, layer

LABEL_STRIP = 46  # pixels beyond the finest step
_LINE_HEIGHT = 12
_GREY = "#555"


def slopes(steps: Array, y: Array, orders: Indices, sign: int) -> dict[int, Array]:
    """For each order, the x and the y of the two ends of a line just under its finest runs.

    `steps` go from coarse to fine, and `y` is (scheme, step). `sign` is -1 if they count steps, and
    1 if they are sizes.
    """
    found = {}
    for order in np.unique(orders[orders > 0]).tolist():
        lowest = np.fmin.reduce(y[orders == order])
        known = np.flatnonzero(np.isfinite(lowest))
        if len(known) > 1 and known[-1] == len(steps) - 1:
            at = known[-3:]
            shape = (steps[at] / steps[-1]) ** (sign * order)
            heights = shape * (lowest[at] / shape).min() / 2.5
            found[order] = np.array([steps[at], heights])[:, [0, -1]]
    return found


def guide_layers(
    guides: dict[int, Array], field: str, domain: list[float], height: int
) -> list[Spec]:
    """The lines of `slopes` and their labels, on a log axis over `domain` of `height` pixels."""
    dashed = {"type": "line", "strokeDash": [4, 3], "color": _GREY, "strokeWidth": 1, "clip": True}
    low, high = np.log(domain)
    layers, place = [], -_LINE_HEIGHT / 3
    for left, (order, (x, y)) in enumerate(sorted(guides.items(), key=lambda g: g[1][1, 1])):
        wanted = height * (np.log(y[1]) - low) / (high - low)
        place = min(max(wanted, place + _LINE_HEIGHT), height - _LINE_HEIGHT * (len(guides) - left))
        label = {"x": x[1], field: np.exp(low + place / height * (high - low))}
        text = {"type": "text", "text": f"order {order}", "color": _GREY, "fontSize": 10}
        text |= {"align": "left", "dx": 7} if x[1] > x[0] else {"align": "right", "dx": -7}
        ends = [{"x": x[i], field: y[i]} for i in (0, 1)]
        layers += [layer(ends, dashed), layer([label], text)]
    return layers
