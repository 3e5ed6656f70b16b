"""When a problem's events happen, and what they do."""

from typing import NamedTuple

import numpy as np

from mprk_service.arithmetic.doubles import Array, Indices
from mprk_service.model.problem import Event, Problem


class Firings(NamedTuple):
    """Sorted by variant, then by time, and then in the order written."""

    variant: Indices
    time: Array
    event: Indices


def series(problem: Problem, event: Event, parameters: Array) -> tuple[Array, Array, Array, Array]:
    """As (times, variants): each time, the interval, and the first repeat within the time span
    with the number of them. A repeat or two just outside may be among those."""
    start, end = problem.t_span
    at = problem.evaluate(event.times, start, parameters)
    every, count = problem.evaluate(event.repeats, start, parameters)
    with np.errstate(all="ignore"):
        first = np.maximum(np.floor((start - at) / every), 0)
        stop = np.minimum(np.ceil((end - at) / every) + 1, count)
    return at, np.broadcast_to(every, at.shape), first, np.fmax(stop - first, 0)


def firings(problem: Problem, parameters: Array) -> Firings:
    parts = [Firings(np.zeros(0, np.int64), np.zeros(0), np.zeros(0, np.int64))]
    for index, event in enumerate(problem.events):
        at, every, first, count = (x.ravel() for x in series(problem, event, parameters))
        counts = count.astype(np.int64)
        entry = np.repeat(np.arange(len(counts)), counts)
        repeat = first[entry] + np.arange(len(entry)) - (np.cumsum(counts) - counts)[entry]
        time = np.where(repeat > 0, _tidied(at[entry] + repeat * every[entry]), at[entry])
        inside = (problem.t_span[0] <= time) & (time <= problem.t_span[1])
        variant = entry[inside] % parameters.shape[1]
        parts.append(Firings(variant, time[inside], np.full(len(variant), index)))
    variant, time, event_of = (np.concatenate(column) for column in zip(*parts, strict=True))
    order = np.lexsort((event_of, time, variant))
    return Firings(variant[order], time[order], event_of[order])


def _tidied(times: Array) -> Array:
    """3 * 0.1 becomes the 0.3 that was meant."""
    with np.errstate(all="ignore"):
        scale = 10.0 ** np.clip(11 - np.floor(np.log10(np.abs(times))), 0, 22)
        short = np.round(times * scale) / scale
    return np.where(np.abs(short - times) <= 4e-16 * np.abs(times), short, times)


def fire(problem: Problem, events: Indices, t: Array, parameters: Array, y: Array) -> None:
    """Change `parameters` and `y` in place. Run i has the event `events[i]`, or -1 for none."""
    n = len(parameters)
    for index in np.unique(events[events >= 0]).tolist():
        event, runs = problem.events[index], np.flatnonzero(events == index)
        values = problem.evaluate(event.values, t[runs], parameters[:, runs], y[:, runs])
        for target, value in zip(event.targets, values, strict=True):
            (parameters[target] if target < n else y[target - n])[runs] = value


def round_off(times: Array, start: float) -> Array:
    """How far a time level may lie from the time that was meant."""
    return np.asarray(1e-14 * np.maximum(np.abs(times), abs(start)))


def snapped(times: Array, onto: Array, start: float) -> Array:
    """The times, with those that differ from one of the sorted `onto` only by round-off moved."""
    if not len(onto):
        return times
    slack = round_off(times, start)
    nearest = onto[np.clip(np.searchsorted(onto, times + slack, side="right") - 1, 0, None)]
    return np.where(np.abs(nearest - times) <= slack, nearest, times)
