"""Which species and which invariant are behind one scheme's errors."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from mprk_service.arithmetic.doubles import Array
from mprk_service.ranking.cases import Cases
from mprk_service.results.arrays import label_at, run_values
from mprk_service.results.names import name_at, names_of

_NEGLIGIBLE_SHARE = 1e-6
"""A species this much smaller than the largest may not matter. Only the user can tell."""
_FLOOR_OVER_SIZE = 1000


@dataclass(frozen=True)
class WorstSpecies:
    """Of the run with the largest error at one step size."""

    name: str
    problem: str
    size: float
    share: float
    """Its size over that of the largest species."""

    @property
    def negligible(self) -> bool:
        return 0 < self.share < _NEGLIGIBLE_SHARE

    @property
    def floor(self) -> float:
        """A power of ten that leaves out this negligible species, and others like it."""
        least = max(_NEGLIGIBLE_SHARE * self.size / self.share, _FLOOR_OVER_SIZE * self.size)
        return float(10 ** np.round(np.log10(least)))


@dataclass(frozen=True)
class Drift:
    """Of the invariant that drifts most. `name` is empty if the result does not tell."""

    name: str
    amount: float
    step: int


def worst_species(cases: Cases, scheme: int, step: int) -> WorstSpecies | None:
    """None if the result names none, or has but one species."""
    result, part = cases.result, slice(scheme, scheme + 1)
    errors = [cases.comparable_errors(rows, part)[:, 0, step] for rows in cases.problem_slices]
    problem = int(np.nan_to_num(np.concatenate(errors), nan=-1).argmax())
    run = {"problem": problem, "scheme": scheme, cases.axis: step}
    name = name_at(result, "worst_species", **run)
    if not name or len(names_of(result["worst_species"])) <= 2:
        return None
    size, share = (
        _of_scheme(result, variable, scheme)[problem, step].item()
        for variable in ("worst_species_size", "worst_species_share")
    )
    return WorstSpecies(name, label_at(result["problem"], problem), size, share)


def worst_drift(cases: Cases, scheme: int) -> Drift | None:
    """None if no run has an invariant."""
    drifts = _of_scheme(cases.result, "invariant_drift", scheme)
    if np.isnan(drifts).all():
        return None
    problem, step = map(int, np.unravel_index(np.nanargmax(drifts), drifts.shape))
    run = {"problem": problem, "scheme": scheme, cases.axis: step}
    name = name_at(cases.result, "worst_invariant", **run)
    return Drift(name, drifts[problem, step].item(), step)


def largest(result: xr.Dataset, variable: str, scheme: int, step: int) -> float:
    """A scheme's largest value on any problem at one step size; NaN if it has none."""
    return float(np.fmax.reduce(_of_scheme(result, variable, scheme)[:, step]))


def has_derived_mass(result: xr.Dataset) -> bool:
    """Whether the total of some problem has weights that the user did not give."""
    if "mass_kind" not in result.data_vars or "derived" not in names_of(result["mass_kind"]):
        return False
    return bool((result["mass_kind"] == names_of(result["mass_kind"]).index("derived")).any())


def _of_scheme(result: xr.Dataset, variable: str, scheme: int) -> Array:
    """As (problem, step)."""
    own = result.isel(scheme=slice(scheme, scheme + 1))
    shape = run_values(own, "status").shape
    values = run_values(own, variable) if variable in own.data_vars else np.nan
    return np.broadcast_to(values, shape)[:, 0]
