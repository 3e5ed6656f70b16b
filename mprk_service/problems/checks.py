"""Checks of a problem that need its parameter values, done for many variants at once."""

from collections.abc import Iterator

import numpy as np

from mprk_service.arithmetic.doubles import Array, Doubles, Flags
from mprk_service.arithmetic.duals import Dual, Duals
from mprk_service.problems.event_reading import check_events
from mprk_service.problems.outputs import check_outputs
from mprk_service.problems.problem import Problem
from mprk_service.reading.field import Field

# Fractions of the time span: even ones that no period divides, and early ones for fast transients.
_SAMPLES = np.concatenate(
    [[0, 1], np.arange(1, 33) * 0.6180339887 % 1, np.geomspace(1e-12, 0.01, 11)]
)


def exact_check_size(problem: Problem) -> int:
    """How many values the check of one variant's exact solution holds."""
    assert problem.exact
    return (problem.rates.n_slots + len(problem.flows) + 3 * problem.exact.n_slots) * len(_SAMPLES)


def check_start(problem: Problem, parameters: Array, field: Field) -> None:
    """Refuse initial values and initial rates that are negative or not finite."""
    check_events(problem, parameters, field)
    check_outputs(problem, parameters, field)
    y = problem.initial_values(parameters)
    for row, value, variant in _bad_values(y, True):
        list(field["species"].mapping().values())[row].refuse(
            f"the initial value is {value:g}{_variant(problem, parameters, variant)}, "
            "but it must be finite and not negative."
        )
    routine, places, one_way = problem.written
    rates = problem.evaluate(routine, problem.t_span[0], parameters, y)
    for row, value, variant in _bad_values(rates, np.array(one_way)[:, None]):
        entry = field
        for key in places[row]:
            entry = entry[key] if isinstance(key, str) else entry.entries()[key]
        start = f"the rate is {value:g} at the start{_variant(problem, parameters, variant)}"
        if np.isfinite(value):
            entry.refuse(f"{start}, but must not be negative. For a net rate, write <->.")
        entry.refuse(f"{start}, but must be finite. Look for a division by zero or log(0).")


def check_exact(problem: Problem, parameters: Array, field: Field) -> None:
    starts, solves = _exact_agreement(problem, parameters)
    for agrees, fault in (
        (starts, "does not give the initial value"),
        (solves, "does not solve the problem: its derivative differs from the flows"),
    ):
        for species, variant in np.argwhere(~agrees)[:1]:
            field["exact"][problem.species[species]].refuse(
                f"{fault}{_variant(problem, parameters, variant)}. Correct it, or leave exact out."
            )


def exact_holds(problem: Problem, parameters: Array) -> Flags:
    """For each variant, whether there is an exact solution that solves the problem as posed."""
    if problem.exact is None or problem.events:
        return np.zeros(parameters.shape[1], dtype=bool)
    return np.asarray(np.concatenate(_exact_agreement(problem, parameters)).all(axis=0))


def _exact_agreement(problem: Problem, parameters: Array) -> tuple[Flags, Flags]:
    """By species and variant: whether `exact` starts right, and whether its slope is right."""
    assert problem.exact
    t = problem.t_span[0] + problem.duration * _SAMPLES
    columns = parameters[:, :, None]
    duals = Duals(Doubles())
    constants = [Dual(value, {}) for value in (*columns, *np.zeros(len(problem.species)))]
    y, slope = np.empty((2, len(problem.species), parameters.shape[1], len(t)))
    for i, result in enumerate(problem.exact.replay(duals, [duals.variable(t, 0), *constants])):
        y[i], slope[i] = result.value, result.slopes.get(0, 0.0)
    with np.errstate(all="ignore"):
        gain, loss = problem.balance(problem.evaluate(problem.rates, t, columns, np.maximum(y, 0)))
        size = np.abs(y).max(axis=-1)
        starts = np.abs(y[..., 0] - problem.initial_values(parameters)) <= 1e-12 * size
        turnover = gain + loss
        allowed = 1e-9 * turnover + 1e-12 * turnover.max(axis=-1, keepdims=True)
        # The ends are left out: a solution may have a kink there.
        return starts, (np.abs(slope - (gain - loss)) <= allowed)[..., 2:].all(axis=-1)


def _bad_values(values: Array, signed: Flags | bool) -> Iterator[tuple[int, float, int]]:
    """The row, value and variant of those that are not finite, or negative where `signed`."""
    bad = ~np.isfinite(values) | (signed & (values < 0))
    for row in np.flatnonzero(bad.any(axis=1)):
        variant = int(bad[row].argmax())
        yield int(row), values[row, variant], variant


def _variant(problem: Problem, parameters: Array, variant: int) -> str:
    pairs = list(zip(problem.parameters, parameters[:, variant], strict=True))
    listed = ", ".join(f"{name}={value:g}" for name, value in pairs)
    return f" (with {listed})" if 0 < len(pairs) <= 8 else ""
