"""The columns of a ranking: each scheme's runs, reduced over the cases."""

from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from mprk_service.arithmetic.doubles import Array, Flags, Indices
from mprk_service.integration.status import Status
from mprk_service.ranking.cases import Cases, values
from mprk_service.results.variables import STABILITY

Columns: TypeAlias = dict[str, NDArray[Any]]

_ALWAYS = (
    *("error_ratio", "worst_ratio", "oscillation", "lowest_order", "cost", "failures"),
    *("error", "min_value", "drift", "negative_runs", "mass_drift", "leaking_runs"),
)
_LARGEST = ("worst_ratio", "oscillation", "drift", "mass_drift")
_LEAST = ("lowest_order", "min_value")


def column_names(result: xr.Dataset) -> list[str]:
    return [*_ALWAYS, *(name for name in ("operations", *STABILITY) if name in result)]


def run_cost(result: xr.Dataset, **region: slice) -> Array:
    evaluations = values(result, "rate_evaluations", **region)
    cost: Array = evaluations + values(result, "linear_solves", **region)
    return cost


def counts_operations(result: xr.Dataset) -> bool:
    """Release 0.1.0 did not, so a study that it began has them for some runs at most."""
    unknown = np.isnan(values(result, "operations")) & (values(result, "status") == Status.OK)
    return "operations" in result and not unknown.any()


def leaks(result: xr.Dataset, **region: slice) -> Flags:
    """The runs whose total mass moves by more than round-off, which adds up over the steps."""
    steps = np.nan_to_num(values(result, "n_steps", **region))
    found: Flags = values(result, "mass_drift", **region) > 1e-10 + 1e-15 * steps
    return found


def columns(cases: Cases, part: slice) -> Columns:
    """For a range of schemes. `ran` marks those that are feasible and have run in every case."""
    result, found = cases.result, Columns()
    for rows in cases.blocks:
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
    found |= {k: values(result, k, scheme=part)[0, :, 0] for k in STABILITY if k in result}
    ran = (found["feasible"] > 0) & (found["waiting"] == 0)
    return {name: found[name] for name in column_names(result)} | {"ran": ran}


def columns_at(cases: Cases, positions: Indices) -> Columns:
    found = {name: np.zeros(len(positions)) for name in column_names(cases.result)}
    found |= {k: found[k].astype(np.int64) for k in ("failures", "negative_runs", "leaking_runs")}
    parts = positions // cases.width
    for part in np.unique(parts):
        at = positions[parts == part]
        # Whole parts: NumPy's sums round by the shape, and a row must agree with its rank.
        every = columns(cases, cases.parts[part])
        for name, column in found.items():
            column[parts == part] = every[name][at % cases.width]
    return found


def _of_runs(cases: Cases, rows: slice, part: slice) -> Iterator[tuple[str, NDArray[Any]]]:
    result, status = cases.result, cases.status(rows, part)
    finished = np.broadcast_to(cases.finished(rows), status.shape)
    judged = np.broadcast_to(cases.judged(rows), status.shape)

    def read(name: str, where: Flags) -> Array:
        return np.where(where, values(result, name, problem=rows, scheme=part), np.nan)

    errors = np.where(judged, cases.errors(rows, part, status), np.nan)
    known, ratios = ~np.isnan(errors), errors / cases.best[rows]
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
    yield "cost", finished * run_cost(result, problem=rows, scheme=part)
    if "operations" in result:
        yield "operations", np.where(finished, read("operations", finished), 0)
    least, mass = read("min_value", finished), read("mass_drift", finished)
    yield "min_value", least
    yield "negative_runs", least < 0
    yield "mass_drift", mass
    yield "leaking_runs", finished & leaks(result, problem=rows, scheme=part)
    yield "drift", np.fmax(mass, read("invariant_drift", finished))


def _finest(cases: Cases, rows: slice) -> Flags:
    """Each problem's finest step size among those that are finished."""
    fineness = np.where(cases.finished(rows), np.argsort(cases.coarse_to_fine()), -1)
    finest: Flags = fineness == fineness.max(axis=2, keepdims=True)
    return finest
