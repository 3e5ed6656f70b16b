"""Which scheme is best, and which is the cheapest way to a given error."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from mprk_service.arithmetic.doubles import Array, Flags, Indices
from mprk_service.errors import Fault, InputError
from mprk_service.integration.status import Status
from mprk_service.results.selection import with_all_dimensions
from mprk_service.results.variables import error_metric, step_dimension

_ROUND_OFF = 1e-14
_RUNS_AT_ONCE = 2**19


@dataclass(frozen=True)
class Scores:
    """One value for each scheme, in the result's order."""

    feasible: Flags
    failures: Indices
    error_ratio: Array
    worst_ratio: Array
    oscillation: Array
    lowest_order: Array
    cost: Array

    def order(self) -> Indices:
        """The feasible schemes, best first. A scheme that failed anywhere follows all others."""
        at = np.flatnonzero(self.feasible)
        return at[np.lexsort((self.worst_ratio[at], self.error_ratio[at], self.failures[at]))]


def _values(result: xr.Dataset, name: str, **region: slice) -> Array:
    """As (problem, scheme, step), with size 1 where the variable does not vary."""
    dimensions = ("problem", "scheme", step_dimension(result.dims))
    variable = result.variables[name].isel(region, missing_dims="ignore").compute()
    return np.asarray(variable.set_dims(dimensions).values)


def score(result: xr.Dataset) -> Scores:
    """Reads the result piece by piece, so it may be larger than memory."""
    axis = step_dimension(result.dims)
    n_problems, n_schemes, n_steps = (result.sizes[d] for d in ("problem", "scheme", axis))
    feasible = np.zeros(n_schemes, dtype=bool)
    failures, cases = np.zeros((2, n_schemes), dtype=np.int64)
    logs, cost = np.zeros((2, n_schemes))
    worst, oscillation, order = np.full((3, n_schemes), np.nan)
    finest = np.argmax(result[axis].values * (1 if axis == "steps" else -1))
    width, height = _RUNS_AT_ONCE // n_steps, max(1, _RUNS_AT_ONCE // (n_schemes * n_steps))
    parts = [slice(at, at + width) for at in range(0, n_schemes, width)]
    for rows in (slice(at, at + height) for at in range(0, n_problems, height)):
        floor = np.fmax(_values(result, "reference_error", problem=rows)[:, :1], _ROUND_OFF)

        def errors(part: slice, rows: slice = rows, floor: Array = floor) -> Array:
            ok = _values(result, "status", problem=rows, scheme=part) == Status.OK
            error = _values(result, error_metric(axis), problem=rows, scheme=part)
            return np.where(ok, np.maximum(error, floor), np.nan)

        bests = [np.fmin.reduce(errors(part), axis=1, keepdims=True) for part in parts]
        best = np.fmin.reduce(bests)
        for part in parts:
            read = {"problem": rows, "scheme": part}
            status, ratio = _values(result, "status", **read), errors(part) / best
            # Where no scheme has an error there is no reference; that is nobody's failure.
            failed = (status != Status.OK) | (np.isnan(ratio) & ~np.isnan(best))
            feasible[part] |= (status != Status.INFEASIBLE).any(axis=(0, 2))
            failures[part] += failed.sum(axis=(0, 2))
            cases[part] += (~np.isnan(ratio)).sum(axis=(0, 2))
            logs[part] += np.nansum(np.log(ratio), axis=(0, 2))
            worst[part] = np.fmax(worst[part], np.fmax.reduce(ratio, axis=(0, 2)))
            seen = np.fmax.reduce(_values(result, "oscillation", **read), axis=(0, 2))
            oscillation[part] = np.fmax(oscillation[part], seen)
            seen = np.fmin.reduce(_values(result, "observed_order", **read)[..., finest], axis=0)
            order[part] = np.fmin(order[part], seen)
            cost[part] += run_cost(result, **read).sum(axis=(0, 2)) / (n_problems * n_steps)
    with np.errstate(invalid="ignore"):
        ratio = np.exp(logs / cases)
    worst[failures > 0] = np.inf
    return Scores(feasible, failures, ratio, worst, oscillation, order, cost)


def run_cost(result: xr.Dataset, **region: slice) -> Array:
    return _values(result, "rate_evaluations", **region) + _values(
        result, "linear_solves", **region
    )


def rank(result: xr.Dataset, top: int | None = None) -> pd.DataFrame:
    """The feasible schemes, best first; only the first `top` if that is given.

    For each problem and step size, a scheme's error is divided by the best one there.
    `error_ratio` is the geometric mean of those ratios, and `worst_ratio` the largest.
    `unbeaten` marks the schemes that no other matches or beats in every column.
    """
    result = with_all_dimensions(result)
    scores = score(result)
    order = scores.order()
    shown = order[:top]
    keys = np.nan_to_num([scores.failures[shown], scores.error_ratio[shown]], nan=-1)
    new = np.append(True, (np.diff(keys) != 0).any(axis=0))[: len(shown)]
    columns = ("error_ratio", "worst_ratio", "oscillation", "lowest_order", "cost", "failures")
    return pd.DataFrame(
        {
            "rank": np.maximum.accumulate(np.where(new, 1 + np.arange(len(shown)), 0)),
            "scheme": labels_at(result["scheme"], shown),
            **{name: getattr(scores, name)[shown] for name in columns},
            "unbeaten": _unbeaten(scores, order, len(shown)),
        }
    )


def labels_at(labels: xr.DataArray, positions: Indices) -> list[str]:
    if len(positions) > 1000:
        return list(labels.values[positions])
    return [str(labels.variable[i].values) for i in positions.tolist()]


def _unbeaten(scores: Scores, order: Indices, count: int) -> Flags:
    """For the first `count` in `order`. Only a scheme with no larger error ratio can beat one."""
    rivals = order[scores.failures[order] == 0]
    if 0 < count < len(rivals):
        rivals = rivals[~(scores.error_ratio[rivals] > scores.error_ratio[rivals[count - 1]])]
    columns = (scores.error_ratio, scores.worst_ratio, scores.oscillation, scores.cost)
    # An order that could not be measured means an error below the reference's: no drawback.
    criteria = np.column_stack([*(c[rivals] for c in columns), -scores.lowest_order[rivals]])
    points, kind = np.unique(
        np.where(np.isnan(criteria), -np.inf, criteria), axis=0, return_inverse=True
    )
    front, left = np.zeros(len(points), dtype=bool), np.arange(len(points))
    while len(left):
        front[left[0]] = True
        left = left[(points[left] < points[left[0]]).any(axis=1)]
    return np.append(front[kind.ravel()], np.zeros(count, dtype=bool))[:count]


def cheapest(result: xr.Dataset, error: float) -> pd.DataFrame:
    """For each problem and family, the cheapest run that reaches `error`; cheapest first.

    The cost is rate evaluations plus linear solves. A family that never gets there has no row.
    """
    if not error > 0:
        raise InputError(Fault("error", f"must be above 0, but is {error:g}."))
    result = with_all_dimensions(result)
    axis = step_dimension(result.dims)
    errors = np.maximum(_values(result, error_metric(axis)), _values(result, "reference_error"))
    reached = np.nonzero((_values(result, "status") == Status.OK) & (errors <= error))
    problem, scheme, step = reached
    families = np.broadcast_to(result["family"].values, result.sizes["scheme"])
    family, names = pd.factorize(families)
    runs = pd.DataFrame(
        {
            "problem": problem,
            "family": family[scheme],
            "scheme": scheme,
            axis: result[axis].values[step],
            "error": errors[reached],
            "cost": run_cost(result)[reached],
        }
    )
    runs = runs.sort_values(["problem", "cost", "error"]).drop_duplicates(["problem", "family"])
    labels = {
        name: labels_at(result[name], runs[name].to_numpy()) for name in ("problem", "scheme")
    }
    return runs.assign(**labels, family=names[runs["family"]]).reset_index(drop=True)


def verdict(ranking: pd.DataFrame) -> str:
    """The top of a ranking, as a sentence."""
    if ranking.empty:
        return "No feasible scheme is selected."
    best = ranking.iloc[0]
    if best["failures"]:
        return f"No scheme finished every run. {best['scheme']} missed the fewest."
    if np.isnan(best["error_ratio"]):
        return "There is no reference, so the schemes cannot be ranked by their errors."
    if len(ranking) == 1:
        return f"{best['scheme']} comes first."
    if ranking["rank"].iloc[1] == 1:
        return f"{best['scheme']} ties with {ranking['scheme'].iloc[1]} for the smallest error."
    if best["worst_ratio"] == 1:
        return f"{best['scheme']} has the smallest error on every problem at every step size."
    if best["worst_ratio"] < 1.01:
        return f"{best['scheme']} is within 1% of the smallest error everywhere."
    return (
        f"{best['scheme']} is the most accurate overall: on average its error is "
        f"{best['error_ratio']:.3g} times the best, and at worst {best['worst_ratio']:.3g} times."
    )
