"""A step as a graph of stages, blends and formulas. Following it traces the step like any other."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

from mprk_service.arithmetic.doubles import Array, evaluate
from mprk_service.arithmetic.recorder import Recorder
from mprk_service.arithmetic.routine import Op, Routine
from mprk_service.arithmetic.vector import Operand, Vector, apply
from mprk_service.frontend.expressions.functions import OPERATORS
from mprk_service.schemes.family import Family, Step
from mprk_service.schemes.linear.stage import System, weighted_sum

Coefficient: TypeAlias = float | str
"""A constant, or the name of a number that depends on the parameters."""


class Kind(Enum):
    """What a node computes. Below each kind stand its arguments."""

    START = auto()
    GUARD = auto()
    """state"""
    SUM = auto()
    """factor, state, factor, state, ..."""
    BLEND = auto()
    """state, state, exponent"""
    POWER = auto()
    """state, the name of an exponent"""
    RATES = auto()
    """state, time"""
    STAGE = auto()
    """base, denominator, weight, rates, weight, rates, ..."""
    NCS = auto()
    """As a stage."""
    KEEP = auto()
    """As a stage."""


STAGE_KINDS = Kind.STAGE, Kind.NCS, Kind.KEEP


@dataclass(frozen=True, eq=False)
class Node:
    action: Kind | Routine
    """A routine works species by species."""
    args: tuple["Node | Coefficient", ...] = ()


class Guarantees(NamedTuple):
    """What the new state rests on. None where the construction gives no guarantee."""

    signs: tuple[Coefficient, ...] | None
    """It is positive if none of these is negative."""
    mass: Coefficient | None
    """It keeps the mass if this is 1."""


@dataclass(frozen=True, eq=False)
class Recipe:
    """The step of an own family, from y to `new` and to the embedded `estimate`."""

    nodes: tuple[Node, ...]
    """Each after those that it uses."""
    new: Node
    estimate: Node | None
    names: tuple[str, ...]
    numbers: Routine
    """From the parameters to the coefficients with those names."""
    guarantees: Guarantees
    lines: Mapping[Node, str]
    """For each stage, the line that it stands in."""

    def coefficients(self, *parameters: Array) -> dict[str, Array]:
        shape = parameters[0].shape if parameters else ()
        return dict(zip(self.names, evaluate(self.numbers, parameters, shape), strict=True))

    def step(self, system: System, y: Vector, **coefficients: Operand) -> Step:
        values = self.follow(system, y, coefficients)
        return Step(values[self.new], values[self.estimate] if self.estimate else None)

    def follow(
        self,
        system: System,
        y: Vector,
        coefficients: Mapping[str, Operand],
        explicit: Sequence[Node] = (),
    ) -> dict[Node, Vector]:
        """The value of every node. The `explicit` stages do without their Patankar weights."""
        values: dict[Node, Vector] = {}
        for node in self.nodes:
            args: list[Any] = [
                values[a] if isinstance(a, Node) else coefficients[a] if isinstance(a, str) else a
                for a in node.args
            ]
            if node in explicit:
                values[node] = system.explicit_stage(args[0], pairs(args[2:]))
            else:
                values[node] = _value(node.action, system, args) if args else y
        return values

    @property
    def exponents(self) -> tuple[str, ...]:
        """The names of the coefficients that stand as exponents."""
        last = (node.args[-1] for node in self.nodes if node.action in (Kind.BLEND, Kind.POWER))
        return tuple(dict.fromkeys(name for name in last if isinstance(name, str)))

    @cached_property
    def stages(self) -> list[Node]:
        return [node for node in self.nodes if node.action in STAGE_KINDS]


def pairs(args: Sequence[Any]) -> list[tuple[Any, Any]]:
    """(a, b, c, d, ...) as (a, b), (c, d), ..."""
    return list(zip(args[::2], args[1::2], strict=True))


def _value(action: Kind | Routine, system: System, args: list[Any]) -> Vector:
    match action:
        case Kind.GUARD:
            return system.guard(*args)
        case Kind.SUM:
            return weighted_sum(pairs(args))
        case Kind.BLEND:
            return system.blend(*args)
        case Kind.POWER if isinstance(args[1], Vector):
            return apply(Op.POW, *args)
        case Kind.POWER:  # the member's form has fixed the exponent, so it is multiplied out
            recorder = Recorder(1)
            power = OPERATORS["^"].record(recorder, 0, recorder.constant(args[1]))
            result = _value(recorder.finish([power]), system, args[:1])
            return result if args[1] else result.arithmetic.constant([1.0] * args[0].size)
        case Kind.RATES:
            return system.rates(*args)
        case Routine():
            vectors = _Vectors(system.dt)
            given = [arg if isinstance(arg, Vector) else vectors.constant(arg) for arg in args]
            return action.replay(vectors, given)[0]
    base, den, terms = args[0], args[1], pairs(args[2:])
    if action is Kind.KEEP:
        return system.keep(base, terms, den)
    return system.stage(base, terms, den, ncs=action is Kind.NCS)


class _Vectors:
    """Whole vectors as the numbers of a routine."""

    def __init__(self, like: Vector) -> None:
        self._arithmetic, self.apply = like.arithmetic, like.arithmetic.apply

    def constant(self, value: float) -> Vector:
        return self._arithmetic.constant([value])


@dataclass(frozen=True, eq=False, kw_only=True)
class OwnFamily(Family):
    """A family from `stages`. Its `order` is 0: each member has its own, which is verified.

    Families that are written alike are equal, so they share their kernels, whatever the study.
    """

    recipe: Recipe
    written: str

    def __eq__(self, other: object) -> bool:
        return isinstance(other, OwnFamily) and self.written == other.written

    def __hash__(self) -> int:
        return hash(self.written)
