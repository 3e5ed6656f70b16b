"""RB1 and RB2: Euler steps in which a reaction stops once a species that it uses has run out.

They are our reconstruction of the idea. We have not seen the paper.
"""

from functools import lru_cache, partial, reduce
from math import inf

from mprk_service.arithmetic.loops import iterate
from mprk_service.arithmetic.recorder import Recorder
from mprk_service.arithmetic.routine import Op, Routine
from mprk_service.arithmetic.vector import Vector, fma, minimum, where
from mprk_service.model.problem import Problem
from mprk_service.model.signed import clipped, if_signed
from mprk_service.schemes.family import Family, Step
from mprk_service.schemes.linear.stage import System


def stopping_euler(system: System, y: Vector, at: float) -> Vector:
    """A step of dt from y, with the rates at y and the time t + at * dt."""
    start = y, system.reaction_rates(y, at), system.dt
    most = len(system.problem.unsigned) + 1  # each round but the last empties another species
    one_round = partial(_until_one_runs_out, system.problem)
    return iterate(one_round, start, needed=y.arithmetic.constant([1.0]), most=most).values[0]


def _until_one_runs_out(
    problem: Problem, y: Vector, rates: Vector, time_left: Vector
) -> tuple[list[Vector], Vector]:
    change = y.arithmetic.call(_net_change(problem), rates)
    lasts = where(if_signed(problem, 0.0, change < 0), y / (0 - change), inf)
    time = minimum(lasts.min(), time_left)
    runs_out = lasts <= time
    y = where(runs_out, 0.0, clipped(problem, fma(time, change, y)))
    rates = where(y.arithmetic.call(_uses_any(problem), runs_out), 0.0, rates)
    return [y, rates, time_left - time], time < time_left


@lru_cache(maxsize=16)
def _net_change(problem: Problem) -> Routine:
    """From the rate of each reaction to the change of each species."""
    recorder = Recorder(len(problem.stoichiometry))
    changes = [recorder.constant(0)] * len(problem.species)
    for rate, reaction in zip(recorder.inputs, problem.stoichiometry, strict=True):
        for i, number in reaction.items():
            changes[i] = recorder.apply(Op.FMA, recorder.constant(float(number)), rate, changes[i])
    return recorder.finish(changes)


@lru_cache(maxsize=16)
def _uses_any(problem: Problem) -> Routine:
    """From a condition for each species to whether each reaction uses up one for which it holds."""
    recorder = Recorder(len(problem.species))
    either, never = partial(recorder.apply, Op.MAX), recorder.constant(0)
    used = ([i for i, number in change.items() if number < 0] for change in problem.stoichiometry)
    return recorder.finish([reduce(either, species or [never]) for species in used])


def first_order(system: System, y: Vector) -> Step:
    return Step(stopping_euler(system, y, 0.0))


def second_order(system: System, y: Vector) -> Step:
    u = stopping_euler(system, y, 0.0)
    return Step(0.5 * (y + stopping_euler(system, u, 1.0)), u)


_SOURCE = "Our reconstruction, after Radtke and Burchard (2015)"
FAMILIES = (
    Family("RB1", 1, _SOURCE, first_order),
    Family("RB2", 2, _SOURCE, second_order, adaptive=True),
)
