"""Modified Patankar linear multistep schemes, of orders 2 to 6.

Each level is one stage, whose denominator is the level of one order less. Level 1 is MPE. All use
the rates of earlier steps, so a step evaluates them once.
"""

from collections.abc import Sequence

import numpy as np

from mprk_service.arithmetic.vector import Vector
from mprk_service.schemes.families.mpdec import MPDEC
from mprk_service.schemes.family import Family, Multistep, Past, Step
from mprk_service.schemes.linear.stage import System, weighted_sum

# The weights of the states and of their rates, by how many steps back they lie.
_LEVELS: tuple[tuple[dict[int, float], dict[int, float]], ...] = (
    ({0: 1}, {0: 1}),
    ({1: 1}, {0: 2}),
    ({0: 1 / 4, 2: 3 / 4}, {0: 35 / 18, 1: 1 / 3, 3: 2 / 9}),
    ({4: 1}, {0: 225 / 96, 2: 50 / 96, 3: 200 / 96, 4: 5 / 96}),
    ({6: 1}, {0: 12 / 5, 2: 197 / 720, 3: 701 / 360, 4: 43 / 30, 5: 107 / 360, 6: 467 / 720}),
    ({9: 1}, {0: 11125 / 4536, 3: 50 / 27, 4: 85 / 36, 7: 125 / 63, 8: 25 / 24, 9: 25 / 81}),
)


def step(system: System, y: Vector, *, order: int, past: Sequence[Past]) -> Step:
    known, new = [Past(y, system.rates(y), system.dt), *past], y
    for of_states, of_rates in _LEVELS[:order]:
        base = weighted_sum([(a, known[k].y) for k, a in of_states.items()])
        new = system.stage(base, [(b, known[k].rates) for k, b in of_rates.items()], new)
    return Step(new)


def _depth(order: int) -> int:
    return max(k for weights in _LEVELS[order - 1] for k in weights)


MPLM = Family(
    name="MPLM",
    order=None,
    source="Izzo, Messina, Pezzella and Vecchio (2025)",
    step=step,
    parameters=("order",),
    coefficients=lambda order: {"order": np.where(np.isin(order, range(2, 7)), order, np.nan)},
    region="order = 2, 3, ..., 6",
    reverses_flows=True,
    multistep=Multistep(start=MPDEC.step, depth=_depth, uniform=True),
)
