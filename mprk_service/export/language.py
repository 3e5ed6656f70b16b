"""What each language must supply to be exported to, and the spellings that all of them share."""

import re
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from typing import ClassVar, NamedTuple

from mprk_service.arithmetic.operations import FUNCTION_NAMES, Op

_LINE_WIDTH = 98


def call_template(function: str, op: Op) -> str:
    """A call of that function, with a {} for each operand."""
    return f"{function}({', '.join(['{}'] * op.arity)})"


OPERATORS = {
    Op.NEG: "-{}",
    Op.ADD: "{} + {}",
    Op.SUB: "{} - {}",
    Op.MUL: "{} * {}",
    Op.DIV: "{} / {}",
    Op.FMA: "{} * {} + {}",
}
FUNCTIONS = {op: call_template(name, op) for op, name in FUNCTION_NAMES.items()} | {
    Op.EXP2: "bounded_exp2({})",
    Op.POSITIVE_PART: "positive_part({})",
    Op.POW: "power({}, {})",
    Op.MOD: "wrapped({}, {})",
    Op.MIN: "smaller({}, {})",
    Op.MAX: "larger({}, {})",
    Op.LESS: "less({}, {})",
    Op.LESS_EQUAL: "at_most({}, {})",
    Op.LOG2_RATIO: "log2_ratio({}, {})",
    Op.LOOKUP: "lookup({}, {})",
    Op.LOCATE: "locate({}, {})",
    Op.SELECT: "choose({}, {}, {})",
}
"""A language has each of these by itself or among its `helpers`, unless `lowering.py` replaces it.
A table is two arguments: the array, and its length."""


class Variable(NamedTuple):
    name: str
    size: int | None = None
    """None for a scalar."""
    written: bool = False
    """Whether a procedure that takes it as an argument changes it."""


class Procedure(NamedTuple):
    name: str
    arguments: Sequence[Variable]
    variables: Sequence[Variable]
    """The local ones."""
    body: Sequence[str]
    """Its statements, already in the language."""
    public: bool = False
    grouped: bool = False
    """Whether each element of its arrays is a group of lanes."""


class Frame(NamedTuple):
    """Source that a file holds beside its procedures."""

    declarations: Sequence[str] = ()
    definitions: Sequence[str] = ()
    """They come last."""
    helpers: Sequence[str] = ()
    """Definitions that the procedures call."""


NO_FRAME = Frame()


class Language(ABC):
    """Spells expressions, statements and whole files. With `fused`, FMA rounds only once."""

    title: ClassVar[str]
    uses_stack = True
    has_fma = True
    calls_fma = False
    """Whether it has that only as a call of the C library, which takes eight times as long."""
    renamed: ClassVar[Mapping[Op, str]] = {}
    """In place of those in FUNCTIONS."""
    helpers: ClassVar[Mapping[str, str]]
    """The source of each function that it lacks. None calls another."""

    def __init__(self, *, fused: bool) -> None:
        self._fused = fused and self.has_fma

    def operation(self, op: Op, *args: str) -> str:
        """The expression for an operation on these expressions."""
        if op is Op.FMA and self._fused:
            return f"fma({', '.join(args)})"
        if op in OPERATORS:
            return OPERATORS[op].format(*(f"({a})" if _is_compound(a) else a for a in args))
        return self.renamed.get(op, FUNCTIONS[op]).format(*args)

    def element(self, array: str, index: int | str) -> str:
        return f"{array}[{index}]"

    def assign(self, target: str, value: str) -> str:
        return f"{target} = {value}"

    def call(self, name: str, arguments: Iterable[str]) -> str:
        return f"{name}({', '.join(arguments)})"

    def in_lanes(self, *statements: str) -> list[str]:
        """The statements for each lane, in a spelling whose elements are groups of lanes."""
        return list(statements)

    def used_helpers(self, procedures: Iterable[Procedure], frame: Frame = NO_FRAME) -> list[str]:
        """The source of the helpers that these procedures call."""
        used = words(line for procedure in procedures for line in procedure.body) | words(
            frame.helpers
        )
        return [source for name, source in self.helpers.items() if name in used]

    @abstractmethod
    def number(self, value: float) -> str: ...

    @abstractmethod
    def loop(self, start: int, stop: int, *statements: str) -> list[str]:
        """A loop over i, with `start` and `stop` as in Python."""

    @abstractmethod
    def while_positive(self, value: str, *statements: str) -> list[str]:
        """A loop that goes on while the value is above 0, in any cell."""

    @abstractmethod
    def usage(self, name: str) -> list[str]:
        """For the header: how the two public procedures are declared, and built."""

    @abstractmethod
    def file(
        self,
        name: str,
        header: Sequence[str],
        arrays: Mapping[str, Sequence[float]],
        procedures: Sequence[Procedure],
        frame: Frame = NO_FRAME,
    ) -> Iterable[str]:
        """Its lines. Each procedure comes after those that it calls."""


def _is_compound(text: str) -> bool:
    """Whether it has a sign, or an operator outside all brackets."""
    depth = 0
    for character in text:
        depth += (character == "(") - (character == ")")
        if character == " " and not depth:
            return True
    return text.startswith("-")


def words(lines: Iterable[str]) -> set[str]:
    """The names that these statements use."""
    return set(re.findall(r"\b[a-z]\w*", "\n".join(lines)))


def unused_arguments(procedure: Procedure) -> list[Variable]:
    used = words(procedure.body)
    return [argument for argument in procedure.arguments if argument.name not in used]


def folded(text: str, indent: str) -> list[str]:
    """A long line broken at spaces, with the later lines indented."""
    if len(text) <= _LINE_WIDTH:
        return [text]
    return textwrap.wrap(
        text, _LINE_WIDTH, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )
