"""The table of operations: all that is known of each, apart from its code in a back end.

To add one, give it a member of `Op` and a row of `OPERATIONS`, and vector code in
`kernel/instructions.py`. If C, Fortran or NumPy lacks a function of its name, spell it in that
language's file in `export/`.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from enum import Flag, IntEnum, auto
from importlib import import_module
from typing import Any, Protocol, TypeVar

import numpy as np

from mprk_service.arithmetic.stored import Knots, Stored

T = TypeVar("T")
LARGEST_EXP2 = 1010
"""EXP2 clamps its argument to this size, so that its result is always a normal double."""


class Op(IntEnum):
    """An operation on up to three operands, which are called a, b and c."""

    COPY = auto()
    NEG = auto()
    ABS = auto()
    SQRT = auto()
    EXP = auto()
    EXP2 = auto()
    """2^a, with a clamped to LARGEST_EXP2. Only schemes and the step size control use it."""
    LOG = auto()
    SIN = auto()
    COS = auto()
    TANH = auto()
    LOG2 = auto()
    LOG10 = auto()
    ATAN = auto()
    ERF = auto()
    GAMMA = auto()
    LGAMMA = auto()
    """log |gamma(a)|"""
    DIGAMMA = auto()
    """The derivative of LGAMMA. Only derivatives hold it, and it has none itself."""
    FLOOR = auto()
    POSITIVE_PART = auto()
    """max(a, 0) of a net rate. The two parts add up to a smooth rate, so it is no kink."""
    SNAP = auto()
    """A quotient of logarithms, moved to a short number within its round-off: `snapping.py`."""
    ADD = auto()
    SUB = auto()
    MUL = auto()
    DIV = auto()
    POW = auto()
    """a^b. If that is a double it is exact, also for an exponent such as 1/3: `snapping.py`."""
    MOD = auto()
    """The remainder of a / b, with the sign of b."""
    MIN = auto()
    """a if a < b, else b: NaN passes through b only. MAX likewise."""
    MAX = auto()
    LESS = auto()
    """1 if a < b, else 0."""
    LESS_EQUAL = auto()
    LOG2_RATIO = auto()
    """log2(a / b), for a and b within `GUARD`. Only schemes and the step size control use it."""
    LOOKUP = auto()
    """Entry b of the `Stored` array a. An index outside gives the nearest end."""
    LOCATE = auto()
    """How many of the `Knots` a are at most b."""
    FMA = auto()
    """a * b + c, which the kernel rounds only once."""
    SELECT = auto()
    """b where a is not 0, else c."""

    @property
    def arity(self) -> int:
        return OPERATIONS[self].arity


class Scalars(Protocol[T]):
    """A kind of number that has all the operations: doubles, a recording, derivatives, code."""

    def constant(self, value: float) -> T: ...

    def apply(self, op: Op, *args: T) -> T: ...


class Trait(Flag):
    """What the analyses of rates ask about an operation. `having` lists those with a trait."""

    NONE = 0
    JUMP = auto()
    """Its value jumps, so it marks a switch. No smooth function may be built from it."""
    KINK = auto()
    """Its derivative jumps, so it marks a switch too."""
    PIECEWISE_CONSTANT = auto()
    """Its derivative is 0 wherever it has one."""
    POLYNOMIAL = auto()
    """A polynomial in its operands, so its derivatives are finite."""
    RISING = auto()
    """It never falls as an operand rises, so the ends of an interval give its bounds."""
    KEEPS_ZERO = auto()
    """It is 0 whenever a is."""
    NAN_IF_NEGATIVE = auto()
    """It can be NaN if a is just below 0."""
    MAGNIFIES_SMALL = auto()
    """Its slope grows without bound as a goes to 0. For DIV, that is as b does."""
    STEEP = auto()
    """It can turn a gentle change of an operand (of b, for DIV) into a narrow pulse or step."""
    NO_PULSE = auto()
    """It makes no pulse in time of its own between two switches."""


class Formula:
    """An expression in the operands A and B of an operation, and in its RESULT."""

    def __init__(self, op: Op, *args: "Formula | float") -> None:
        self._op, self._args = op, [x if isinstance(x, Formula) else _Number(x) for x in args]

    def evaluate(self, scalars: Scalars[T], operands: Sequence[T], result: T) -> T:
        return scalars.apply(self._op, *(x.evaluate(scalars, operands, result) for x in self._args))

    def __neg__(self) -> "Formula":
        return Formula(Op.NEG, self)

    def __add__(self, other: "Formula | float") -> "Formula":
        return Formula(Op.ADD, self, other)

    def __sub__(self, other: "Formula | float") -> "Formula":
        return Formula(Op.SUB, self, other)

    def __mul__(self, other: "Formula | float") -> "Formula":
        return Formula(Op.MUL, self, other)

    def __truediv__(self, other: "Formula | float") -> "Formula":
        return Formula(Op.DIV, self, other)


class _Number(Formula):
    def __init__(self, value: float) -> None:
        self._value = float(value)

    def evaluate(self, scalars: Scalars[T], operands: Sequence[T], result: T) -> T:
        return scalars.constant(self._value)


class _Variable(Formula):
    def __init__(self, position: int | None) -> None:
        self._position = position

    def evaluate(self, scalars: Scalars[T], operands: Sequence[T], result: T) -> T:
        return result if self._position is None else operands[self._position]


@dataclass(frozen=True)
class Operation:
    """A row of the table."""

    arity: int
    value: Callable[..., Any]
    """On NumPy doubles, before any snapping. Every back end must agree up to round-off."""
    _: KW_ONLY
    derivatives: Sequence[Formula] = ()
    """By each operand. There are none if it is piecewise constant, or `picks_first_if`."""
    picks_first_if: Formula | None = None
    """Its value is one of its last two operands: the first of them where this is not 0."""
    cost: int = 1
    """In units of one multiplication of unrolled code. `benchmarks/rivals.py` checks these."""
    name: str | None = None
    """The function that users write for it in expressions."""
    traits: Trait = Trait.NONE
    bounds: tuple[float, float] | None = None
    """Its least and greatest value, if it is not RISING and has such."""
    first_crest: float | None = None
    """If it is a wave of period 2 pi: the argument of its first crest, in units of pi."""


def _scipy(name: str) -> Callable[[Any], Any]:
    """A special function. SciPy is slow to import, and few problems need it."""
    return lambda a: getattr(import_module("scipy.special"), name)(a)


def _where(condition: Formula, yes: Formula | float, no: Formula | float) -> Formula:
    return Formula(Op.SELECT, condition, yes, no)


A, B, RESULT, ONE = _Variable(0), _Variable(1), _Variable(None), _Number(1)
_POLYNOMIAL = Trait.POLYNOMIAL | Trait.NO_PULSE
_LOGARITHM = Trait.RISING | Trait.NAN_IF_NEGATIVE | Trait.MAGNIFIES_SMALL
_SIGMOID = Trait.RISING | Trait.KEEPS_ZERO | Trait.STEEP
_STEP = Trait.JUMP | Trait.PIECEWISE_CONSTANT | Trait.NO_PULSE

# fmt: off
OPERATIONS: dict[Op, Operation] = {
    Op.COPY: Operation(1, lambda a: a, derivatives=[ONE]),
    Op.NEG: Operation(
        1, np.negative, derivatives=[_Number(-1)], traits=_POLYNOMIAL | Trait.KEEPS_ZERO),
    Op.ADD: Operation(2, np.add, derivatives=[ONE, ONE], traits=_POLYNOMIAL | Trait.RISING),
    Op.SUB: Operation(
        2, np.subtract, derivatives=[ONE, _Number(-1)],
        traits=_POLYNOMIAL),
    Op.MUL: Operation(2, np.multiply, derivatives=[B, A], traits=_POLYNOMIAL),
    Op.FMA: Operation(3, lambda a, b, c: a * b + c, derivatives=[B, A, ONE], traits=_POLYNOMIAL),
    Op.DIV: Operation(
        2, np.divide, cost=4, derivatives=[ONE / B, -(RESULT / B)],
        traits=Trait.KEEPS_ZERO | Trait.MAGNIFIES_SMALL | Trait.STEEP),
    Op.POW: Operation(
        2, np.float_power, cost=120,
        derivatives=[  # at a = 0 they count as 0, as for SQRT, but for the slope of a^1
            _where(A, B * Formula(Op.POW, A, B - 1), _where(B - 1, 0, 1)),
            _where(A, RESULT * Formula(Op.LOG, A), 0)],
        traits=Trait.NAN_IF_NEGATIVE | Trait.MAGNIFIES_SMALL | Trait.STEEP),

    # Smooth functions
    Op.EXP: Operation(
        1, np.exp, name="exp", cost=24, derivatives=[RESULT],
        traits=Trait.RISING | Trait.STEEP),
    Op.LOG: Operation(1, np.log, name="log", cost=32, derivatives=[ONE / A], traits=_LOGARITHM),
    Op.SNAP: Operation(
        1, np.positive, cost=8, derivatives=[ONE],
        traits=Trait.RISING | Trait.KEEPS_ZERO | Trait.NO_PULSE),
    Op.LOG10: Operation(
        1, np.log10, name="log10", cost=32, derivatives=[_Number(1 / math.log(10)) / A],
        traits=_LOGARITHM),
    Op.LOG2: Operation(
        1, np.log2, name="log2", cost=32, derivatives=[_Number(1 / math.log(2)) / A],
        traits=_LOGARITHM),
    Op.SQRT: Operation(
        1, np.sqrt, name="sqrt", cost=8,
        # An infinite slope counts as 0, or y * sqrt(y) would have the slope NaN at 0.
        derivatives=[_where(RESULT, _Number(0.5) / RESULT, 0)],
        traits=Trait.RISING | Trait.KEEPS_ZERO | Trait.NAN_IF_NEGATIVE | Trait.MAGNIFIES_SMALL),
    Op.SIN: Operation(
        1, np.sin, name="sin", cost=32, derivatives=[Formula(Op.COS, A)],
        traits=Trait.KEEPS_ZERO, bounds=(-1.0, 1.0), first_crest=0.5),
    Op.COS: Operation(
        1, np.cos, name="cos", cost=32, derivatives=[-Formula(Op.SIN, A)],
        bounds=(-1.0, 1.0), first_crest=0.0),
    Op.TANH: Operation(
        1, np.tanh, name="tanh", cost=32, derivatives=[ONE - RESULT * RESULT],
        traits=_SIGMOID),
    Op.ATAN: Operation(
        1, np.arctan, name="atan", cost=32, derivatives=[ONE / (ONE + A * A)],
        traits=_SIGMOID),
    Op.ERF: Operation(
        1, _scipy("erf"), name="erf", cost=64,
        derivatives=[_Number(2 / math.sqrt(math.pi)) * Formula(Op.EXP, -(A * A))],
        traits=_SIGMOID),
    Op.GAMMA: Operation(
        1, _scipy("gamma"), name="gamma", cost=210, derivatives=[RESULT * Formula(Op.DIGAMMA, A)],
        traits=Trait.STEEP),
    Op.LGAMMA: Operation(
        1, _scipy("gammaln"), name="lgamma", cost=150, derivatives=[Formula(Op.DIGAMMA, A)]),
    Op.DIGAMMA: Operation(1, _scipy("digamma"), cost=150),
    Op.EXP2: Operation(
        1, lambda a: np.exp2(np.clip(a, -LARGEST_EXP2, LARGEST_EXP2)), cost=18,
        derivatives=[RESULT * math.log(2)], traits=Trait.RISING),
    Op.LOG2_RATIO: Operation(
        2, lambda a, b: np.log2(np.divide(a, b)), cost=20,
        derivatives=[_Number(1 / math.log(2)) / A, _Number(-1 / math.log(2)) / B]),

    # Functions with jumps or kinks
    Op.ABS: Operation(
        1, np.abs, name="abs", derivatives=[_where(Formula(Op.LESS, A, 0), -1, 1)],
        traits=Trait.KINK | Trait.KEEPS_ZERO | Trait.NO_PULSE, bounds=(0.0, math.inf)),
    Op.MOD: Operation(
        2, np.mod, name="mod", cost=12, derivatives=[ONE, (RESULT - A) / B],
        traits=Trait.JUMP | Trait.NO_PULSE),
    Op.FLOOR: Operation(1, np.floor, name="floor", traits=_STEP | Trait.RISING),
    Op.MIN: Operation(
        2, lambda a, b: np.where(a < b, a, b), name="min", picks_first_if=Formula(Op.LESS, A, B),
        traits=Trait.KINK | Trait.RISING | Trait.NO_PULSE),
    Op.MAX: Operation(
        2, lambda a, b: np.where(a > b, a, b), name="max", picks_first_if=Formula(Op.LESS, B, A),
        traits=Trait.KINK | Trait.RISING | Trait.NO_PULSE),
    Op.SELECT: Operation(
        3, lambda a, b, c: np.where(a != 0, b, c), name="where", cost=2, picks_first_if=A,
        traits=Trait.NO_PULSE),
    Op.POSITIVE_PART: Operation(
        1, lambda a: np.where(a < 0, 0.0, a), derivatives=[Formula(Op.LESS_EQUAL, 0, A)],
        traits=Trait.RISING | Trait.KEEPS_ZERO),
    Op.LESS: Operation(
        2, lambda a, b: np.where(a < b, 1.0, 0.0), cost=2, traits=_STEP, bounds=(0.0, 1.0)),
    Op.LESS_EQUAL: Operation(
        2, lambda a, b: np.where(a <= b, 1.0, 0.0), cost=2, traits=_STEP, bounds=(0.0, 1.0)),

    # Tables. The index of a LOOKUP comes from a LOCATE, which is what marks the switch.
    Op.LOCATE: Operation(2, Knots.locate, cost=64, traits=_STEP, bounds=(0.0, math.inf)),
    Op.LOOKUP: Operation(
        2, Stored.lookup, cost=16, traits=Trait.PIECEWISE_CONSTANT | Trait.NO_PULSE),
}
# fmt: on


def having(traits: Trait) -> frozenset[Op]:
    """The operations with any of these traits. An op's number from a routine's code matches too."""
    return frozenset(op for op, row in OPERATIONS.items() if row.traits & traits)


FUNCTION_NAMES = {op: row.name for op, row in OPERATIONS.items() if row.name}
WAVES = {op: row.first_crest for op, row in OPERATIONS.items() if row.first_crest is not None}
