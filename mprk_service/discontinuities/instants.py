"""When two times that differ by round-off mean the same instant."""

import numpy as np

from mprk_service.arithmetic.doubles import Array

TIME_ROUND_OFF = 1e-14
"""Relative to a time: how far a sum of steps may lie from the time that was meant."""

SWITCH_MARGIN = 1e-12
"""Relative to a switch's time: how far from it the rates are taken, to be on one side for sure.
The kernel's functions round differently from NumPy's, which have located it."""

FINEST_SHARE = 1e-30
"""Of the time span: where a search for a time ends. Only next to t = 0 are doubles closer."""

_SHORT_DIGITS = 12
_TWO_ULP = 4e-16


def round_off(times: Array, start: float) -> Array:
    """How far each time may lie from the one that was meant, in a span that begins at `start`."""
    return np.asarray(TIME_ROUND_OFF * np.maximum(np.abs(times), abs(start)))


def snapped(times: Array, onto: Array, start: float) -> Array:
    """The times, with those that differ from one of the sorted `onto` only by round-off moved."""
    if not len(onto):
        return times
    slack = round_off(times, start)
    nearest = onto[np.clip(np.searchsorted(onto, times + slack, side="right") - 1, 0, None)]
    return np.where(np.abs(nearest - times) <= slack, nearest, times)


def tidied(times: Array) -> Array:
    """The short decimals that these computed times stand for: 3 * 0.1 becomes 0.3."""
    with np.errstate(all="ignore"):
        scale = 10.0 ** np.clip(_SHORT_DIGITS - 1 - np.floor(np.log10(np.abs(times))), 0, 22)
        short = np.round(times * scale) / scale
    return np.where(np.abs(short - times) <= _TWO_ULP * np.abs(times), short, times)
