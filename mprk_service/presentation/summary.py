"""A result in brief, as plain values: for the terminal, the API, the page and the report alike."""

from typing import Any

import numpy as np
import xarray as xr

from mprk_service.arithmetic.doubles import Indices
from mprk_service.integration.status import Status
from mprk_service.presentation.cheapest import cheapest_table
from mprk_service.presentation.notes import notes_to_show
from mprk_service.presentation.output_words import headline, settling
from mprk_service.presentation.verdict import NOT_MEASURED, findings, words
from mprk_service.ranking.caveats import caveats
from mprk_service.ranking.highlights import best_of_families, named, searched
from mprk_service.ranking.leader import leader_of
from mprk_service.ranking.output_ranges import output_ranges
from mprk_service.ranking.ranking import Ranking, Required
from mprk_service.ranking.species_errors import SpeciesErrors, species_errors
from mprk_service.results.arrays import labels_at, run_values, status_counts
from mprk_service.results.tables import jsonable
from mprk_service.results.variables import wants_reference

_ALL_SHOWN = 10
"""Of up to this many schemes, all are highlights."""
_MOST_NAMED = 100
_MOST_PROBLEMS = 8
"""Each problem's observed order takes a column, so more do not fit."""


class Summary(dict[str, Any]):
    """Its items are the fields of the released HTTP reply."""

    equal: str
    """What is equal where the order compares two schemes: steps, rtol or cost."""
    notes: list[str]
    """The warnings and the result's notes together, as they are shown to a reader."""
    cautions: str
    """The start of the recommendation, which may undo the rest."""
    paragraphs: list[str]
    """That rest."""
    advised: str
    """The scheme that the recommendation names first, if any."""
    species: SpeciesErrors | None


def summarise(
    result: xr.Dataset,
    top: int,
    error: float | None = None,
    *,
    require: Required = None,
    allow_negative: bool = False,
    by: str = "steps",
    search: str | None = None,
    most_cheapest: int | None = None,
) -> Summary:
    """The ranking's first `top` rows and its highlights, with their words.

    With `error`, also the first `most_cheapest` ways to reach it. `search` narrows the field
    `ranking` alone.
    """
    ranking = Ranking(result, require, allow_negative, by)
    found = searched(ranking, search) if search else ranking.order
    warnings, statuses = caveats(ranking), status_counts(ranking.result)
    told = words(ranking)
    fields: dict[str, Any] = {
        "metric": ranking.cases.metric,
        "recommendation": told.recommendation,
        "verdict": told.verdict,
        "warnings": [str(warning) for warning in warnings],
        "message": result.attrs.get("message", ""),
        "statuses": {status.name.lower(): count for status, count in statuses.items()},
        "ranked": len(ranking.order),
        "found": len(found),
        "highlights": _highlights(ranking),
        "ranking": ranking.table(found[:top]).to_dict("records"),
        "reference": wants_reference(result),
        "outputs": output_ranges(ranking),
    }
    if (outputs := fields["outputs"]) and not fields["reference"]:
        told = told._replace(cautions="", paragraphs=[headline(outputs)])
        fields["recommendation"] = told.recommendation
        found_anyway = findings(ranking, leader_of(ranking))
        fields["verdict"] = f"{NOT_MEASURED} {settling(outputs)} {found_anyway}".strip()
    if error is not None:
        runs = cheapest_table(ranking, error, most_cheapest)
        fields["cheapest"] = runs.to_dict("records")
        fields["cheapest_found"] = runs.attrs["found"]
        fields["everywhere"] = runs.attrs["everywhere"]
    summary = Summary(jsonable(fields))
    adaptive = ranking.cases.axis == "rtol"
    summary.equal = "rtol" if adaptive and ranking.by == "steps" else ranking.by
    failed_runs = statuses.get(Status.FAILED, 0)
    summary.notes = notes_to_show(result, warnings, failed_runs, fields["recommendation"])
    summary.cautions, summary.paragraphs = told.cautions, told.paragraphs
    summary.advised = told.choice.row["scheme"] if told.choice else ""
    summary.species = species_errors(ranking, told.choice) if told.choice else None
    return summary


def _highlights(ranking: Ranking) -> list[dict[Any, Any]]:
    best, listed = best_of_families(ranking), named(ranking)[:_MOST_NAMED]
    at = ranking.order
    if len(at) > _ALL_SHOWN:
        chosen = np.zeros(len(ranking.ranks), dtype=bool)
        chosen[best] = chosen[listed] = True
        at = at[chosen[at]]
    return (
        ranking.table(at)
        .assign(
            family=labels_at(ranking.result["family"], at),
            best_of_family=np.isin(at, best),
            named=np.isin(at, listed),
            orders=_orders(ranking, at),
        )
        .to_dict("records")
    )


def _orders(ranking: Ranking, schemes: Indices) -> Any:
    """Each scheme's observed order by problem, at the finest step size that shows one."""
    result, cases = ranking.result, ranking.cases
    if result.sizes["problem"] > _MOST_PROBLEMS:
        return [{} for _ in schemes]
    problems, found = labels_at(result["problem"], np.arange(result.sizes["problem"])), []
    for scheme in schemes.tolist():
        orders = run_values(result, "observed_order", scheme=slice(scheme, scheme + 1))
        orders = np.where(cases.judged(slice(None)), orders, np.nan)[:, 0, cases.coarse_to_fine()]
        finest = (np.append(np.nan, row[~np.isnan(row)])[-1] for row in orders)
        found.append(dict(zip(problems, finest, strict=True)))
    return found
