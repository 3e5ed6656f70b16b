"""Record scalar arithmetic, and turn the recording into a routine."""

from collections.abc import Callable, Sequence
from operator import add, mul, neg, sub

import numpy as np

from mprk_service.arithmetic.doubles import Doubles
from mprk_service.arithmetic.routine import UNUSED, Op, Routine
from mprk_service.arithmetic.stored import Stored

# Reading a large problem spends most of its time in `apply`, so its common cases are quick.
_PLAIN: dict[Op, Callable[..., float]] = {Op.ADD: add, Op.SUB: sub, Op.MUL: mul, Op.NEG: neg}
_COMMUTING, _SELECT = {Op.ADD, Op.MUL}, Op.SELECT


class Recorder:
    """Its numbers are node ids. It folds constants, shares repeats and drops unused values."""

    def __init__(self, n_inputs: int) -> None:
        self.inputs = list(range(n_inputs))
        self._nodes: list[tuple[int, ...]] = [()] * n_inputs
        self._constants: dict[int, float] = {}
        self._known: dict[tuple[int, ...] | str, int] = {}

    def constant(self, value: float) -> int:
        if isinstance(value, Stored):  # not the same as a number that equals its address
            key = f"@{value.hex()}"
        else:
            value = float(value)
            key = value.hex()
        node = self._node(key, ())
        self._constants[node] = value
        return node

    def new_input(self) -> int:
        """One more input, after the others."""
        self.inputs.append(len(self._nodes))
        self._nodes.append(())
        return self.inputs[-1]

    def value_of(self, node: int) -> float | None:
        """The node's value, if it is a constant."""
        return self._constants.get(node)

    def __len__(self) -> int:
        """The number of nodes. They are numbered from 0, each after those that it uses."""
        return len(self._nodes)

    def operation(self, node: int) -> tuple[Op | None, tuple[int, ...]]:
        """What gives the node, and from which nodes. Inputs and constants have no operation."""
        content = self._nodes[node]
        return (Op(content[0]), content[1:]) if content else (None, ())

    def apply(self, op: Op, *args: int) -> int:
        values = [self._constants.get(arg) for arg in args]
        if None not in values:
            plain = _PLAIN.get(op)
            return self.constant(plain(*values) if plain else Doubles().apply(op, *values))
        if (0 in values or 1 in values or op is _SELECT) and (
            (node := self._simplified(op, args, values)) is not None
        ):
            return node
        key = (op, args[1], args[0]) if op in _COMMUTING and args[0] > args[1] else (op, *args)
        return self._node(key, key)

    def _simplified(self, op: Op, args: Sequence[int], values: list[float | None]) -> int | None:
        match op, values:
            case (Op.ADD, [0, _]) | (Op.MUL, [1, _]):
                return args[1]
            case (Op.ADD | Op.SUB, [_, 0]) | (Op.MUL | Op.DIV, [_, 1]):
                return args[0]
            case Op.FMA, [1, _, _]:
                return self.apply(Op.ADD, args[1], args[2])
            case Op.FMA, [_, 1, _]:
                return self.apply(Op.ADD, args[0], args[2])
            case Op.FMA, [_, _, 0]:
                return self.apply(Op.MUL, args[0], args[1])
            case Op.SELECT, [float(condition), _, _]:
                return args[1] if condition else args[2]
        return None

    def finish(self, outputs: Sequence[int]) -> Routine:
        """The routine from the inputs to these nodes. The recording can go on afterwards."""
        needed = set(outputs)
        pending = list(needed)
        while pending:
            for arg in self._nodes[pending.pop()][1:]:
                if arg not in needed:
                    needed.add(arg)
                    pending.append(arg)
        slot = {
            node: i for i, node in enumerate(self.inputs + sorted(needed.difference(self.inputs)))
        }
        code = [
            [self._nodes[node][0], slot[node], *map(slot.get, args), *[UNUSED] * (3 - len(args))]
            for node in slot
            if (args := self._nodes[node][1:])
        ]
        return Routine(
            code=np.array(code, dtype=np.int32).reshape(-1, 5),
            n_slots=len(slot),
            n_inputs=len(self.inputs),
            constants={slot[n]: self._constants[n] for n in slot if n in self._constants},
            outputs=tuple(slot[node] for node in outputs),
        )

    def _node(self, key: tuple[int, ...] | str, content: tuple[int, ...]) -> int:
        node = self._known.setdefault(key, len(self._nodes))
        if node == len(self._nodes):
            self._nodes.append(content)
        return node
