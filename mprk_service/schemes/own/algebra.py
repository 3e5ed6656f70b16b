"""What the lines of `stages` compute with: numbers, states and weighted rates.

A number is a node of one recording over the parameters. A state knows two forms of itself: a
guarded one for denominators, and, if it is a sum of states, that sum. It also carries its time and
what its sign and its mass rest on. So all that a scheme needs to know is found while it is read.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from itertools import chain
from typing import NamedTuple, TypeAlias, cast

from mprk_service.arithmetic.recorder import Recorder
from mprk_service.arithmetic.routine import Op, Routine
from mprk_service.frontend.expressions.functions import FUNCTIONS, OPERATORS, Function
from mprk_service.schemes.own.recipe import Coefficient, Kind, Node

_PLUS, _MINUS, _TIMES, _OVER, _NEGATIVE = (OPERATORS[o] for o in (*"+-*/", "negative"))
_KEEP_POSITIVE = (_PLUS, _TIMES, _OVER, *(FUNCTIONS[name] for name in ("sqrt", "min", "max")))
WITHOUT_SERIES = frozenset({Op.FLOOR, Op.MOD, Op.GAMMA, Op.LGAMMA})
"""No power series is known for these, so the order of a scheme with them could not be verified."""


class MisuseError(Exception):
    """Its text says what is wrong; the reader adds where."""


@dataclass(frozen=True)
class State:
    """A value for each species. A field is None where the construction does not tell it."""

    guarded: Node
    """Its form for denominators, which is built from guarded states."""
    parts: Mapping[Node, int] | None
    """The factor of y, of each stage and of each blend, if it is a sum of those."""
    time: int | None
    """The time that it belongs to, as a share of the step."""
    signs: frozenset[int] | None
    """It is positive if none of these numbers is negative."""
    mass: int | None
    """Its mass over that of y, on a closed problem."""


class Rates(NamedTuple):
    """A weighted sum of evaluations of the rates."""

    weights: Mapping[Node, int]
    signs: frozenset[int] | None
    """Of the states at which they are taken."""


Value: TypeAlias = int | State | Rates


def _all_signs(signs: Iterable[frozenset[int] | None]) -> frozenset[int] | None:
    sets = list(signs)
    return None if None in sets else frozenset(chain.from_iterable(s or () for s in sets))


class Algebra:
    """Carries out the calls in the lines of `stages`, and collects the nodes of a `Recipe`."""

    def __init__(self, n_parameters: int) -> None:
        self.numbers = Recorder(n_parameters)
        self.nodes: dict[object, Node] = {}
        self.weights: set[int] = set()
        """The numbers that are negative in no feasible member."""
        self.named: dict[str, int] = {}
        """The numbers that depend on the parameters, by the name of their coefficient."""
        self._one = self.numbers.constant(1)
        self._signs: dict[Node, frozenset[int] | None] = {}
        self.start = self._basic_state(
            self._node(Kind.START), self.numbers.constant(0), frozenset()
        )
        self.start = replace(self.start, mass=self._one)

    def coefficient(self, number: int) -> Coefficient:
        """The number's value if it is constant, and else a name for it."""
        value = self.numbers.value_of(number)
        if value is None:
            self.named[name := f"coefficient-{number}"] = number
            return name
        if not math.isfinite(value):
            raise MisuseError(f"a number in it is {value}: NaN and infinity are not allowed.")
        return value

    def unguarded(self, state: State) -> Node:
        """The node of the state itself. A formula has only its guarded form."""
        if state.parts is None:
            return state.guarded
        return self._basic_node(state) or self._node(Kind.SUM, *self._weighted(state.parts))

    def denominator(self, state: State) -> Node:
        """The node to pass to a stage, which guards what it is given."""
        return self._basic_node(state) or state.guarded

    def rates(self, state: Value) -> Rates:
        if not isinstance(state, State):
            raise MisuseError("R takes a state, as in R(y).")
        if state.time is None:
            raise MisuseError("R takes a stage, a blend or a sum of states. A formula has no time.")
        node = self._node(Kind.RATES, self.unguarded(state), self.coefficient(state.time))
        return Rates({node: self._one}, state.signs)

    def blend(self, u: Value, v: Value, e: Value) -> State:
        if not (isinstance(u, State) and isinstance(v, State) and isinstance(e, int)):
            raise MisuseError("blend takes two states and a number, as in blend(y, y2, 1/2).")
        # A blend may be one of its states unchanged, and must be positive even then.
        ends = (self._basic_node(x) or self._node(Kind.GUARD, x.guarded) for x in (u, v))
        node = self._node(Kind.BLEND, *ends, self.coefficient(e))
        time, do = None, self.numbers.apply
        if u.time is not None and v.time is not None:
            time = do(Op.FMA, e, do(Op.SUB, v.time, u.time), u.time)
        return self._basic_state(node, time, frozenset())

    def stage(self, base: Value, rates: Value, den: Value, kind: Kind = Kind.STAGE) -> State:
        if not isinstance(base, State) or base.parts is None:
            raise MisuseError("the base must be a state or a sum of states, such as (y + y2) / 2.")
        if not isinstance(rates, Rates):
            raise MisuseError("the second argument must be weighted rates, such as R(y) / 2.")
        if not isinstance(den, State):
            raise MisuseError(
                "the denominator must be a state, or an expression in states such as y."
            )
        for what, numbers in (("factor in the base", base.parts), ("weight", rates.weights)):
            for number in numbers.values():
                if (value := self.numbers.value_of(number) or 0) < 0:
                    raise MisuseError(f"a {what} is {value:g}. None may be negative.")
                self.weights.add(number)
        given = self.unguarded(base), self.denominator(den), *self._weighted(rates.weights)
        add, time = partial(self.numbers.apply, Op.ADD), base.time
        time = None if time is None else reduce(add, rates.weights.values(), time)
        state = self._basic_state(
            self._node(kind, *given), time, _all_signs([base.signs, rates.signs])
        )
        return replace(state, mass=None if kind is Kind.NCS else base.mass)

    def call(self, function: Function, args: Sequence[Value]) -> Value:
        """The value of an operator or a function of VOCABULARY."""
        if function in _OWN:
            return _OWN[function](self, *args)
        if all(isinstance(arg, int) for arg in args):
            return function.record(self.numbers, *args)
        scales = isinstance(args[-1], int) and function in (_TIMES, _OVER)
        scales |= isinstance(args[0], int) and function is _TIMES
        kinds = {type(arg) for arg in args if not (scales and isinstance(arg, int))}
        linear = len(kinds) == 1 and (scales or function in (_PLUS, _MINUS, _NEGATIVE))
        if Rates in kinds:
            if not linear:
                raise MisuseError("rates can only be added, and multiplied or divided by numbers.")
            given = [arg.weights if isinstance(arg, Rates) else arg for arg in args]
            signs = _all_signs(arg.signs for arg in args if isinstance(arg, Rates))
            return Rates(self._combined(function, given), signs)
        operands = [arg for arg in args if not isinstance(arg, Rates)]
        formula = self._formula(function, operands)
        if formula is None:  # as y^0, it is a number after all
            return self.call(function, [self._one if isinstance(a, State) else a for a in operands])
        if linear and all(arg.parts is not None for arg in args if isinstance(arg, State)):
            return self._sum(function, operands, formula)
        return State(formula, None, None, _formula_signs(function, operands), None)

    def _sum(self, function: Function, args: list[int | State], formula: Node) -> State:
        def of(attribute: str) -> list[int | None]:
            return [getattr(arg, attribute) if isinstance(arg, State) else arg for arg in args]

        parts = self._combined(function, [getattr(arg, "parts", arg) for arg in args])
        time, mass = (
            None if None in given else function.record(self.numbers, *given)
            for given in (of("time"), of("mass"))
        )
        signs = _all_signs([frozenset(parts.values()), *map(self._signs.__getitem__, parts)])
        return State(formula, parts, time, signs, mass)

    def _combined(self, function: Function, args: Sequence[object]) -> dict[Node, int]:
        """A linear function of sums and numbers, term by term."""
        zero, sums = self.numbers.constant(0), [arg for arg in args if isinstance(arg, dict)]
        return {
            key: function.record(
                self.numbers, *(a.get(key, zero) if isinstance(a, dict) else a for a in args)
            )
            for key in chain.from_iterable(sums)
        }

    def _formula(self, function: Function, args: list[int | State]) -> Node | None:
        given = [a.guarded if isinstance(a, State) else self.coefficient(a) for a in args]
        if function is OPERATORS["^"] and isinstance(given[1], str):
            return self._node(Kind.POWER, *given)
        if (function, *given) not in self.nodes:
            inputs = [arg for arg in given if not isinstance(arg, float)]
            recorder = Recorder(len(inputs))
            nodes = [
                recorder.constant(arg) if isinstance(arg, float) else inputs.index(arg)
                for arg in given
            ]
            routine = recorder.finish([function.record(recorder, *nodes)])
            _check_has_series(routine)
            if not any(
                routine.reads(i, i + 1) for i, x in enumerate(inputs) if isinstance(x, Node)
            ):
                return None
            self.nodes[function, *given] = Node(routine, tuple(inputs))
        return self.nodes[function, *given]

    def _basic_state(self, node: Node, time: int | None, signs: frozenset[int] | None) -> State:
        """The state for y, a stage or a blend, of which sums are made."""
        self._signs[node] = signs
        return State(self._node(Kind.GUARD, node), {node: self._one}, time, signs, None)

    def _basic_node(self, state: State) -> Node | None:
        """The node of a state that is y, a stage or a blend."""
        parts = state.parts or {}
        return next(iter(parts)) if list(parts.values()) == [self._one] else None

    def _weighted(self, factors: Mapping[Node, int]) -> list[Node | Coefficient]:
        return [x for node, factor in factors.items() for x in (self.coefficient(factor), node)]

    def _node(self, kind: Kind, *args: Node | Coefficient) -> Node:
        return self.nodes.setdefault((kind, *args), Node(kind, args))


_CALLS: dict[str, tuple[Callable[..., Value], int]] = {
    "R": (Algebra.rates, 1),
    "blend": (Algebra.blend, 3),
    "stage": (Algebra.stage, 3),
    "ncs": (partial(Algebra.stage, kind=Kind.NCS), 3),
    "keep": (partial(Algebra.stage, kind=Kind.KEEP), 3),
}
VOCABULARY = FUNCTIONS | {
    name: Function(cast("Callable[..., int]", f), n) for name, (f, n) in _CALLS.items()
}
_OWN = {VOCABULARY[name]: call for name, (call, _) in _CALLS.items()}


def _check_has_series(routine: Routine) -> None:
    if WITHOUT_SERIES & set(routine.code[:, 0].tolist()):
        raise MisuseError("floor, ceil, mod, gamma and lgamma take numbers here, not states.")


def _formula_signs(function: Function, args: list[int | State]) -> frozenset[int] | None:
    if function is OPERATORS["^"]:
        args = args[:1]
    elif function not in _KEEP_POSITIVE:
        return None
    return _all_signs(frozenset([a]) if isinstance(a, int) else a.signs for a in args)
