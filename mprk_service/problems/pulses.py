"""Find the pulses in time-dependent rates, which a solver that picks its steps could jump over."""

from dataclasses import dataclass

import numpy as np

from mprk_service.arithmetic.doubles import Array, evaluate
from mprk_service.arithmetic.recorder import Recorder
from mprk_service.problems.problem import Problem

_MOST_PEAKS = 2000


@dataclass(frozen=True)
class Pulses:
    peaks: Array
    """The times at which some rate, at a fixed state, has a local maximum or minimum."""
    narrowest: float
    """The least width of a peak at half its height, or the whole time span."""


def find_pulses(problem: Problem, parameters: Array) -> Pulses:
    if problem.autonomous:
        return Pulses(np.empty(0), problem.duration)
    from scipy.signal import find_peaks, peak_widths

    y = problem.initial_values(parameters)
    # Any positive state shows the shape in time; a zero could switch a flow off.
    state = np.where(y > 0, y, 0.37 * (y.max() or 1.0))
    recorder = Recorder(1)
    inputs = [*recorder.inputs, *map(recorder.constant, [*parameters, *state])]
    varying = {n for n in problem.rates.replay(recorder, inputs) if recorder.value_of(n) is None}
    routine = recorder.finish(sorted(varying))
    count = int(np.clip(2**24 // routine.n_slots, 2**10, 2**17))
    fractions = np.union1d(np.linspace(0, 1, count), np.geomspace(1e-12, 1, count // 16))
    t = problem.t_span[0] + problem.duration * fractions
    peaks, narrowest = [np.empty(0)], problem.duration
    for rate in np.nan_to_num(evaluate(routine, [t], t.shape), posinf=0, neginf=0):
        for signal in (rate, -rate):
            at, _ = find_peaks(signal, prominence=1e-9 * np.abs(rate).max(), wlen=count // 4)
            at = at[:_MOST_PEAKS]
            sides = peak_widths(signal, at, wlen=count // 4)[2:]
            left, right = (np.interp(side, np.arange(len(t)), t) for side in sides)
            narrowest = min(narrowest, np.min(right - left, initial=np.inf))
            peaks.append(t[at])
    return Pulses(np.unique(np.concatenate(peaks))[:_MOST_PEAKS], narrowest)
