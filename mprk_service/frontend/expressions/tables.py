"""Tables: functions of one argument that are given by points.

The knots cut the line into pieces, with one before the first knot and one after the last. LOCATE
gives the piece, and LOOKUP its numbers, so a table's length does not change what a step costs.
"""

import numpy as np

from mprk_service.arithmetic.doubles import Array
from mprk_service.arithmetic.recorder import Recorder
from mprk_service.arithmetic.routine import Op
from mprk_service.arithmetic.stored import Knots, Stored
from mprk_service.frontend.expressions.functions import Function
from mprk_service.frontend.expressions.parser import constant
from mprk_service.reading.field import Field, each

_KEYS = ("x", "y", "interpolation", "period", "file")
_PERIOD_TOLERANCE = 1e-12
"""Relative. The span of x is a difference, which may round to just above the period."""
NOT_OPENED = (
    "names a file, but a server opens none. On the web page, open it with the button above the "
    "text, and its content goes here. The command line and Client read it by themselves."
)


def read_table(field: Field) -> Function:
    """The function that one entry of `tables` defines."""
    if not field.mapping("{x: [0, 1, 2], y: [0, 5, 3]}"):
        field.refuse("is empty. It needs x and y.")
    field.allow_keys(_KEYS)
    if "file" in field:
        field["file"].refuse(NOT_OPENED)
    x, y = (np.array(each(constant, field.required(k, "[0, 1, 2]").entries())) for k in "xy")
    if len(x) != len(y):
        field["y"].refuse(f"has {len(y)} values, but x has {len(x)}.")
    with np.errstate(over="ignore"):
        if not np.isfinite([np.ptp(x), np.ptp(y)]).all():
            field.refuse("spans more than a double can hold.")
    for i in np.flatnonzero(np.diff(x) <= 0)[:1]:
        field["x"].entries()[i + 1].refuse(
            f"must rise, but {x[i + 1]:g} follows {x[i]:g}. For jumps, say interpolation: previous."
        )
    kinds = ("linear", "previous")
    kind = field["interpolation"].choice(kinds, "kind") if "interpolation" in field else kinds[0]
    period = constant(field["period"]) if "period" in field else None
    if period is not None and (period <= 0 or period < np.ptp(x) * (1 - _PERIOD_TOLERANCE)):
        field["period"].refuse(f"must be above 0, and at least the {np.ptp(x):g} that x spans.")
    if period is not None and x[0] + period > x[-1]:
        x, y = np.append(x, x[0] + period), np.append(y, y[0])
    return _interpolant(x, y, period, linear=kind == "linear")


def _interpolant(x: Array, y: Array, period: float | None, *, linear: bool) -> Function:
    knots, heights = Knots(x), Stored(np.r_[y[0], y])
    starts, widths = Stored(np.r_[x[0], x]), Stored(np.r_[1, np.diff(x), 1])
    rises = Stored(np.r_[0, np.diff(y), 0])

    def record(r: Recorder, at: int) -> int:
        if period is not None:
            first = r.constant(x[0])
            phase = r.apply(Op.MOD, r.apply(Op.SUB, at, first), r.constant(period))
            at = r.apply(Op.ADD, first, phase)
        piece = r.apply(Op.LOCATE, r.constant(knots), at)

        def of_piece(numbers: Stored) -> int:
            return r.apply(Op.LOOKUP, r.constant(numbers), piece)

        if not linear:
            return of_piece(heights)
        # Through a share of at most 1, rounding cannot take the value below 0 between two heights.
        share = r.apply(Op.DIV, r.apply(Op.SUB, at, of_piece(starts)), of_piece(widths))
        value = r.apply(Op.ADD, of_piece(heights), r.apply(Op.MUL, share, of_piece(rises)))
        # This changes nothing, but shows the reader of net rates that the table has one sign.
        return r.apply(Op.POSITIVE_PART, value) if y.min() >= 0 else value

    return Function(record)
