"""Which species make the error, for the advised scheme and its nearest rivals."""

from typing import NamedTuple

import numpy as np

from mprk_service.arithmetic.doubles import Array
from mprk_service.integration.status import Status
from mprk_service.ranking.advice import Choice
from mprk_service.ranking.ranking import Ranking
from mprk_service.results.arrays import labels_at

_MOST_SCHEMES = 4


class SpeciesErrors(NamedTuple):
    axis: str
    size: float
    """The step size that the advice names first."""
    schemes: list[str]
    species: list[str]
    """The worst for the first scheme leads."""
    errors: Array
    """(species, scheme): the largest on any problem. NaN for a scheme with an unfinished run."""


def species_errors(ranking: Ranking, choice: Choice) -> SpeciesErrors | None:
    """None without `analyses: [species]`."""
    result, axis = ranking.result, ranking.cases.axis
    if "species_error" not in result.data_vars:
        return None
    step = ranking.cases.coarse_to_fine()[choice.sufficient]
    leading = dict.fromkeys([choice.position, *ranking.order[:_MOST_SCHEMES].tolist()])
    schemes = np.array(list(leading)[:_MOST_SCHEMES])
    errors = np.full((result.sizes["species"], len(schemes)), np.nan)
    for i, scheme in enumerate(schemes):
        runs = result.isel({"scheme": scheme, axis: step})
        if (runs["status"] == Status.OK).all():
            errors[:, i] = np.fmax.reduce(runs["species_error"].values, axis=0)
    worst_first = [i for i in np.argsort(-errors[:, 0]) if not np.isnan(errors[i, 0])]
    if not worst_first:
        return None
    return SpeciesErrors(
        axis,
        result[axis].values[step].item(),
        labels_at(result["scheme"], schemes),
        labels_at(result["species"], np.array(worst_first)),
        errors[worst_first],
    )
