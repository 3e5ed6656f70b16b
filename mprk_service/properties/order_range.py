"""The sizes of the state for which a member of an own family has its verified order.

The order is verified on values near 1. Stages and blends do not care about the unit, but a formula
with an absolute constant does, as in min(y2, 5) or y2 + 1e-12. So the generic problem is posed in
many units. One step in doubles shows in which of them anything changes, and there the order is
verified again.
"""

import math
from typing import NamedTuple

import numpy as np

from mprk_service.arithmetic.doubles import Array, Doubles, Flags
from mprk_service.arithmetic.routine import Routine
from mprk_service.arithmetic.vector import Elementwise
from mprk_service.properties.diagnosis import Member
from mprk_service.properties.order import STARTS, generic_problem
from mprk_service.schemes.linear.stage import System
from mprk_service.schemes.own.recipe import OwnFamily

# The sizes tried reach 1e30 and 1e-30. The starts' values lie close enough to fill the gaps.
_LARGER: Array = np.ldexp(1.0, np.arange(1, 101))
_SMALLER: Array = np.ldexp(1.0, -np.arange(1, 101))
_TRIAL_STEP = 2.0**-7
_ROUND_OFF = 1e-13  # of that step's result
_MEMBERS_AT_ONCE = 256
_MOST_SIZES_VERIFIED = 12  # on each side of 1
_BOUND_ACCURACY = 1.002  # as a factor
_VALUES = [value for start in STARTS for value in start[1:]]


class OrderRange(NamedTuple):
    """The order holds for values between `least` and `most`."""

    least: float
    most: float
    order_outside: int


def depends_on_size(family: OwnFamily, members: Array) -> Flags:
    """For each member, whether its step is another one in some other unit."""
    found = np.zeros(members.shape[1], dtype=bool)
    if any(isinstance(node.action, Routine) for node in family.recipe.nodes):
        for first in range(0, len(found), _MEMBERS_AT_ONCE):
            part = slice(first, first + _MEMBERS_AT_ONCE)
            found[part] = _changes(family, members[:, part], np.r_[_SMALLER, _LARGER]).any(1)
    return found


def order_range(family: OwnFamily, values: Array, order: int) -> OrderRange | None:
    """Of the member with these values, which has that order near 1. None if it has it always."""
    member = Member(family, values)

    def limit(sizes: Array) -> tuple[float, int] | None:
        """The last size that keeps the order, going away from 1, and the order beyond it."""
        suspects = sizes[_changes(family, values[:, None], sizes)[0]]
        good = 1.0
        for bad in suspects[:: 1 + len(suspects) // _MOST_SIZES_VERIFIED].tolist():
            if (lower := member.order_at_size(bad, order)) < order:
                while max(good / bad, bad / good) > _BOUND_ACCURACY:
                    middle = math.sqrt(good * bad)
                    holds = member.order_at_size(middle, order) == order
                    good, bad = (middle, bad) if holds else (good, middle)
                return good, lower
            good = bad
        return None

    below, above = limit(_SMALLER), limit(_LARGER)
    if not (below or above):
        return None
    return OrderRange(
        least=below[0] * min(_VALUES) if below else 0.0,
        most=above[0] * max(_VALUES) if above else math.inf,
        order_outside=min(side[1] for side in (below, above) if side),
    )


def _changes(family: OwnFamily, members: Array, sizes: Array) -> Flags:
    """As (members, sizes): whether a step at that size differs from the scaled step at size 1."""
    vectors, sizes = Elementwise(Doubles()), np.r_[1.0, sizes]
    coefficients = {
        name: vectors.vector([values[:, None]])
        for name, values in family.tableau(members)[0].items()
    }
    changed = np.zeros((members.shape[1], len(sizes)), dtype=bool)
    for t, *y in STARTS:
        time, dt = vectors.constant([t]), vectors.constant([_TRIAL_STEP])
        system = System(generic_problem(), vectors.vector([sizes]), time, dt)
        start = vectors.vector([value * sizes for value in y])
        for new in family.recipe.step(system, start, **coefficients).state.data:
            with np.errstate(all="ignore"):
                scaled = np.broadcast_to(new / sizes, changed.shape)
                changed |= ~(np.abs(scaled - scaled[:, :1]) <= _ROUND_OFF)
    return changed[:, 1:]
