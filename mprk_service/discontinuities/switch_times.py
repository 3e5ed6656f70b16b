"""The times at which the switches in time happen, to the last bit.

A span of time is cut finer while some mode differs at its ends, or while interval arithmetic
cannot rule out a change inside it. So a window is found however narrow it is.
"""

import numpy as np

from mprk_service.arithmetic.doubles import Array, Doubles, Flags
from mprk_service.arithmetic.vector import Elementwise
from mprk_service.discontinuities.instants import FINEST_SHARE, round_off
from mprk_service.discontinuities.spans import Spans
from mprk_service.discontinuities.switch_set import Point, SwitchSet

MOST_SWITCHES = 200_000


def find_switches(
    switches: SwitchSet, t_span: tuple[float, float], parameters: Array
) -> tuple[Spans, Flags]:
    """The shortest spans that hold a switch, and for each variant whether that is all."""
    count, (start, end) = parameters.shape[1], t_span
    spans = Spans(np.arange(count), np.full(count, start), np.full(count, end))
    found, complete = [spans.take(slice(0))], np.ones(count, dtype=bool)
    totals = np.zeros(count, dtype=np.int64)
    while spans.size and switches:
        spans = spans.cut()
        size = 30 * switches.arguments.n_slots
        judged = [_judge(switches, part, parameters) for part in spans.pieces(size)]
        differs, doubtful = np.concatenate(judged, axis=1)
        finest = np.maximum(
            np.nextafter(spans.start, np.inf), spans.start + FINEST_SHARE * (end - start)
        )
        ended = spans.end <= finest
        found.append(spans.take(differs & ended))
        totals += np.bincount(found[-1].variant, minlength=count)
        wanted = (differs | doubtful) & ~ended
        spans, differs = spans.take(wanted), differs[wanted]
        crowded = spans.counts() + totals[spans.variant] > MOST_SWITCHES
        complete[spans.variant[crowded]] = False
        spans = spans.take(differs | ~crowded)
        spans = spans.take(spans.counts() + totals[spans.variant] <= MOST_SWITCHES)
    return _merged(Spans.joined(found), start), complete


def _judge(switches: SwitchSet, spans: Spans, parameters: Array) -> Flags:
    """Whether a mode differs at the ends of each span, and whether one may differ inside."""
    numbers = Elementwise(Doubles())
    values = numbers.vector(list(parameters[:, spans.variant]))
    y = numbers.constant([0.0] * (switches.rates.n_inputs - 1 - len(parameters)))
    start, end = (Point(numbers.vector([t]), values, y) for t in spans[1:])
    change = abs(numbers.call(switches.modes, *end) - numbers.call(switches.modes, *start))
    flags = (change > 0).max(), switches.may_cross_and_return(start, end, 0.0, 0.0).max()
    return np.array([np.broadcast_to(flag.data[0] > 0, spans.size) for flag in flags])


def _merged(spans: Spans, start: float) -> Spans:
    """Round-off can make one switch flicker, or part two that are meant to coincide."""
    if not spans.size:
        return spans
    gaps = spans.start[1:] - spans.end[:-1]
    apart = (gaps > round_off(spans.start[1:], start)) | (np.diff(spans.variant) > 0)
    first = np.append(True, apart)
    return Spans(spans.variant[first], spans.start[first], spans.end[np.append(apart, True)])
