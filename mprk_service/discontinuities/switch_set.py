"""Switches as routines, with which a search or a run can tell where one happens.

A switch has an argument, and a mode that stays the same while the argument stays between two edges.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mprk_service.arithmetic.duals import Dual, Duals
from mprk_service.arithmetic.intervals import Interval, Intervals
from mprk_service.arithmetic.operations import Trait, having
from mprk_service.arithmetic.recorder import Recorder
from mprk_service.arithmetic.routine import UNUSED, Op, Routine
from mprk_service.arithmetic.stored import Knots, Stored
from mprk_service.arithmetic.vector import Vector, maximum, minimum, sqrt

JUMPS, KINKS = having(Trait.JUMP), having(Trait.KINK)
_LARGEST_SLOPE = 1e150  # so that an infinite one times a size of 0 is not NaN


class Switch(NamedTuple):
    """One instruction of the rates that is not smooth."""

    op: Op
    slot: int
    operands: tuple[int, ...]
    flow: int
    """One whose rate has it."""


class Point(NamedTuple):
    t: Vector
    parameters: Vector
    y: Vector


class Arguments(ABC):
    """Values that matter where they pass an edge, as routines of a `Point`."""

    n_parameters: int

    @property
    @abstractmethod
    def arguments(self) -> Routine: ...

    @property
    @abstractmethod
    def edges(self) -> tuple[Routine, Routine]:
        """Below and above each argument; infinite where there is none."""

    @cached_property
    def reach(self) -> Routine:
        """From a point, and sizes for t and y: how far changes of those sizes move an argument."""
        n = self.arguments.n_inputs
        recorder = Recorder(2 * n - self.n_parameters)
        do, duals, sizes = recorder.apply, Duals(recorder), recorder.inputs[n:]
        moving = {at: size for size, at in zip(sizes, self._moving, strict=True)}
        inputs = [duals.variable(i, moving[i]) if i in moving else Dual(i, {}) for i in range(n)]
        totals = []
        for argument in self.arguments.replay(duals, inputs):
            total = recorder.constant(0)
            for size, slope in argument.slopes.items():
                total = do(
                    Op.FMA,
                    do(Op.MIN, do(Op.ABS, slope), recorder.constant(_LARGEST_SLOPE)),
                    size,
                    total,
                )
            totals.append(total)
        return recorder.finish(totals)

    def may_cross_and_return(
        self, start: Point, end: Point, curvature: Vector | float, slack: Vector | float
    ) -> Vector:
        """Whether an argument may pass an edge and come back between two points.

        If its slope along their chord varies by w, it strays from a straight line by at most
        w s (1 - s) at the fraction s. With the distances a and b from the edge at the ends, it then
        cannot reach the edge while w <= (sqrt(a) + sqrt(b))^2. A path's `curvature` adds to w.
        """
        call = start.t.arithmetic.call
        first, last = call(self.arguments, *start), call(self.arguments, *end)
        low, high = (call(edge, *start) for edge in self.edges)
        above, below = (
            sqrt(maximum(a, 0.0)) + sqrt(maximum(b, 0.0))
            for a, b in ((first - low, last - low), (high - first, high - last))
        )
        room = minimum(above, below)
        bend = call(self._bend, *start, end.t, end.y) + curvature
        return ~(bend <= room * room + slack) & ((first <= first) | (last <= last))  # not both NaN

    @cached_property
    def _bend(self) -> Routine:
        """That w, or 0 where the argument's own bounds lie between the edges."""
        n = self.arguments.n_inputs
        recorder = Recorder(2 * n - self.n_parameters)
        do, intervals, zero = recorder.apply, Intervals(recorder), recorder.constant(0)
        inputs = [Dual(Interval(i, i), {}) for i in range(n)]
        for start, end in zip(self._moving, recorder.inputs[n:], strict=True):
            change = do(Op.SUB, end, start)
            inputs[start] = Dual(intervals.hull(start, end), {0: Interval(change, change)})
        lows, highs = (edge.replay(recorder, recorder.inputs[:n]) for edge in self.edges)
        bends = []
        for x, low, high in zip(
            self.arguments.replay(Duals(intervals), inputs), lows, highs, strict=True
        ):
            least, most = x.slopes.get(0, (zero, zero))
            inside = do(
                Op.MUL, do(Op.LESS_EQUAL, low, x.value.low), do(Op.LESS_EQUAL, x.value.high, high)
            )
            bends.append(
                zero if least == most else do(Op.SELECT, inside, zero, do(Op.SUB, most, least))
            )
        return recorder.finish(bends)

    @property
    def _moving(self) -> list[int]:
        return [0, *range(1 + self.n_parameters, self.arguments.n_inputs)]


@dataclass(frozen=True, eq=False)
class SwitchSet(Arguments):
    """Some of a problem's switches, as routines with one output for each."""

    rates: Routine
    n_parameters: int
    members: tuple[Switch, ...]

    def __len__(self) -> int:
        return len(self.members)

    @property
    def jumps(self) -> list[bool]:
        return [switch.op in JUMPS for switch in self.members]

    @cached_property
    def arguments(self) -> Routine:
        return self._record(0)

    @cached_property
    def modes(self) -> Routine:
        return self._record(1)

    @cached_property
    def edges(self) -> tuple[Routine, Routine]:
        return self._record(2), self._record(3)

    @cached_property
    def held_rates(self) -> Routine:
        """The rates with every jump held in a given mode. The modes follow the usual inputs."""
        n = self.rates.n_inputs
        recorder = Recorder(n + len(self))
        modes = zip(self.members, recorder.inputs[n:], strict=True)
        nodes = self._replay(recorder, {s.slot: mode for s, mode in modes if s.op in JUMPS})
        return recorder.finish([nodes[slot] for slot in self.rates.outputs])

    def _replay(self, recorder: Recorder, held: dict[int, int]) -> dict[int, int]:
        """The recorder's node for each slot of the rates."""
        nodes = {i: i for i in range(self.rates.n_inputs)}
        nodes |= {slot: recorder.constant(value) for slot, value in self.rates.constants.items()}
        for op, target, *operands in self.rates.code.tolist():
            args = [nodes[slot] for slot in operands if slot != UNUSED]
            if target not in held:
                nodes[target] = recorder.apply(Op(op), *args)
            elif op == Op.MOD:
                whole = recorder.apply(Op.NEG, held[target])
                nodes[target] = recorder.apply(Op.FMA, whole, args[1], args[0])
            else:
                nodes[target] = held[target]
        return nodes

    @cached_property
    def _described(self) -> tuple[Recorder, list[tuple[int, int, int, int]]]:
        recorder = Recorder(self.rates.n_inputs)
        nodes = self._replay(recorder, {})
        return recorder, [
            _describe(recorder, switch.op, [nodes[slot] for slot in switch.operands])
            for switch in self.members
        ]

    def _record(self, part: int) -> Routine:
        recorder, described = self._described
        return recorder.finish([parts[part] for parts in described])


def _describe(recorder: Recorder, op: Op, args: Sequence[int]) -> tuple[int, int, int, int]:
    """The argument, the mode, and the edges below and above."""
    do, number = recorder.apply, recorder.constant
    if op is Op.LOCATE:
        knots = recorder.value_of(args[0])
        assert isinstance(knots, Knots)
        edges, mode = number(Stored(np.r_[-np.inf, knots.knots, np.inf])), do(op, *args)
        return (
            args[1],
            mode,
            do(Op.LOOKUP, edges, mode),
            do(Op.LOOKUP, edges, do(Op.ADD, mode, number(1))),
        )
    if op in (Op.FLOOR, Op.MOD):
        x = do(Op.DIV, *args) if op is Op.MOD else args[0]
        mode = do(Op.FLOOR, x)
        if op is Op.MOD:  # 1.5 / 0.1 rounds to 15, but mod(1.5, 0.1) is still at the end of turn 14
            turns = do(Op.SUB, x, do(Op.DIV, do(op, *args), args[1]))
            mode = do(Op.FLOOR, do(Op.ADD, turns, number(0.5)))
        return x, mode, mode, do(Op.ADD, mode, number(1))
    a, b = args if len(args) == 2 else (args[0], number(0.0))
    below = do(Op.LESS_EQUAL if op is Op.LESS_EQUAL else Op.LESS, a, b)
    low, high = ((-math.inf, 0.0), (0.0, math.inf))
    return (
        do(Op.SUB, a, b),
        below,
        do(Op.SELECT, below, *map(number, low)),
        do(Op.SELECT, below, *map(number, high)),
    )
