"""Find the cheapest run that reaches a given error, on each problem by itself."""

import numpy as np
import pandas as pd

from mprk_service.errors import Fault, InputError
from mprk_service.integration.status import Status
from mprk_service.ranking.cases import can_confirm
from mprk_service.ranking.columns import flaws
from mprk_service.ranking.measures import run_cost
from mprk_service.ranking.ranking import Ranking
from mprk_service.results.arrays import labels_at, run_values
from mprk_service.results.variables import step_dimension


def cheapest_runs(ranking: Ranking, error: float, most: int | None = None) -> pd.DataFrame:
    """For each problem and family, the cheapest run that its reference shows to reach `error`.

    `flaw` holds the bits of `columns.flaws`. Only the first `most` rows are made, and
    `attrs["found"]` counts them all.
    """
    result, allowed = ranking.result, ranking.eligible
    if not error > 0:
        raise InputError(Fault("error", f"must be above 0, but is {error:g}."))
    axis, reference = step_dimension(result.dims), run_values(result, "reference_error")
    errors = np.maximum(run_values(result, ranking.cases.metric), reference)
    good = (run_values(result, "status") == Status.OK) & can_confirm(reference, error)
    reached = np.nonzero(good & (errors <= error) & allowed[:, None])
    problem, scheme, step = reached
    family, names = pd.factorize(np.broadcast_to(result["family"].values, len(allowed)))
    costs = {"cost": run_cost(result)[reached]}
    if ranking.cases.counts_operations:
        costs["operations"] = run_values(result, "operations")[reached]
    runs = pd.DataFrame(
        {
            "problem": problem,
            "family": family[scheme],
            "scheme": scheme,
            axis: result[axis].values[step],
            "error": errors[reached],
            **costs,
            "flaw": np.broadcast_to(flaws(result), errors.shape)[reached],
        }
    )
    behind = (runs["flaw"] > 0) & (not ranking.allow_negative)
    cost = runs["operations" if "operations" in costs else "cost"]
    order = np.lexsort((runs["error"], cost, behind, problem))
    runs = runs.iloc[order].drop_duplicates(["problem", "family"])
    found, runs = len(runs), runs.iloc[:most]
    labels = {k: labels_at(result[k], runs[k].to_numpy()) for k in ("problem", "scheme")}
    runs = runs.assign(**labels, family=names[runs["family"]]).reset_index(drop=True)
    runs.attrs["found"] = found
    return runs
