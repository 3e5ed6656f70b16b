"""The times at which the switches in time happen, to the last bit.

A stretch of time is cut finer while some mode differs at its ends, or while interval arithmetic
cannot rule out a change inside it. So a window is found however narrow it is.
"""

import numpy as np

from mprk_service.arithmetic.doubles import Array, Doubles, Flags
from mprk_service.arithmetic.vector import Elementwise
from mprk_service.discontinuities.boxes import Boxes
from mprk_service.discontinuities.switch_set import Point, SwitchSet

MOST_SWITCHES = 200_000
_FINEST = 1e-30  # of the time span; only next to t = 0 are doubles closer than that


def find_switches(
    switches: SwitchSet, t_span: tuple[float, float], parameters: Array
) -> tuple[Boxes, Flags]:
    """The shortest stretches that hold a switch, and for each variant whether that is all."""
    count, (start, end) = parameters.shape[1], t_span
    boxes = Boxes(np.arange(count), np.full(count, start), np.full(count, end))
    found, complete = [boxes.take(slice(0))], np.ones(count, dtype=bool)
    totals = np.zeros(count, dtype=np.int64)
    while boxes.size and switches:
        boxes = boxes.cut()
        size = 30 * switches.arguments.n_slots
        judged = [_judge(switches, part, parameters) for part in boxes.pieces(size)]
        differs, doubtful = np.concatenate(judged, axis=1)
        finest = np.maximum(
            np.nextafter(boxes.start, np.inf), boxes.start + _FINEST * (end - start)
        )
        ended = boxes.end <= finest
        found.append(boxes.take(differs & ended))
        totals += np.bincount(found[-1].variant, minlength=count)
        wanted = (differs | doubtful) & ~ended
        boxes, differs = boxes.take(wanted), differs[wanted]
        crowded = boxes.counts() + totals[boxes.variant] > MOST_SWITCHES
        complete[boxes.variant[crowded]] = False
        boxes = boxes.take(differs | ~crowded)
        boxes = boxes.take(boxes.counts() + totals[boxes.variant] <= MOST_SWITCHES)
    return _merged(Boxes.joined(found)), complete


def _judge(switches: SwitchSet, boxes: Boxes, parameters: Array) -> Flags:
    """Whether a mode differs at the ends of each box, and whether one may differ inside."""
    numbers = Elementwise(Doubles())
    values = numbers.vector(list(parameters[:, boxes.variant]))
    y = numbers.constant([0.0] * (switches.rates.n_inputs - 1 - len(parameters)))
    start, end = (Point(numbers.vector([t]), values, y) for t in boxes[1:])
    change = abs(numbers.call(switches.modes, *end) - numbers.call(switches.modes, *start))
    flags = (change > 0).max(), switches.may_hide(start, end, 0.0, 0.0).max()
    return np.array([np.broadcast_to(flag.data[0] > 0, boxes.size) for flag in flags])


def _merged(boxes: Boxes) -> Boxes:
    """Round-off can make one switch flicker, or part two that are meant to coincide."""
    if not boxes.size:
        return boxes
    gaps = boxes.start[1:] - boxes.end[:-1]
    apart = (gaps > 4 * np.abs(np.spacing(boxes.start[1:]))) | (np.diff(boxes.variant) > 0)
    first = np.append(True, apart)
    return Boxes(boxes.variant[first], boxes.start[first], boxes.end[np.append(apart, True)])
