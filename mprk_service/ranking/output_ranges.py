"""Each output's range over a problem's variants, and how much it owes to the scheme and the step.

The range is that of one scheme at its finest step size. Beside it stand the largest changes of
a variant, to the next coarser step size and to any other scheme. They need no reference.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from mprk_service.arithmetic.doubles import Array
from mprk_service.integration.status import Status
from mprk_service.ranking.ranking import Ranking
from mprk_service.results.arrays import label_at, labels_at, run_values
from mprk_service.results.sweeps import Sweep, output_names, sweeps

_MOST_SWEEPS = 20
_VALUES_AT_ONCE = 2**20


def output_ranges(ranking: Ranking) -> list[dict[str, Any]]:
    """A row for each swept problem and output, with the released fields of `outputs`."""
    names = output_names(ranking.result)
    if not (names and len(ranking.order)):
        return []
    scheme, rows = _leading_scheme(ranking), list[list[dict[str, Any]]]()
    for sweep in sweeps(ranking.result):
        if found := list(_of_sweep(ranking, sweep, scheme, names)):
            rows.append(found)
        if len(rows) == _MOST_SWEEPS:
            break
    return [row for found in rows for row in found]


def _leading_scheme(ranking: Ranking) -> int:
    """The first of the ranking. Of several that tie, the one of the highest order."""
    tied = ranking.order[ranking.ranks[ranking.order] == 1]
    orders = np.broadcast_to(run_values(ranking.result, "order")[0, :, 0], len(ranking.ranks))
    return int(tied[orders[tied].argmax()])


def _read(sweep: Sweep, name: str, **region: slice) -> Array:
    """A variable of the sweep, as (variant, scheme, step)."""
    return sweep.read(name, **region).transpose("problem", "scheme", ...).values


def _of_sweep(
    ranking: Ranking, sweep: Sweep, scheme: int, names: list[str]
) -> Iterator[dict[str, Any]]:
    result, axis, steps = ranking.result, ranking.cases.axis, ranking.cases.coarse_to_fine()
    own = slice(scheme, scheme + 1)
    waiting = (_read(sweep, "status", scheme=own) == Status.NOT_RUN).sum(axis=(0, 1))
    for name in names:
        table = _read(sweep, name, scheme=own)[:, 0]
        known = np.isfinite(table).sum(axis=0)
        if not known.any():
            continue
        usable = steps[known[steps] > 0]
        usable = usable[waiting[usable] == waiting[usable].min()]  # of a partial result
        step, column = int(usable[-1]), _finite(table[:, usable[-1]])
        row = {
            "problem": sweep.name,
            "output": name.removeprefix("output_"),
            "scheme": label_at(result["scheme"], scheme),
            axis: result[axis].values[step],
            "variants": len(column),
            "missing": len(column) - int(known[step]),
        }
        for end, at in (("least", np.nanargmin(column)), ("greatest", np.nanargmax(column))):
            row[end] = column[at]
            row[f"{end}_in"] = labels_at(result["problem"], sweep.positions[[at]])[0]
            row[f"{end}_at"] = {key: given[at] for key, given in sweep.parameters.items()}
        coarser = np.abs(table[:, usable[-2:-1]] - column[:, None])
        row["step_change"] = np.fmax.reduce(coarser, axis=None, initial=np.nan)
        yield row | _scheme_change(ranking, sweep, name, (scheme, step), column)


def _scheme_change(
    ranking: Ranking, sweep: Sweep, name: str, run: tuple[int, int], column: Array
) -> dict[str, Any]:
    """The scheme that differs most from `column`, the output of the (scheme, step) `run`."""
    (scheme, step), largest = run, np.full(len(ranking.ranks), np.nan)
    width = max(1, _VALUES_AT_ONCE // int(np.ptp(sweep.positions) + 1))
    for start in range(0, len(largest), width):
        part = slice(start, start + width)
        region = {"scheme": part, ranking.cases.axis: slice(step, step + 1)}
        others = _read(sweep, name, **region)[..., 0]
        largest[part] = np.fmax.reduce(np.abs(others - column[:, None]))
    largest[scheme] = largest[~ranking.ranked] = np.nan
    if np.isnan(largest).all():
        return {"scheme_change": None, "furthest_scheme": None}
    at = np.nanargmax(largest, keepdims=True)
    label = labels_at(ranking.result["scheme"], at)[0]
    return {"scheme_change": largest[at].item(), "furthest_scheme": label}


def _finite(column: Array) -> Array:
    return np.where(np.isfinite(column), column, np.nan)
