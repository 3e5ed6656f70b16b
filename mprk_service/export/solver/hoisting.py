"""Record a solver's programs so that nothing is computed more often than it changes.

Rate constants are most of the cost of many rates. What a routine computes from the parameters alone
becomes one of the cell's `constants`, which are computed once in a call. What it computes from
those and the time becomes a routine of its own, which stages at the same time share.
"""

from collections.abc import Mapping, Sequence
from enum import IntEnum
from functools import cache
from typing import NamedTuple

from mprk_service.arithmetic.recorder import Recorder
from mprk_service.arithmetic.routine import UNUSED, Op, Routine
from mprk_service.arithmetic.vector import Vector
from mprk_service.export.outline import Each, Recording

CONSTANTS = "constants"
"""The name of the input that holds them."""


class _Changes(IntEnum):
    """What a value changes with."""

    NOTHING = 0
    PARAMETERS = 1
    TIME = 2
    STATE = 3


class _Parts(NamedTuple):
    n_constants: int
    """How many of the constants both routines take. More may be added later."""
    of_time: Routine
    """From (t, the constants)."""
    rest: Routine
    """From the inputs of the whole, the constants, and the results of `of_time`."""


class Hoisting(Recording):
    """A recording of several programs, which share the `parameters` and their constants."""

    def __init__(self, n_parameters: int) -> None:
        super().__init__()
        self.parameters = self.input("parameters", n_parameters)
        self._recorder = Recorder(n_parameters)
        self._positions: dict[int, int] = {}
        """By the recorder's node, its place among the constants."""
        self._parts = cache(self._split)

    def constants(self) -> Vector:
        """All that the programs so far need, computed from the parameters."""
        routine = self._recorder.finish(list(self._positions))
        return self._add_call(routine, [self.parameters], repeats=False)

    def apply(self, op: Op, *args: Vector) -> Vector:
        """Bounds that coincide and choices between equals drop the work that led to them."""
        last = args[-1]
        if op is Op.SELECT and args[1].data == last.data and args[0].size <= last.size:
            return last
        first = self._nodes[args[0].data]
        clamps = op is Op.MIN and isinstance(first.what, Each) and first.what.op is Op.MAX
        if clamps and first.args[1] == last.data and first.size == last.size:
            return last
        return super().apply(op, *args)

    def reduce(self, op: Op, vector: Vector) -> Vector:
        """Of one choice between two whole vectors, each is reduced, and neither is copied."""
        node = self._nodes[vector.data]
        if isinstance(node.what, Each) and node.what.op is Op.SELECT:
            condition, *choices = (Vector(self, self._nodes[arg].size, arg) for arg in node.args)
            if condition.size == 1 and all(x.size == vector.size > 1 for x in choices):
                return self.apply(Op.SELECT, condition, *(self.reduce(op, x) for x in choices))
        return super().reduce(op, vector)

    def _call(self, routine: Routine, inputs: Sequence[Vector], *, repeats: bool) -> Vector:
        numbers = [vector.data for vector in inputs]
        if self.parameters.data not in numbers:
            return super()._call(routine, inputs, repeats=repeats)
        position = numbers.index(self.parameters.data)
        timed = position == 1 and not repeats  # a problem's routines take (t, parameters, ...)
        parts = self._parts(routine, sum(vector.size for vector in inputs[:position]), timed)
        more = [self.input(CONSTANTS, parts.n_constants)]
        if parts.of_time.outputs:
            more.append(self._add_call(parts.of_time, [inputs[0], *more], repeats=False))
        return self._add_call(parts.rest, [*inputs, *more], repeats=repeats)

    def _split(self, routine: Routine, first_parameter: int, timed: bool) -> _Parts:
        routine = self.lowered(routine)
        parameters = range(first_parameter, first_parameter + self.parameters.size)
        changes = dict.fromkeys(range(routine.n_inputs), _Changes.STATE)
        changes |= dict.fromkeys([UNUSED, *routine.constants], _Changes.NOTHING)
        changes |= dict.fromkeys(parameters, _Changes.PARAMETERS)
        if timed:
            changes[0] = _Changes.TIME
        handed_on = list(routine.outputs)
        for _, target, *operands in routine.code.tolist():
            changes[target] = max(changes[slot] for slot in operands)
            handed_on += [slot for slot in operands if changes[slot] < changes[target]]
        fixed, of_time = (
            [slot for slot in dict.fromkeys(handed_on) if changes[slot] is kind and slot not in but]
            for kind, but in ((_Changes.PARAMETERS, ()), (_Changes.TIME, (0,)))
        )

        nodes = _replay(routine, self._recorder, {s: i for i, s in enumerate(parameters)}, fixed)
        places = [self._positions.setdefault(node, len(self._positions)) for node in nodes]
        n, n_inputs = len(self._positions), routine.n_inputs

        def constants_from(start: int) -> dict[int, int]:
            return {slot: start + place for slot, place in zip(fixed, places, strict=True)}

        given = {slot: slot for slot in range(n_inputs)} | constants_from(n_inputs)
        given |= {slot: n_inputs + n + i for i, slot in enumerate(of_time)}
        return _Parts(
            n,
            _part(routine, 1 + n, {0: 0} | constants_from(1), of_time),
            _part(routine, n_inputs + n + len(of_time), given, routine.outputs),
        )


def _part(
    routine: Routine, n_inputs: int, given: Mapping[int, int], wanted: Sequence[int]
) -> Routine:
    """The routine for the `wanted` slots, if those that are `given` are these of its inputs."""
    recorder = Recorder(n_inputs)
    return recorder.finish(_replay(routine, recorder, given, wanted))


def _replay(
    routine: Routine, recorder: Recorder, given: Mapping[int, int], wanted: Sequence[int]
) -> list[int]:
    """The nodes of the `wanted` slots, which follow from the nodes of the slots `given`."""
    nodes = {slot: recorder.constant(value) for slot, value in routine.constants.items()}
    nodes |= given
    for op, target, *operands in routine.code.tolist():
        slots = [slot for slot in operands if slot != UNUSED]
        if target not in nodes and all(slot in nodes for slot in slots):
            nodes[target] = recorder.apply(Op(op), *(nodes[slot] for slot in slots))
    return [nodes[slot] for slot in wanted]
