"""Splits reactions into flows of mass, each between two species.

A reaction takes the mass L from its reactants and gives G to its products. Each reactant sends to
each product in proportion to both their shares of max(L, G). What is left over is a sink or a
source. So where the reactions balance, the flows are closed, and a Patankar scheme keeps the mass.
"""

import math
from collections.abc import Iterator, Mapping, Sequence

from mprk_service.arithmetic.recorder import Recorder
from mprk_service.arithmetic.routine import Op
from mprk_service.model.problem import OUTSIDE, Change, Flow
from mprk_service.reading.field import Field

_MOST_PAIRS = 256
"""Pairs of a reactant and a product in one reaction. Beyond it, not every pair gets a flow."""
_BALANCE_TOLERANCE = 2e-15
"""Relative. A reaction whose two sides differ by less is balanced: the rest is round-off."""


def flow_rates(
    reactions: Sequence[tuple[Change, int]], masses: list[float], recorder: Recorder, field: Field
) -> dict[Flow, int]:
    """Each flow, with the node of its rate in `recorder`.

    `reactions` are one-way, each with the node of its rate. `field` is refused if there are too
    many flows.
    """
    rates: dict[Flow, int] = {}
    count = 0
    for change, rate in reactions:
        for flow, share in _shares({i: float(n) * masses[i] for i, n in change.items()}):
            count += 1
            field.limit("flows", count)
            part = rate if share == 1 else recorder.apply(Op.MUL, recorder.constant(share), rate)
            rates[flow] = recorder.apply(Op.ADD, rates[flow], part) if flow in rates else part
    # Where nothing changes, the kernel still needs a flow.
    return rates or {Flow(0, OUTSIDE): recorder.constant(0)}


def _shares(moved: Mapping[int, float]) -> Iterator[tuple[Flow, float]]:
    """The mass along each flow for one unit of a reaction, given the mass each species gains."""
    taken = {i: -mass for i, mass in moved.items() if mass < 0}
    given = {i: mass for i, mass in moved.items() if mass > 0}
    lost, gained = math.fsum(taken.values()), math.fsum(given.values())
    most = max(lost, gained)
    if abs(lost - gained) > _BALANCE_TOLERANCE * most:
        (given if lost > gained else taken)[OUTSIDE] = abs(lost - gained)
    if len(taken) * len(given) <= _MOST_PAIRS or min(len(taken), len(given)) <= 2:
        yield from (
            (Flow(j, i), a * (b / most)) for j, a in taken.items() for i, b in given.items()
        )
        return
    # All pairs would be too many. Fill the products in turn, from the reactants in turn.
    origins, targets = list(taken), list(given)
    while origins and targets:
        j, i = origins[-1], targets[-1]
        yield Flow(j, i), (share := min(taken[j], given[i]))
        for left, ends in ((taken, origins), (given, targets)):
            left[ends[-1]] -= share
            if not left[ends[-1]]:
                ends.pop()
