"""Errors and observed orders as LaTeX tables, which need no package."""

import re
import unicodedata
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path

import numpy as np
import xarray as xr

from mprk_service.errors import Fault, InputError
from mprk_service.integration.status import Status
from mprk_service.ranking.cases import Cases
from mprk_service.results.arrays import label_at, labels_at, run_values
from mprk_service.results.variables import LONG_NAMES, wants_reference

_SCHEMES_IN_A_TABLE = 3
"""More do not fit into the text width of the class article."""
_MOST_TABLES = 40
"""LaTeX can hold back only about 50 floats."""
_MOST_RUNS = 10**6
_LONG_NUMBER = re.compile(r"\d+\.\d{10,}(?=[,)])")
_HEADINGS = {"steps": "steps", "dt": r"$\Delta t$", "rtol": "rtol"}
_START = r"""% Input this file into a document, or compile it by itself.
\ifdefined\section \def\mprkend{}
\else \documentclass{article} \def\mprkend{\end{document}} \begin{document}
\fi
"""
_SPECIAL = {char: rf"\{char}" for char in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "ß": r"\ss{}",
    "ø": r"\o{}",
}
_GREEK = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327", "`'^~\"rvc", strict=True))


def write_latex(result: xr.Dataset, path: Path) -> None:
    path.write_text(latex_tables(result), encoding="ascii", newline="")


def latex_tables(result: xr.Dataset) -> str:
    """A table for each problem and every three schemes, with a row for each step size."""
    if not wants_reference(result):
        raise InputError(Fault("result", "has no errors, since its study says reference: false."))
    if result["status"].size > _MOST_RUNS:
        raise _too_many()
    cases = Cases(result, _MOST_RUNS)
    feasible = np.flatnonzero((run_values(result, "status") != Status.INFEASIBLE).any(axis=(0, 2)))
    if not len(feasible):
        raise InputError(Fault("result", "has no feasible scheme."))
    groups = np.array_split(feasible, -(-len(feasible) // _SCHEMES_IN_A_TABLE))
    if len(groups) * result.sizes["problem"] > _MOST_TABLES:
        raise _too_many()
    lines = [
        line
        for problem in range(result.sizes["problem"])
        for group in groups
        for line in _table(cases, problem, group.tolist())
    ]
    return "\n".join([_START, *lines, r"\mprkend", ""])


def escaped(text: str) -> str:
    """Users' text as LaTeX that prints it. What pdflatex has no letter for becomes its code."""
    return "".join(map(_escaped_character, unicodedata.normalize("NFKC", text)))


def _escaped_character(char: str) -> str:
    if char in _SPECIAL:
        return _SPECIAL[char]
    if char.isascii():
        return char if char.isprintable() else " "
    if char in _GREEK:
        name = unicodedata.name(char).split()[-1].lower().replace("lamda", "lambda")
        return f"$\\{name.title() if char.isupper() else name}$"
    parts = unicodedata.normalize("NFD", char)
    if parts[0].isascii() and parts[0].isalpha() and parts[1:] in _ACCENTS:
        return f"\\{_ACCENTS[parts[1:]]}{{{parts[0]}}}"
    return f"(U+{ord(char):04X})"


def _too_many() -> InputError:
    cause = f"would take over {_MOST_TABLES} tables. Select some problems or schemes."
    return InputError(Fault("result", cause))


def _table(cases: Cases, problem: int, schemes: list[int]) -> Iterator[str]:
    result, rows = cases.result, slice(problem, problem + 1)
    status = run_values(result, "status", problem=rows)[0]
    error, order = (
        np.broadcast_to(run_values(result, name, problem=rows)[0], status.shape)
        for name in (cases.metric, "observed_order")
    )
    caption = (
        f"Errors and observed orders on {escaped(label_at(result['problem'], problem))}. "
        f"The error is the {LONG_NAMES[cases.metric]}."
    )
    reference = cases.reference_error(rows)[0]
    if (error[schemes] < 10 * reference).any():
        caption += f" That of the reference is about {_scientific(np.nanmax(reference), 0)}."
    labels = labels_at(result["scheme"], np.array(schemes))
    names = (escaped(_LONG_NUMBER.sub(_as_fraction, label)) for label in labels)
    yield r"\begin{table}[htbp]"
    yield r"\centering\small\renewcommand{\arraystretch}{1.2}"
    yield rf"\caption{{{caption}}}"
    yield rf"\medskip\begin{{tabular}}{{r{'lr' * len(schemes)}}}"
    yield r"\hline"
    yield _row("", *(rf"\multicolumn{{2}}{{c}}{{{name}}}" for name in names))
    yield _row(_HEADINGS[cases.axis], *["error", "order"] * len(schemes))
    yield r"\hline"
    for k in cases.coarse_to_fine():
        cells = (_cells(Status(status[s, k]), error[s, k], order[s, k]) for s in schemes)
        yield _row(_step_size(result[cases.axis].values[k]), *cells)
    yield r"\hline"
    yield r"\end{tabular}"
    yield "\\end{table}\n"


def _as_fraction(number: re.Match[str]) -> str:
    """2/3 in place of 0.6666666666666666. Other numbers stay as they are."""
    fraction = Fraction(number[0]).limit_denominator(1000)
    return str(fraction) if float(fraction) == float(number[0]) else number[0]


def _row(*cells: str) -> str:
    return " & ".join(cells) + r" \\"


def _cells(status: Status, error: float, order: float) -> str:
    if status != Status.OK:
        return f"{status.name.lower().replace('_', ' ')} & --"
    return f"{_scientific(error, 2)} & {f'${order:.2f}$' if np.isfinite(order) else '--'}"


def _scientific(value: float, decimals: int) -> str:
    if not np.isfinite(value):
        return "--" if np.isnan(value) else r"$\infty$"
    digits, exponent = f"{value:.{decimals}e}".split("e")
    return rf"${digits} \times 10^{{{int(exponent)}}}$" if value else "$0$"


def _step_size(size: float) -> str:
    if size >= 1e-3:
        return f"${np.format_float_positional(size, precision=6, trim='-')}$"
    digits, exponent = np.format_float_scientific(size, precision=5, trim="-").split("e")
    power = f"10^{{{int(exponent)}}}"
    return f"${power}$" if digits == "1" else rf"${digits} \times {power}$"
