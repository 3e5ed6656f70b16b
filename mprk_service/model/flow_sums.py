"""Routines between a value for each flow and a value for each species."""

from functools import lru_cache

from mprk_service.arithmetic.recorder import Recorder
from mprk_service.arithmetic.routine import Op, Routine
from mprk_service.model.problem import OUTSIDE, Problem


@lru_cache(maxsize=64)
def flow_sums(problem: Problem, *, leaving: bool = False, entering: bool = False) -> Routine:
    """From an amount for each flow to each species' sum over the flows that leave or enter it."""
    recorder = Recorder(len(problem.flows))
    sums = [recorder.constant(0)] * (len(problem.species) + 1)
    for amount, (origin, target) in zip(recorder.inputs, problem.flows, strict=True):
        if leaving:
            sums[origin] = recorder.apply(Op.ADD, sums[origin], amount)
        if entering:
            sums[target] = recorder.apply(Op.ADD, sums[target], amount)
    for i, mass in enumerate(problem.masses or ()):
        sums[i] = recorder.apply(Op.DIV, sums[i], recorder.constant(mass))
    return recorder.finish(sums[:OUTSIDE])


@lru_cache(maxsize=64)
def at_origins(problem: Problem) -> Routine:
    """From a value for each species to that of each flow's origin; 0 for a source."""
    recorder = Recorder(len(problem.species))
    zero = recorder.constant(0)
    return recorder.finish([zero if origin == OUTSIDE else origin for origin, _ in problem.flows])
