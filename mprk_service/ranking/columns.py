"""The columns of a ranking: each scheme's runs, reduced over the cases to one value."""

from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from mprk_service.arithmetic.doubles import Array, Flags, Indices
from mprk_service.integration.status import Status
from mprk_service.ranking.cases import Cases
from mprk_service.ranking.measures import run_cost
from mprk_service.results.arrays import run_values
from mprk_service.results.variables import STABILITY

Columns: TypeAlias = dict[str, NDArray[Any]]

GOES_NEGATIVE, LOSES_MASS = 1, 2
"""The bits of a run's flaw."""
DRIFT_ROUND_OFF = 1e-10
"""A smaller relative drift of the mass or an invariant is round-off."""
_DRIFT_PER_STEP = 1e-15
"""What round-off may add to that in each step: a few units in the last place."""

_ALWAYS = (
    *("error_ratio", "worst_ratio", "oscillation", "lowest_order", "cost", "failures"),
    *("error", "min_value", "drift", "negative_runs", "mass_drift", "leaking_runs"),
)
# These columns take the largest or the least value of a scheme's runs. The others add them up.
_LARGEST = ("worst_ratio", "oscillation", "drift", "mass_drift")
_LEAST = ("lowest_order", "min_value")


def column_names(result: xr.Dataset) -> list[str]:
    """The columns that a ranking of this result has, but for `cost_ratio`."""
    return [*_ALWAYS, *(name for name in ("operations", *STABILITY) if name in result)]


def _leaks(result: xr.Dataset, **region: slice) -> Flags:
    """The runs whose total mass moves by more than round-off, which adds up over the steps."""
    steps = np.nan_to_num(run_values(result, "n_steps", **region))
    found: Flags = (
        run_values(result, "mass_drift", **region) > DRIFT_ROUND_OFF + _DRIFT_PER_STEP * steps
    )
    return found


def flaws(result: xr.Dataset, **region: slice) -> NDArray[np.int8]:
    """For each run, its bits GOES_NEGATIVE and LOSES_MASS. 0 if it has neither flaw."""
    negative = np.where(run_values(result, "min_value", **region) < 0, GOES_NEGATIVE, 0)
    leaking = np.where(_leaks(result, **region), LOSES_MASS, 0)
    return (negative | leaking).astype(np.int8)


def columns(cases: Cases, part: slice) -> Columns:
    """The columns for a slice of the schemes, with one value for each.

    The further column `ran` marks the schemes that are feasible and have run in every case.
    """
    result, found = cases.result, Columns()
    for rows in cases.problem_slices:
        for name, runs in _of_runs(cases, rows, part):
            how = np.fmax if name in _LARGEST else np.fmin if name in _LEAST else np.add
            reduced = how.reduce(runs, axis=(0, 2))
            found[name] = how(found[name], reduced) if name in found else reduced
    with np.errstate(invalid="ignore"):
        for name in ("error", "error_ratio"):
            found[name] = np.exp(found[name] / found["judged"])
        for name in found.keys() & {"cost", "operations"}:
            found[name] = found[name] / found["finished"]
    found["worst_ratio"][found["failures"] > 0] = np.inf
    found |= {k: run_values(result, k, scheme=part)[0, :, 0] for k in STABILITY if k in result}
    ran = (found["feasible"] > 0) & (found["waiting"] == 0)
    return {name: found[name] for name in column_names(result)} | {"ran": ran}


def columns_at(cases: Cases, positions: Indices) -> Columns:
    """The columns for the schemes at these positions."""
    found = {name: np.zeros(len(positions)) for name in column_names(cases.result)}
    found |= {k: found[k].astype(np.int64) for k in ("failures", "negative_runs", "leaking_runs")}
    parts = positions // cases.schemes_at_once
    for part in np.unique(parts):
        at = positions[parts == part]
        # Whole parts: NumPy's sums round by the shape, and a row must agree with its rank.
        every = columns(cases, cases.scheme_slices[part])
        for name, column in found.items():
            column[parts == part] = every[name][at % cases.schemes_at_once]
    return found


def _of_runs(cases: Cases, rows: slice, part: slice) -> Iterator[tuple[str, NDArray[Any]]]:
    """Each column's name, with what every run of this piece contributes to it."""
    result, status = cases.result, cases.status(rows, part)
    finished = np.broadcast_to(cases.finished(rows), status.shape)
    judged = np.broadcast_to(cases.judged(rows), status.shape)

    def read(name: str, where: Flags) -> Array:
        return np.where(where, run_values(result, name, problem=rows, scheme=part), np.nan)

    errors = np.where(judged, cases.errors(rows, part, status), np.nan)
    known, ratios = ~np.isnan(errors), errors / cases.best_error[rows]
    yield "finished", finished
    yield "feasible", finished & (status != Status.INFEASIBLE)
    yield "waiting", finished & (status == Status.NOT_RUN)
    # Where no scheme has an error there is no reference; that is nobody's failure.
    yield "failures", finished & (status != Status.OK) | (judged & ~known)
    yield "judged", known
    yield "error", np.where(known, np.log(errors), 0)
    yield "error_ratio", np.where(known, np.log(ratios), 0)
    yield "worst_ratio", ratios
    yield "oscillation", read("oscillation", judged)
    yield "lowest_order", read("observed_order", judged & _finest(cases, rows))
    yield "cost", np.where(finished, run_cost(result, problem=rows, scheme=part), 0)
    if "operations" in result:
        yield "operations", np.where(finished, read("operations", finished), 0)
    least, mass = read("min_value", finished), read("mass_drift", finished)
    yield "min_value", least
    yield "negative_runs", least < 0
    yield "mass_drift", mass
    yield "leaking_runs", finished & _leaks(result, problem=rows, scheme=part)
    yield "drift", np.fmax(mass, read("invariant_drift", finished))


def _finest(cases: Cases, rows: slice) -> Flags:
    """Each problem's finest step size among those that are finished."""
    fineness = np.where(cases.finished(rows), np.argsort(cases.coarse_to_fine()), -1)
    finest: Flags = fineness == fineness.max(axis=2, keepdims=True)
    return finest
