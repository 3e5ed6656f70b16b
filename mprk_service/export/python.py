"""The spelling of exported code in NumPy. Each number may be an array over many cells."""

from collections.abc import Iterator, Mapping, Sequence
from typing import ClassVar

import numpy as np

from mprk_service.arithmetic.operations import FUNCTION_NAMES, LARGEST_EXP2, OPERATIONS, Op
from mprk_service.export.language import NO_FRAME, Frame, Language, Procedure, call_template, folded

_IN_NUMPY = {
    op: call_template(f"np.{function.__name__}", op)
    for op in FUNCTION_NAMES
    if isinstance(function := OPERATIONS[op].value, np.ufunc)
}
_HELPERS = {
    "smaller": ("a, b", "return np.where(a < b, a, b)"),
    "larger": ("a, b", "return np.where(a > b, a, b)"),
    "less": ("a, b", "return np.where(a < b, 1.0, 0.0)"),
    "at_most": ("a, b", "return np.where(a <= b, 1.0, 0.0)"),
    "choose": ("a, b, c", "return np.where(a != 0, b, c)"),
    "positive_part": ("a", "return np.where(a < 0, 0.0, a)"),
    "bounded_exp2": ("a", f"return np.exp2(np.clip(a, -{LARGEST_EXP2}, {LARGEST_EXP2}))"),
    "log2_ratio": ("a, b", "return np.log2(a / b)"),
    "erf": ("a", "return np.vectorize(math.erf, [float])(a)"),
    "gamma": (
        "a",
        "def one(x):",
        "    try:",
        "        return math.gamma(x)",
        "    except (OverflowError, ValueError):",
        "        return math.copysign(math.inf, x) if x > -1 else math.nan",
        "return np.vectorize(one, [float])(a)",
    ),
    "lookup": ("table, n, x", "return table[np.fmin(np.fmax(x, 0), n - 1).astype(int)]"),
    "locate": (
        "table, n, x",
        'return np.where(np.isnan(x), 0.0, np.searchsorted(table[:n], x, side="right"))',
    ),
}


def _function(name: str, arguments: str, *body: str) -> str:
    return "\n".join(["", f"def {name}({arguments}):", *(f"    {line}" for line in body), ""])


class Python(Language):
    title = "Python with NumPy"
    uses_stack = False
    has_fma = False
    # np.power may use vector code that misses exact powers.
    renamed: ClassVar = _IN_NUMPY | {Op.POW: "np.float_power({}, {})"}
    helpers: ClassVar = {name: _function(name, *parts) for name, parts in _HELPERS.items()}

    def number(self, value: float) -> str:
        return repr(value).replace("inf", "math.inf").replace("nan", "math.nan")

    def loop(self, start: int, stop: int, *statements: str) -> list[str]:
        return [f"for i in range({start}, {stop}):", *(f"    {line}" for line in statements)]

    def while_positive(self, value: str, *statements: str) -> list[str]:
        return [f"while np.any({value} > 0):", *(f"    {line}" for line in statements)]

    def usage(self, name: str) -> list[str]:
        return [
            f"  {name}_step(t, dt, parameters, y)",
            f"  parameters, y = {name}_defaults()",
            "",
            "y is an array of float64, with the species along its first axis. Further axes are "
            "cells, which all take the step at once. t, dt and each parameter are one number, or "
            "one for each cell.",
        ]

    def file(
        self,
        name: str,
        header: Sequence[str],
        arrays: Mapping[str, Sequence[float]],
        procedures: Sequence[Procedure],
        frame: Frame = NO_FRAME,
    ) -> Iterator[str]:
        yield from (f"# {line}".rstrip() for line in header)
        yield from ("", "import math", "", "import numpy as np", "", *frame.declarations)
        for array, values in arrays.items():
            yield from folded(
                f"{array} = np.array([{', '.join(map(self.number, values))}])", "    "
            )
        yield ""
        yield from self.used_helpers(procedures)
        yield from map(_procedure, procedures)
        yield from frame.definitions


def _procedure(p: Procedure) -> str:
    names, result = ", ".join(v.name for v in p.arguments), p.arguments[-1]
    cells = f"*{result.name}.shape[1:]"
    body = [f"{v.name} = np.empty(({v.size}, {cells}))" for v in p.variables if v.size]
    body += p.body
    if not p.public:
        return _function(p.name, names, *body)
    given = p.arguments[-2]
    if given.written:  # this is `defaults`, which returns both arrays in Python
        made = f"{names} = np.empty({given.size}), np.empty({result.size})"
        return _function(p.name, "", made, *body, f"return {names}")
    return _function(
        p.name,
        names,
        "if not isinstance(y, np.ndarray) or y.dtype != np.float64:",
        '    raise TypeError("y changes in place, so it must be an array of float64")',
        f"if len(y) != {result.size} or len(parameters) != {given.size}:",
        f'    raise ValueError("{result.size} species and {given.size} parameters are needed")',
        "t, dt, *parameters = (np.asarray(x, dtype=float)[()] for x in (t, dt, *parameters))",
        'with np.errstate(all="ignore"):',
        *(f"    {line}" for line in body),
    )
