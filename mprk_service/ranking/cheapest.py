"""The cheapest way to a given error."""

import numpy as np
import pandas as pd
import xarray as xr

from mprk_service.arithmetic.doubles import Flags
from mprk_service.errors import Fault, InputError
from mprk_service.integration.status import Status
from mprk_service.ranking.cases import labels_at, values
from mprk_service.ranking.columns import counts_operations, leaks, run_cost
from mprk_service.references.reference import TOO_UNCERTAIN
from mprk_service.results.variables import error_metric, step_dimension

FLAWS = np.array(["", "goes negative", "loses mass", "goes negative, loses mass"], dtype=object)


def cheapest_runs(
    result: xr.Dataset, error: float, allowed: Flags, allow_negative: bool, most: int | None = None
) -> pd.DataFrame:
    """Among the `allowed` schemes. A run gets there only if its reference can show that.

    Only the first `most` rows are made. `attrs["found"]` counts them all.
    """
    if not error > 0:
        raise InputError(Fault("error", f"must be above 0, but is {error:g}."))
    axis, reference = step_dimension(result.dims), values(result, "reference_error")
    errors = np.maximum(values(result, error_metric(axis)), reference)
    good = (values(result, "status") == Status.OK) & (reference <= TOO_UNCERTAIN)
    reached = np.nonzero(good & (errors <= error) & allowed[:, None])
    problem, scheme, step = reached
    family, names = pd.factorize(np.broadcast_to(result["family"].values, len(allowed)))
    flaws = np.broadcast_to((values(result, "min_value") < 0) + 2 * leaks(result), errors.shape)
    costs = {"cost": run_cost(result)[reached]}
    if counts_operations(result):
        costs["operations"] = values(result, "operations")[reached]
    runs = pd.DataFrame(
        {
            "problem": problem,
            "family": family[scheme],
            "scheme": scheme,
            axis: result[axis].values[step],
            "error": errors[reached],
            **costs,
            "flaw": flaws[reached],
        }
    )
    behind = (runs["flaw"] > 0) & (not allow_negative)
    order = np.lexsort((runs["error"], runs[list(costs)[-1]], behind, problem))
    runs = runs.iloc[order].drop_duplicates(["problem", "family"])
    found, runs = len(runs), runs.iloc[:most]
    labels = {k: labels_at(result[k], runs[k].to_numpy()) for k in ("problem", "scheme")}
    words = {"family": names[runs["family"]], "flaw": FLAWS[runs["flaw"]]}
    runs = runs.assign(**labels, **words).reset_index(drop=True)
    runs.attrs["found"] = found
    return runs
