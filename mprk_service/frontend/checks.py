"""Checks of a problem that need its parameter values, done for many variants at once."""

from collections.abc import Iterator

import numpy as np

from mprk_service.arithmetic.doubles import Array, Flags
from mprk_service.model.exact import exact_agreement
from mprk_service.model.problem import Problem
from mprk_service.reading.field import Field

_MOST_LISTED = 8
"""A refusal lists the values of the parameters, unless there are more than this."""


def check_start(problem: Problem, parameters: Array, field: Field) -> None:
    """Refuse initial values and initial rates that a run cannot start with.

    `parameters` is (parameters, variants), and `field` the problem's written form.
    """
    y = problem.initial_values(parameters)
    for row, value, variant in _bad_values(y, nonnegative=~problem.is_signed[:, None]):
        start = f"the initial value is {value:g}{_with_values(problem, parameters, variant)}"
        entry = list(field["species"].mapping().values())[row]
        if np.isfinite(value):
            entry.refuse(
                f"{start}, but it must be finite and not negative. "
                f"If it may be negative, say signed: [{problem.species[row]}]."
            )
        entry.refuse(f"{start}, but it must be finite.")
    routine, places, one_way = problem.written
    rates = problem.evaluate(routine, problem.t_span[0], parameters, y)
    for row, value, variant in _bad_values(rates, np.array(one_way)[:, None]):
        entry = field
        for key in places[row]:
            entry = entry[key] if isinstance(key, str) else entry.entries()[key]
        start = f"the rate is {value:g} at the start{_with_values(problem, parameters, variant)}"
        if np.isfinite(value):
            entry.refuse(f"{start}, but must not be negative. For a net rate, write <->.")
        entry.refuse(f"{start}, but must be finite. Look for a division by zero or log(0).")


def check_exact(problem: Problem, parameters: Array, field: Field) -> None:
    """Refuse an `exact` solution that is wrong for one of these variants."""
    starts, solves = exact_agreement(problem, parameters)
    for agrees, fault in (
        (starts, "does not give the initial value"),
        (solves, "does not solve the problem: its derivative differs from the flows"),
    ):
        for species, variant in np.argwhere(~agrees)[:1]:
            values = _with_values(problem, parameters, variant)
            field["exact"][problem.species[species]].refuse(
                f"{fault}{values}. Correct it, or leave exact out."
            )


def _bad_values(values: Array, nonnegative: Flags) -> Iterator[tuple[int, float, int]]:
    """(row, value, variant) for each row that is not finite, or wrongly negative."""
    bad = ~np.isfinite(values) | (nonnegative & (values < 0))
    for row in np.flatnonzero(bad.any(axis=1)):
        variant = int(bad[row].argmax())
        yield int(row), values[row, variant], variant


def _with_values(problem: Problem, parameters: Array, variant: int) -> str:
    pairs = list(zip(problem.parameters, parameters[:, variant], strict=True))
    listed = ", ".join(f"{name}={value:g}" for name, value in pairs)
    return f" (with {listed})" if 0 < len(pairs) <= _MOST_LISTED else ""
