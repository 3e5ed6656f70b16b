"""Write LLVM's text form: one function at a time, on vectors of doubles."""

import struct
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import count
from typing import TypeAlias

Number: TypeAlias = "Lanes | float"
_ATTRIBUTES = (
    "nounwind",
    # LLVM may leave the stack unaligned, and then every spill straddles two cache lines.
    "alignstack=64",
    # Or 512-bit vectors are split in two on Intel processors.
    '"min-legal-vector-width"="512" "prefer-vector-width"="512"',
    # Measured on Zen 5: the generic order of instructions is faster than the one tuned for it.
    '"tune-cpu"="generic"',
)


class Function:
    """One LLVM function that is being written, on vectors of `width` doubles.

    Scalars, pointers and labels are passed around as their LLVM names. `str` gives the text.
    """

    def __init__(self, name: str, arguments: str, width: int, returns: str = "void") -> None:
        self.width = width
        self.doubles, self.integers, self.flags = (
            f"<{width} x {t}>" for t in ("double", "i64", "i1")
        )
        self._lines = [f"define {returns} @{name}({arguments}) #0 {{", "entry:"]
        self._declarations: dict[str, None] = {}
        self._numbers = count()
        self._block = "entry"

    def __str__(self) -> str:
        attributes = f"attributes #0 = {{ {' '.join(_ATTRIBUTES)} }}"
        return "\n".join([*self._lines, "}", *self._declarations, attributes])

    def do(self, instruction: str) -> None:
        """Write an instruction that has no result."""
        self._lines.append(instruction)

    def value(self, instruction: str) -> str:
        """Write an instruction, and give the name of its result."""
        name = f"%v{next(self._numbers)}"
        self.do(f"{name} = {instruction}")
        return name

    def call(self, returns: str, name: str, *arguments: tuple[str, str]) -> str:
        """Call an intrinsic with (type, value) pairs."""
        types = ", ".join(kind for kind, _ in arguments)
        self._declarations[f"declare {returns} @{name}({types})"] = None
        instruction = f"call {returns} @{name}({', '.join(map(' '.join, arguments))})"
        if returns != "void":
            return self.value(instruction)
        self.do(instruction)
        return ""

    def label(self) -> str:
        """A new name for a block."""
        return f"b{next(self._numbers)}"

    def start_block(self, label: str) -> None:
        self.do(f"{label}:")
        self._block = label

    @contextmanager
    def loop(self, stop: str, start: str = "0") -> Iterator[str]:
        """Repeat the body for an index from `start` up to `stop`."""
        before, head, body, latch, after = self._block, *(self.label() for _ in range(4))
        self.do(f"br label %{head}")
        self.start_block(head)
        index = self.value(f"phi i64 [{start}, %{before}], [%{latch}.next, %{latch}]")
        self.do(
            f"br i1 {self.value(f'icmp slt i64 {index}, {stop}')}, label %{body}, label %{after}"
        )
        self.start_block(body)
        yield index
        self.do(f"br label %{latch}")
        self.start_block(latch)
        self.do(f"%{latch}.next = add i64 {index}, 1")
        self.do(f"br label %{head}")
        self.start_block(after)

    @contextmanager
    def when(self, condition: str) -> Iterator[None]:
        """Run the body only if the condition, an i1, holds."""
        body, after = self.label(), self.label()
        self.do(f"br i1 {condition}, label %{body}, label %{after}")
        self.start_block(body)
        yield
        self.do(f"br label %{after}")
        self.start_block(after)

    def any_positive(self, pointer: str) -> str:
        """An i1: whether the vector at this address is above 0 in any lane."""
        flags = self.flags, self.load(pointer).compare("ogt", 0).name
        return self.call("i1", f"llvm.vector.reduce.or.v{self.width}i1", flags)

    @contextmanager
    def repeat(self, condition: Callable[[], str]) -> Iterator[None]:
        """Run the body while the i1 holds that `condition` writes."""
        head = self.label()
        self.do(f"br label %{head}")
        self.start_block(head)
        body, after = self.label(), self.label()
        self.do(f"br i1 {condition()}, label %{body}, label %{after}")
        self.start_block(body)
        yield
        self.do(f"br label %{head}")
        self.start_block(after)

    def offset(self, kind: str, pointer: str, index: str | int) -> str:
        """The address of an element in an array of the type `kind`."""
        return self.value(f"getelementptr {kind}, ptr {pointer}, i64 {index}")

    def slot(self, index: str | int) -> str:
        """The address of a slot in the workspace, the argument `%slots`."""
        return self.offset(f"[{self.width} x double]", "%slots", index)

    def index(self, a: str | int, b: str | int, c: str | int = 0) -> str:
        """a * b + c"""
        return self.value(f"add i64 {self.value(f'mul i64 {a}, {b}')}, {c}")

    def load(self, pointer: str) -> "Lanes":
        return Lanes(self, self.value(f"load {self.doubles}, ptr {pointer}, align 8"))

    def store(self, value: "Lanes", pointer: str) -> None:
        self.do(f"store {self.doubles} {value.name}, ptr {pointer}, align 8")

    def assemble(self, scalars: Iterable[str]) -> "Lanes":
        """A vector of these doubles, one for each lane."""
        vector = "poison"
        for lane, scalar in enumerate(scalars):
            vector = self.value(
                f"insertelement {self.doubles} {vector}, double {scalar}, i32 {lane}"
            )
        return Lanes(self, vector)

    def broadcast(self, scalar: str) -> "Lanes":
        """A vector with this double in every lane."""
        first = f"{self.doubles} {self.assemble([scalar]).name}"
        everywhere = f"<{self.width} x i32> zeroinitializer"
        return Lanes(
            self, self.value(f"shufflevector {first}, {self.doubles} poison, {everywhere}")
        )

    def lanes(self, number: Number) -> "Lanes":
        """A vector as it is, or a constant in every lane."""
        if isinstance(number, Lanes):
            return number
        return Lanes(self, f"splat (double 0x{struct.pack('>d', number).hex()})")


@dataclass(frozen=True)
class Lanes:
    """A vector of doubles. Nothing is reordered or fused unasked, so all targets round alike."""

    function: Function
    name: str

    def _binary(self, instruction: str, left: Number, right: Number) -> "Lanes":
        f = self.function
        names = f"{f.lanes(left).name}, {f.lanes(right).name}"
        return Lanes(f, f.value(f"{instruction} {f.doubles} {names}"))

    def __add__(self, other: Number) -> "Lanes":
        return self._binary("fadd", self, other)

    def __sub__(self, other: Number) -> "Lanes":
        return self._binary("fsub", self, other)

    def __mul__(self, other: Number) -> "Lanes":
        return self._binary("fmul", self, other)

    def __truediv__(self, other: Number) -> "Lanes":
        return self._binary("fdiv", self, other)

    def __neg__(self) -> "Lanes":
        return Lanes(
            self.function, self.function.value(f"fneg {self.function.doubles} {self.name}")
        )

    def intrinsic(self, name: str, *others: Number) -> "Lanes":
        f = self.function
        arguments = [(f.doubles, f.lanes(x).name) for x in (self, *others)]
        return Lanes(f, f.call(f.doubles, f"llvm.{name}.v{f.width}f64", *arguments))

    def fma(self, factor: Number, term: Number) -> "Lanes":
        return self.intrinsic("fma", factor, term)

    def compare(self, predicate: str, other: Number) -> "Mask":
        """`predicate` is that of LLVM's fcmp: "olt" is <, and false for NaN."""
        return Mask(self.function, self._binary(f"fcmp {predicate}", self, other).name)

    def clamp(self, low: float, high: float) -> "Lanes":
        """NaN stays NaN."""
        raised = self.compare("olt", low).choose(low, self)
        return raised.compare("ogt", high).choose(high, raised)

    def polynomial(self, coefficients: Sequence[float]) -> "Lanes":
        """The coefficients start with the constant term."""
        result = self.function.lanes(coefficients[-1])
        for coefficient in coefficients[-2::-1]:
            result = result.fma(self, coefficient)
        return result

    def bitwise(self, instruction: str, other: "Lanes | int") -> "Lanes":
        """Integer arithmetic on the doubles' bit patterns."""
        f = self.function
        left, right = (
            f"splat (i64 {x})"
            if isinstance(x, int)
            else f.value(f"bitcast {f.doubles} {x.name} to {f.integers}")
            for x in (self, other)
        )
        result = f.value(f"{instruction} {f.integers} {left}, {right}")
        return Lanes(f, f.value(f"bitcast {f.integers} {result} to {f.doubles}"))


@dataclass(frozen=True)
class Mask:
    """A truth value for each lane."""

    function: Function
    name: str

    def choose(self, yes: Number, no: Number) -> Lanes:
        f = self.function
        options = ", ".join(f"{f.doubles} {f.lanes(x).name}" for x in (yes, no))
        return Lanes(f, f.value(f"select {f.flags} {self.name}, {options}"))
