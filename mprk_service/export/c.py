"""The spelling of exported code in C99."""

import math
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

_TABLE = "const double *table, int n, double x"
_HELPERS = {
    "smaller": ("double a, double b", "return a < b ? a : b;"),
    "larger": ("double a, double b", "return a > b ? a : b;"),
    "less": ("double a, double b", "return a < b ? 1.0 : 0.0;"),
    "at_most": ("double a, double b", "return a <= b ? 1.0 : 0.0;"),
    "choose": ("double a, double b, double c", "return fabs(a) <= 0.0 ? c : b;"),
    "positive_part": ("double a", "return a < 0.0 ? 0.0 : a;"),
    "bounded_exp2": (
        "double a",
        "return exp2(a < -{0} ? -{0} : a > {0} ? {0} : a);".format(float(LARGEST_EXP2)),
    ),
    "log2_ratio": ("double a, double b", "return log2(a / b);"),
    "wrapped": (
        "double a, double b",
        "const double rest = fmod(a, b);",
        "return (rest < 0.0 && b > 0.0) || (rest > 0.0 && b < 0.0) ? rest + b : rest;",
    ),
    "lookup": (_TABLE, "return table[x >= n ? n - 1 : x > 0.0 ? (int)x : 0];"),
    "locate": (
        _TABLE,
        "int low = 0;",
        "while (low < n) {",
        "    const int middle = (low + n) / 2;",
        "    if (table[middle] <= x) low = middle + 1; else n = middle;",
        "}",
        "return low;",
    ),
}
_WITH_FMA = """\
/* Without -march, each fma would be a call. This picks the instruction when the program starts. */
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__FMA__) \\
    && __GNUC__ >= 6 && !defined(__INTEL_COMPILER) && !defined(__NVCOMPILER)
#pragma GCC optimize("fp-contract=off")
#define WITH_FMA __attribute__((target_clones("fma", "default")))
#else
#define WITH_FMA
#endif
"""


def block(head: str, body: Iterable[str]) -> str:
    lines = (part for line in body for part in folded(f"    {line}", " " * 8))
    return "\n".join([*folded(head, " " * 4), "{", *lines, "}", ""])


class C(Language):
    title = "C99"
    renamed: ClassVar = {Op.ABS: "fabs({})", Op.GAMMA: "tgamma({})", Op.POW: "pow({}, {})"}
    helpers: ClassVar = {
        name: block(f"static inline double {name}({arguments})", body)
        for name, (arguments, *body) in _HELPERS.items()
    }

    def number(self, value: float) -> str:
        if math.isfinite(value):
            return repr(value)
        if math.isnan(value):
            return "(double)NAN"
        return "-HUGE_VAL" if value < 0 else "HUGE_VAL"

    def assign(self, target: str, value: str) -> str:
        return f"{super().assign(target, value)};"

    def call(self, name: str, arguments: Iterable[str]) -> str:
        return f"{super().call(name, arguments)};"

    def loop(self, start: int, stop: int, *statements: str) -> list[str]:
        head = f"for (int i = {start}; i < {stop}; i++) {{"
        return [head, *(f"    {statement}" for statement in statements), "}"]

    def while_positive(self, value: str, *statements: str) -> list[str]:
        return [f"while ({value} > 0.0) {{", *(f"    {line}" for line in statements), "}"]

    def usage(self, name: str) -> list[str]:
        return [
            f"  void {name}_step(double t, double dt, const double *parameters, double *y);",
            f"  void {name}_defaults(double *parameters, double *y);",
            "",
            "Link with -lm. Never compile with -ffast-math, which changes how NaN and sums behave.",
        ]

    def file(
        self,
        name: str,
        header: Sequence[str],
        arrays: Mapping[str, Sequence[float]],
        procedures: Sequence[Procedure],
        frame: Frame = NO_FRAME,
    ) -> Iterator[str]:
        yield from ("/*", *(f" * {line}".rstrip() for line in header), " */", "")
        yield from ("#include <math.h>", *frame.declarations, "")
        fusing = [p.name for p in procedures if "fma" in words(p.body)]
        if fusing:
            yield _WITH_FMA
        yield from (f"{_signature(p)};" for p in procedures if p.public)
        yield ""
        for array, values in arrays.items():
            numbers = ", ".join(map(self.number, values))
            yield from folded(f"static const double {array}[] = {{{numbers}}};", " " * 4)
            yield ""
        yield from self.used_helpers(procedures, frame)
        yield from frame.helpers
        for p in procedures:
            lanes = "[LANES]" if p.grouped else ""
            names = ", ".join(
                f"{v.name}[{v.size}]{lanes}" if v.size else v.name for v in p.variables
            )
            declarations = [f"double {names};"] if names else []
            unused = [f"(void){argument.name};" for argument in unused_arguments(p)]
            head = f"WITH_FMA {_signature(p)}" if p.name in fusing else _signature(p)
            yield block(head, [*declarations, *unused, *p.body])
        yield from frame.definitions


def _signature(procedure: Procedure) -> str:
    def declared(v: Variable) -> str:
        if v.size is None:
            return f"double {v.name}"
        pointer = f"*restrict {v.name}" if v.written and not procedure.public else f"*{v.name}"
        if procedure.grouped:  # C99 cannot pass a pointer to arrays on as const
            return f"double ({pointer})[LANES]"
        return f"double {pointer}" if v.written else f"const double {pointer}"

    arguments = ", ".join(map(declared, procedure.arguments))
    signature = f"void {procedure.name}({arguments})"
    return signature if procedure.public else f"static {signature}"
