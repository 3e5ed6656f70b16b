"""Find the one cheapest scheme and step size that reach an error on every variant."""

from typing import Any

import numpy as np

from mprk_service.arithmetic.doubles import Array, Flags
from mprk_service.integration.status import Status
from mprk_service.ranking.cases import Cases, CaseState, can_confirm
from mprk_service.ranking.columns import flaws
from mprk_service.ranking.culprits import largest
from mprk_service.ranking.ranking import Ranking
from mprk_service.results.arrays import label_at, run_values


def cheapest_everywhere(ranking: Ranking, error: float) -> dict[str, Any]:
    """The fields of `everywhere`, but for its `text`; `flaw` holds bits.

    If no scheme and step size reach `error`, it gives those whose largest error is least. A variant
    counts unless no reference can judge it at any step size.
    """
    cases, result, axis = ranking.cases, ranking.result, ranking.cases.axis
    unjudged = (cases.state > CaseState.ALL_TIE) & (cases.state < CaseState.UNFINISHED)
    confirming = can_confirm(cases.reference_error(slice(None)), error)
    unjudged &= ~confirming
    included: Flags = ~np.asarray(unjudged.all(axis=2, keepdims=True))
    variants, left_out = int(included.sum()), int((~included).sum())
    found: dict[str, Any] = {
        "reached": False,
        "scheme": None,
        "variants": variants,
        "left_out": left_out,
    }
    if not variants:
        return found
    unit = "operations" if cases.counts_operations else "cost"
    worst, cost, flaw = _reduced(cases, included, confirming)
    worst[~ranking.eligible] = np.inf
    reached = bool((worst <= error).any())
    behind = (flaw > 0) & (not ranking.allow_negative)
    keys = (worst, cost, behind, worst > error) if reached else (cost, worst)
    scheme, step = np.unravel_index(np.lexsort([key.ravel() for key in keys])[0], worst.shape)
    if worst[scheme, step] == np.inf:
        return found
    part, size = slice(scheme, scheme + 1), result[axis].values[step].item()
    errors = np.concatenate(
        [_errors(cases, r, part, included, confirming)[:, 0, step] for r in cases.problem_slices]
    )
    return found | {
        "reached": reached,
        "scheme": label_at(result["scheme"], scheme),
        axis: size,
        "error": worst[scheme, step].item(),
        "error_max": largest(result, "error_max", int(scheme), int(step)),
        "hardest": label_at(result["problem"], errors.argmax()),
        unit: cost[scheme, step].item() / variants,
        "flaw": int(flaw[scheme, step]),
    }


def _reduced(cases: Cases, included: Flags, confirming: Flags) -> tuple[Array, Array, Any]:
    """By scheme and step: the largest error, the total cost, and the flaws."""
    result, shape = cases.result, (cases.result.sizes["scheme"], cases.result.sizes[cases.axis])
    (worst, cost), flaw = np.zeros((2, *shape)), np.zeros(shape, dtype=np.int8)
    for rows in cases.problem_slices:
        for part in cases.scheme_slices:
            at = {"problem": rows, "scheme": part}
            errors = _errors(cases, rows, part, included, confirming)
            worst[part] = np.maximum(worst[part], errors.max(axis=0))
            cost[part] += np.where(included[rows], cases.work(rows, part), 0).sum(axis=0)
            flaw[part] |= np.bitwise_or.reduce(flaws(result, **at), axis=0)
    return worst, cost, flaw


def _errors(cases: Cases, rows: slice, part: slice, included: Flags, confirming: Flags) -> Array:
    """The runs' errors: infinite where a run has none to trust, 0 on a variant left out."""
    reference = cases.reference_error(rows)
    errors = run_values(cases.result, cases.metric, problem=rows, scheme=part)
    good = (cases.status(rows, part) == Status.OK) & confirming[rows] & (errors >= 0)
    return np.where(included[rows], np.where(good, np.maximum(errors, reference), np.inf), 0)
