"""The spelling of exported code in Fortran 2008.

Every procedure is recursive, or a compiler may keep its large arrays in static memory, where
threads would share them.
"""

import math
import struct
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import ClassVar

from mprk_service.arithmetic.operations import LARGEST_EXP2, Op
from mprk_service.export.language import (
    NO_FRAME,
    Frame,
    Language,
    Procedure,
    Variable,
    folded,
    unused_arguments,
    words,
)

_AT_ONCE = 400  # values in one statement, which may have 255 continuation lines
_GFORTRAN_ARRAY = 65535  # the longest constant array that gfortran takes without a flag
_TABLE = ("integer, intent(in) :: n", "real(dp), intent(in) :: table(n)")
_HELPERS = {
    "smaller": ("a, b", "r = merge(a, b, a < b)"),
    "larger": ("a, b", "r = merge(a, b, a > b)"),
    "less": ("a, b", "r = merge(1.0_dp, 0.0_dp, a < b)"),
    "at_most": ("a, b", "r = merge(1.0_dp, 0.0_dp, a <= b)"),
    "choose": ("a, b, c", "r = merge(c, b, abs(a) <= 0)"),
    "positive_part": ("a", "r = merge(0.0_dp, a, a < 0)"),
    "bounded_exp2": (
        "a",
        f"r = 2.0_dp**merge(sign({LARGEST_EXP2}.0_dp, a), a, abs(a) > {LARGEST_EXP2})",
    ),
    "log2_ratio": ("a, b", "r = log(a / b) / log(2.0_dp)"),
    "log2": (
        "a",
        "integer :: k",
        "k = 0",
        "if (a > 0 .and. a <= huge(a)) k = exponent(a) - merge(1, 0, fraction(a) < 0.75_dp)",
        "r = k + log(scale(a, -k)) / log(2.0_dp)",
    ),
    "rounded_down": ("a", "r = aint(a)", "if (r > a) r = r - 1"),
    "power": ("a, b", "r = a**b"),
    "wrapped": ("a, b", "r = modulo(a, b)"),
    "lookup": (
        "table, n, x",
        *_TABLE,
        "r = table(1)",
        "if (x > 0) r = table(1 + int(min(x, real(n - 1, dp))))",
    ),
    "locate": (
        "table, n, x",
        *_TABLE,
        "integer :: low, high, middle",
        "low = 0",
        "high = n",
        "do while (low < high)",
        "  middle = (low + high) / 2",
        "  if (table(middle + 1) <= x) then",
        "    low = middle + 1",
        "  else",
        "    high = middle",
        "  end if",
        "end do",
        "r = real(low, dp)",
    ),
}
_FMA = """\
  interface ! to the C library, as Fortran 2008 has no fused multiply-add
    pure real(dp) function fma(a, b, c) bind(C, name="fma")
      import :: dp
      real(dp), value :: a, b, c
    end function
  end interface"""


def statement(text: str) -> str:
    return " &\n".join(folded(text, " " * 8))


def block(kind: str, head: str, body: Iterable[str]) -> str:
    lines = [f"  pure recursive {kind} {head}", *(f"    {line}" for line in body), f"  end {kind}"]
    return "\n".join(map(statement, lines)) + "\n"


def _helper(name: str, arguments: str, *body: str) -> str:
    reals = f"real(dp), intent(in) :: {arguments.removeprefix('table, n, ')}"
    return block("function", f"{name}({arguments}) result(r)", [reals, "real(dp) :: r", *body])


class Fortran(Language):
    title = "Fortran 2008"
    calls_fma = True
    renamed: ClassVar = {Op.FLOOR: "rounded_down({})"}
    helpers: ClassVar = {name: _helper(name, *parts) for name, parts in _HELPERS.items()}

    def number(self, value: float) -> str:
        if math.isfinite(value) and not 0 < abs(value) < sys.float_info.min:
            return f"{value!r}_dp"
        # The module ieee_arithmetic would save and restore the processor's flags in every call.
        (bits,) = struct.unpack("q", struct.pack("d", value))
        return f"transfer({bits}_c_int64_t, 1.0_dp)"

    def element(self, array: str, index: int | str) -> str:
        return f"{array}({index + 1 if isinstance(index, int) else index})"

    def call(self, name: str, arguments: Iterable[str]) -> str:
        return f"call {super().call(name, arguments)}"

    def loop(self, start: int, stop: int, *statements: str) -> list[str]:
        return [f"do i = {start + 1}, {stop}", *(f"  {line}" for line in statements), "end do"]

    def while_positive(self, value: str, *statements: str) -> list[str]:
        return [f"do while ({value} > 0)", *(f"  {line}" for line in statements), "end do"]

    def usage(self, name: str) -> list[str]:
        return [
            f"  use {name}_module",
            f"  call {name}_step(t, dt, parameters, y)",
            f"  call {name}_defaults(parameters, y)",
            "",
            "All are real(c_double), and both are bind(C), with t and dt passed by value. Never "
            "compile with -ffast-math, which changes how NaN and sums behave. Intel's compilers "
            "need -fp-model=precise for that.",
        ]

    def file(
        self,
        name: str,
        header: Sequence[str],
        arrays: Mapping[str, Sequence[float]],
        procedures: Sequence[Procedure],
        frame: Frame = NO_FRAME,
    ) -> Iterator[str]:
        yield from (f"! {line}".rstrip() for line in header)
        if (longest := max(map(len, arrays.values()))) > _GFORTRAN_ARRAY:
            yield from ("!", f"! For its tables, gfortran needs -fmax-array-constructor={longest}.")
        yield from ("", f"module {name}_module")
        yield "  use, intrinsic :: iso_c_binding, dp => c_double"
        yield from ("  implicit none", "  private")
        yield from (f"  public :: {p.name}" for p in procedures if p.public)
        yield from frame.declarations
        for array, values in arrays.items():
            yield from self._array(array, list(map(self.number, values)))
        if any("fma" in words(p.body) for p in procedures):
            yield _FMA
        yield from ("", "contains", "")
        yield from self.used_helpers(procedures, frame)
        yield from frame.helpers
        yield from map(_subroutine, procedures)
        yield from (*frame.definitions, "end module")

    def _array(self, name: str, numbers: list[str]) -> Iterator[str]:
        size = len(numbers)
        if size > _AT_ONCE:
            parts = {f"{name}_{i}": numbers[i : i + _AT_ONCE] for i in range(0, size, _AT_ONCE)}
            for part, values in parts.items():
                yield from self._array(part, values)
            numbers = list(parts)
        yield statement(f"  real(dp), parameter :: {name}({size}) = [{', '.join(numbers)}]")


def _subroutine(p: Procedure) -> str:
    def shaped(v: Variable) -> str:
        lanes = "lanes, " if p.grouped else ""
        return v.name if v.size is None else f"{v.name}({lanes}{v.size or '*'})"

    def declared(v: Variable) -> str:
        passed = "value" if v.size is None else "intent(inout)" if v.written else "intent(in)"
        return f"real(dp), {passed} :: {shaped(v)}"

    head = f"{p.name}({', '.join(v.name for v in p.arguments)})"
    if p.public:
        head += f' bind(C, name="{p.name}")'
    lines = list(map(declared, p.arguments))
    for first in range(0, len(p.variables), _AT_ONCE):
        lines.append(f"real(dp) :: {', '.join(map(shaped, p.variables[first : first + _AT_ONCE]))}")
    if counters := sorted(words(p.body) & {"i", "l"}):
        lines.append(f"integer :: {', '.join(counters)}")
    lines += [
        f"if (.false.) y(1) = {v.name}{'' if v.size is None else '(1)'} ! not needed here"
        for v in unused_arguments(p)
    ]
    return block("subroutine", head, [*lines, *p.body])
