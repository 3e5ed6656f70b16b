"""The edges at which a condition can change: those of its comparisons, floors, mods and tables.

A run holds a position for each of their arguments: k while it is on the edge number k, and k + 1/2
between that edge and the next. A comparison has the one edge 0. Conditions are read from these
positions and not from the state, so `x == c` holds for an instant, `x > c` turns true just after
`x >= c`, and round-off in x changes neither.
"""

import math
from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from mprk_service.arithmetic.duals import Dual, Duals
from mprk_service.arithmetic.recorder import Recorder
from mprk_service.arithmetic.routine import UNUSED, Op, Routine
from mprk_service.arithmetic.stored import Knots, Stored
from mprk_service.arithmetic.vector import Vector, maximum, where
from mprk_service.discontinuities.reads import Reads, dependencies
from mprk_service.discontinuities.switch_set import JUMPS, Arguments, Point
from mprk_service.model.problem import Problem

ON_AN_EDGE = 1e-13
"""An argument is on an edge if relative changes this small could carry it there."""

_COMPARISONS = Op.LESS, Op.LESS_EQUAL


class _Edge(NamedTuple):
    """Nodes of a recorder."""

    argument: int
    below: int
    """The number of the last edge that is not above the argument."""
    low: int
    high: int
    """The edges on both sides of the held position; the same one if that is on an edge."""


class Edges(Arguments):
    """Its routines take a `point`, whose parameters are followed by the positions."""

    def __init__(self, problem: Problem) -> None:
        written = _conditions(problem)
        watched = _watched(written, problem)
        numbers = {key: i for i, key in enumerate(dict.fromkeys(watched.values()))}
        self.size, own = max(len(numbers), 1), 1 + len(problem.parameters)
        self.n_parameters = len(problem.parameters) + self.size
        recorder = Recorder(written.n_inputs + self.size)
        inputs = recorder.inputs[:own] + recorder.inputs[own + self.size :]
        nodes, depths = written.start(recorder, inputs), [0] * (written.n_slots + 1)
        # No vector may be empty, so without any edge there is one that is never reached.
        found = {0: _comparison(recorder, recorder.constant(1), own)}
        for op, target, *slots in written.code.tolist():
            args = [nodes[slot] for slot in slots if slot != UNUSED]
            depths[target] = max(depths[slot] for slot in slots) + (target in watched)
            if target not in watched:
                nodes[target] = recorder.apply(Op(op), *args)
                continue
            number = numbers[watched[target]]
            if op in _COMPARISONS:
                found[number], nodes[target] = _compared(recorder, Op(op), args, own + number)
            else:
                found[number], nodes[target] = _stepped(recorder, Op(op), args, own + number)
        parts = map(recorder.finish, zip(*(found[i] for i in range(self.size)), strict=True))
        self._arguments, self._below, self._low, self._high = parts
        self._depth = max(*depths, 1)
        self._together = Recorder(self.n_parameters).finish(range(self.n_parameters))
        self.conditions = recorder.finish([nodes[slot] for slot in written.outputs])
        """One for each event that has a trigger."""

    @property
    def arguments(self) -> Routine:
        return self._arguments

    @property
    def edges(self) -> tuple[Routine, Routine]:
        return self._low, self._high

    def point(self, at: Point, positions: Vector) -> Point:
        held = positions.arithmetic.call(self._together, at.parameters, positions)
        return at._replace(parameters=held)

    @cached_property
    def slopes(self) -> Routine:
        """From a point and the speed of each species to how fast each argument changes."""
        n = self.arguments.n_inputs
        recorder = Recorder(2 * n - 1 - self.n_parameters)
        speeds = dict(zip(self._moving, [recorder.constant(1), *recorder.inputs[n:]], strict=True))
        inputs = [Dual(i, {0: speeds[i]} if i in speeds else {}) for i in range(n)]
        arguments = self.arguments.replay(Duals(recorder), inputs)
        return recorder.finish([x.slopes.get(0, recorder.constant(0)) for x in arguments])

    def located(self, at: Point, band: Vector | float) -> Vector:
        """The positions of the arguments at a `point`; on an edge if within `band` of it."""
        call = at.t.arithmetic.call
        x, between = call(self.arguments, *at), call(self._below, *at) + 0.5
        own = call(self._own_parameters, at.parameters)
        low, high = (call(e, *self.point(at._replace(parameters=own), between)) for e in self.edges)
        position = where(x - low <= band, between - 0.5, between + 0.5 * (high - x <= band))
        return where(is_number(x), position, math.nan)

    def after_jumps(
        self, at: Point, positions: Vector, before: Vector, slack: Vector
    ) -> tuple[Vector, Vector]:
        """The positions and the arguments, which were `before` when those were last right.

        An argument jumps through an event, or through a position that it depends on. A change
        within the `slack` of the landing is no jump.
        """
        call = at.t.arithmetic.call
        for _ in range(self._depth):
            point = self.point(at, positions)
            x = call(self.arguments, *point)
            band = finite_or_zero(2 * ON_AN_EDGE * call(self.reach, *point, abs(at.t), abs(at.y)))
            stayed = abs(x - before) <= maximum(band, slack)
            positions = where(stayed, positions, self.located(point, band))
            before = where(stayed, before, x)
        return positions, before

    @cached_property
    def _own_parameters(self) -> Routine:
        return Recorder(self.n_parameters).finish(range(self.n_parameters - self.size))


edges_of = lru_cache(maxsize=64)(Edges)


def is_number(x: Vector) -> Vector:
    return x <= math.inf


def finite_or_zero(size: Vector) -> Vector:
    return where(size < math.inf, size, 0.0)


def _conditions(problem: Problem) -> Routine:
    recorder = Recorder(problem.rates.n_inputs)
    triggers = [event.trigger for event in problem.events if event.trigger]
    return recorder.finish([t.condition.replay(recorder, recorder.inputs)[0] for t in triggers])


def _watched(conditions: Routine, problem: Problem) -> dict[int, tuple[int, ...]]:
    """By slot, the jumps whose operands move. Those that share an argument have the same key."""
    reads = dependencies(conditions, len(problem.parameters), problem.changed_parameters)
    return {
        target: (Op.LESS, min(a, b), max(a, b)) if op in _COMPARISONS else (op, a, b)
        for op, target, a, b, _ in conditions.code.tolist()
        if op in JUMPS and (reads[a] | reads[b]) & Reads.MOTION
    }


def _compared(recorder: Recorder, op: Op, args: Sequence[int], position: int) -> tuple[_Edge, int]:
    """The edge of a comparison, and its result. a < b and b < a share the edge."""
    zero = recorder.constant(0)
    sides = (position, zero) if args[0] <= args[1] else (zero, position)
    argument = recorder.apply(Op.SUB, min(args), max(args))
    return _comparison(recorder, argument, position), recorder.apply(op, *sides)


def _comparison(recorder: Recorder, argument: int, position: int) -> _Edge:
    do, number, zero = recorder.apply, recorder.constant, recorder.constant(0)
    return _Edge(
        argument,
        below=do(Op.SUB, zero, do(Op.LESS, argument, zero)),
        low=do(Op.SELECT, do(Op.LESS, position, zero), number(-math.inf), zero),
        high=do(Op.SELECT, do(Op.LESS, zero, position), number(math.inf), zero),
    )


def _stepped(recorder: Recorder, op: Op, args: Sequence[int], position: int) -> tuple[_Edge, int]:
    """The edges of a floor, a mod or a table's knots, and its result."""
    do = recorder.apply
    last, following = do(Op.FLOOR, position), do(Op.NEG, do(Op.FLOOR, do(Op.NEG, position)))
    if op is Op.LOCATE:
        knots = recorder.value_of(args[0])
        assert isinstance(knots, Knots)
        values = recorder.constant(Stored(np.r_[-np.inf, knots.knots, np.inf]))
        low, high = (do(Op.LOOKUP, values, number) for number in (last, following))
        return _Edge(args[1], do(op, *args), low, high), last
    argument = do(Op.DIV, *args) if op is Op.MOD else args[0]
    result = do(Op.FMA, do(Op.NEG, last), args[1], args[0]) if op is Op.MOD else last
    return _Edge(argument, do(Op.FLOOR, argument), last, following), result
