"""The one cheapest scheme and step size that reach an error on every variant."""

from typing import Any

import numpy as np

from mprk_service.arithmetic.doubles import Array, Flags
from mprk_service.integration.status import Status
from mprk_service.presentation.wording import number
from mprk_service.ranking.cases import Cases, Kind, labels_at, values
from mprk_service.ranking.cheapest import FLAWS
from mprk_service.ranking.columns import counts_operations, leaks, run_cost
from mprk_service.references.reference import TOO_UNCERTAIN
from mprk_service.results.variables import error_metric


def cheapest_everywhere(
    cases: Cases, error: float, allowed: Flags, allow_negative: bool
) -> dict[str, Any]:
    """If none gets there, the one whose largest error is least. `text` says it in words.

    A variant counts unless no reference can judge it at any step size.
    """
    result, axis = cases.result, cases.axis
    blind = np.isin(cases.kind, (Kind.UNTRUSTED, Kind.NO_ERRORS))
    blind &= ~(values(result, "reference_error")[:, :1] <= TOO_UNCERTAIN)
    counts: Flags = ~np.asarray(blind.all(axis=2, keepdims=True))
    variants, left_out = int(counts.sum()), int((~counts).sum())
    found: dict[str, Any] = {
        "reached": False,
        "scheme": None,
        "variants": variants,
        "left_out": left_out,
    }
    if not variants:
        return found | {"text": "No error was measured, so no scheme is known to reach one."}
    unit = "operations" if counts_operations(result) else "cost"
    worst, cost, flaw = _reduced(cases, counts, unit)
    worst[~allowed] = np.inf
    reached = bool((worst <= error).any())
    behind = (flaw > 0) & (not allow_negative)
    keys = (worst, cost, behind, worst > error) if reached else (cost, worst)
    scheme, step = np.unravel_index(np.lexsort([key.ravel() for key in keys])[0], worst.shape)
    scope = f"all {variants:,} variants" if variants > 1 else "the one problem"
    scope += f" that a reference can judge ({left_out:,} left out)" * bool(left_out)
    if worst[scheme, step] == np.inf:
        return found | {"text": f"No scheme gives an error on {scope} at any one step size."}
    part, size = slice(scheme, scheme + 1), result[axis].values[step].item()
    errors = np.concatenate([_errors(cases, r, part, counts)[:, 0, step] for r in cases.blocks])
    found |= {
        "reached": reached,
        "scheme": labels_at(result["scheme"], np.array([scheme]))[0],
        axis: size,
        "error": worst[scheme, step].item(),
        "hardest": labels_at(result["problem"], np.array([errors.argmax()]))[0],
        unit: cost[scheme, step].item() / variants,
        "flaw": FLAWS[flaw[scheme, step]],
    }
    run = f"{found['scheme']} at {axis} = {size:.10g}"
    text = (
        f"The cheapest way to {error:g} on {scope} is {run}."
        if reached
        else f"No one scheme and step size reach {error:g} on {scope}. {run} comes closest."
    )
    hardest = f", on {found['hardest']}" * (variants + left_out > 1)
    text += f" Its largest error is {number(found['error'])}{hardest}."
    return found | {"text": text + f" It {found['flaw']}." * bool(found["flaw"])}


def _reduced(cases: Cases, counts: Flags, unit: str) -> tuple[Array, Array, Any]:
    """By scheme and step: the largest error, the total cost, and the flaws."""
    result, shape = cases.result, (cases.result.sizes["scheme"], cases.result.sizes[cases.axis])
    (worst, cost), flaw = np.zeros((2, *shape)), np.zeros(shape, dtype=np.int8)
    for rows in cases.blocks:
        for part in cases.parts:
            at = {"problem": rows, "scheme": part}
            worst[part] = np.maximum(worst[part], _errors(cases, rows, part, counts).max(axis=0))
            spent = run_cost(result, **at) if unit == "cost" else values(result, unit, **at)
            cost[part] += np.where(counts[rows], spent, 0).sum(axis=0)
            flaw[part] |= (values(result, "min_value", **at) < 0).any(axis=0)
            flaw[part] |= 2 * leaks(result, **at).any(axis=0)
    return worst, cost, flaw


def _errors(cases: Cases, rows: slice, part: slice, counts: Flags) -> Array:
    """Infinite where a run has none to trust."""
    reference = cases.reference_error(rows)
    errors = values(cases.result, error_metric(cases.axis), problem=rows, scheme=part)
    good = (cases.status(rows, part) == Status.OK) & (reference <= TOO_UNCERTAIN) & (errors >= 0)
    return np.where(counts[rows], np.where(good, np.maximum(errors, reference), np.inf), 0)
