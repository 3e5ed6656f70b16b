"""When a problem's events happen, and what they do."""

from typing import NamedTuple

import numpy as np

from mprk_service.arithmetic.doubles import Array, Indices
from mprk_service.discontinuities.instants import tidied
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


def find_firings(problem: Problem, parameters: Array) -> Firings:
    """Every firing within the time span. `parameters` is (parameters, variants)."""
    parts = [Firings(np.zeros(0, np.int64), np.zeros(0), np.zeros(0, np.int64))]
    for index, event in enumerate(problem.events):
        at, every, first, count = (x.ravel() for x in series(problem, event, parameters))
        counts = count.astype(np.int64)
        entry = np.repeat(np.arange(len(counts)), counts)
        repeat = first[entry] + np.arange(len(entry)) - (np.cumsum(counts) - counts)[entry]
        time = np.where(repeat > 0, tidied(at[entry] + repeat * every[entry]), at[entry])
        inside = (problem.t_span[0] <= time) & (time <= problem.t_span[1])
        variant = entry[inside] % parameters.shape[1]
        parts.append(Firings(variant, time[inside], np.full(len(variant), index)))
    variant, time, event_of = (np.concatenate(column) for column in zip(*parts, strict=True))
    order = np.lexsort((event_of, time, variant))
    return Firings(variant[order], time[order], event_of[order])


def fire(problem: Problem, events: Indices, t: Array, parameters: Array, y: Array) -> None:
    """Change `parameters` and `y` in place. Run i has the event `events[i]`, or -1 for none."""
    n = len(parameters)
    for index in np.unique(events[events >= 0]).tolist():
        event, runs = problem.events[index], np.flatnonzero(events == index)
        values = problem.evaluate(event.values, t[runs], parameters[:, runs], y[:, runs])
        for target, value in zip(event.targets, values, strict=True):
            (parameters[target] if target < n else y[target - n])[runs] = value
