"""The variables of a result, in one table.

To store a new metric, add its row to `VARIABLES`. The file, CSV, JSON, the views and the plots take
it from there. Its values come from a batch's array of the same name.
"""

import json
from collections.abc import Iterable
from dataclasses import dataclass
from enum import Enum, auto
from typing import TYPE_CHECKING, Any

import numpy as np

from mprk_service.integration.status import Status

if TYPE_CHECKING:
    import xarray as xr

FORMAT_VERSION = 1


class Role(Enum):
    METRIC = auto()
    """A float for each run; NaN where it has none."""
    COUNT = auto()
    """A whole number for each run."""
    SIZE = auto()
    """A float for each run that only describes it, and so is stored in single precision."""
    NAME = auto()
    """A name for each run, stored as `names.py` says."""
    STABILITY = auto()
    """A float for each scheme, if the study asks for that analysis."""
    OTHER = auto()


@dataclass(frozen=True)
class Variable:
    role: Role
    long_name: str
    larger_is_better: bool = False
    is_error: bool = False
    """Plots give errors a logarithmic axis with slopes, and average them geometrically."""
    gives_way: bool = False
    """Release 0.2.0 let a user's parameter have this name, so that parameter keeps it."""


VARIABLES = {
    "error": Variable(
        Role.METRIC, "mean over species of the relative root-mean-square error", is_error=True
    ),
    "error_max": Variable(
        Role.METRIC,
        "largest error of a species on the way, relative to its peak",
        is_error=True,
        gives_way=True,
    ),
    "error_end": Variable(Role.METRIC, "largest relative error at the end", is_error=True),
    "observed_order": Variable(
        Role.METRIC, "order of convergence from the next coarser run", larger_is_better=True
    ),
    "min_value": Variable(Role.METRIC, "least value after the start", larger_is_better=True),
    "mass_drift": Variable(Role.METRIC, "largest relative change of the total mass"),
    "invariant_drift": Variable(Role.METRIC, "largest relative change of an invariant"),
    "oscillation": Variable(Role.METRIC, "relative total variation beyond that of the reference"),
    # A cost, but a float: it is NaN for runs that an earlier release computed.
    "operations": Variable(Role.METRIC, "weighted arithmetic operations"),
    "n_steps": Variable(Role.COUNT, "accepted steps"),
    "rejected_steps": Variable(Role.COUNT, "rejected steps"),
    "rate_evaluations": Variable(Role.COUNT, "evaluations of all the rates"),
    "linear_solves": Variable(Role.COUNT, "linear systems solved"),
    "worst_species": Variable(Role.NAME, "species with the largest term in error", gives_way=True),
    "worst_species_size": Variable(Role.SIZE, "mean size of the worst species", gives_way=True),
    "worst_species_share": Variable(
        Role.SIZE, "mean size of the worst species over that of the largest", gives_way=True
    ),
    "worst_invariant": Variable(Role.NAME, "invariant that drifts most", gives_way=True),
    "sign_change_dt": Variable(
        Role.STABILITY,
        "step at which the stability function first turns negative",
        larger_is_better=True,
    ),
    "stiff_damping": Variable(Role.STABILITY, "stability function at dt = 1e9"),
    "stability_limit": Variable(
        Role.STABILITY,
        "largest step up to which the stability function stays within [-1, 1]",
        larger_is_better=True,
    ),
    "overshoot_limit": Variable(
        Role.STABILITY, "largest step up to which no two_state overshoots", larger_is_better=True
    ),
    "order_from_zero": Variable(
        Role.STABILITY, "observed order on two_state with eps = 1e-100", larger_is_better=True
    ),
    "status": Variable(Role.OTHER, "how the run ended"),
    "reference_error": Variable(Role.OTHER, "estimated error of the reference solution"),
    "mass_kind": Variable(Role.OTHER, "where the masses of mass_drift come from", gives_way=True),
    "species_error": Variable(Role.OTHER, "each species' term of error", gives_way=True),
    "state": Variable(Role.OTHER, "state of the run", gives_way=True),
    "reference_state": Variable(Role.OTHER, "state of the reference solution", gives_way=True),
    "species": Variable(Role.OTHER, "species", gives_way=True),
    "time": Variable(Role.OTHER, "time", gives_way=True),
    "problem": Variable(Role.OTHER, "problem"),
    "scheme": Variable(Role.OTHER, "scheme"),
    "family": Variable(Role.OTHER, "family of the scheme"),
    "order": Variable(
        Role.OTHER, "order by design, or as verified for an own family", larger_is_better=True
    ),
    "steps": Variable(Role.OTHER, "number of steps"),
    "dt": Variable(Role.OTHER, "first step size"),
    "rtol": Variable(Role.OTHER, "relative tolerance"),
}

RUN_METRICS = tuple(name for name, v in VARIABLES.items() if v.role is Role.METRIC)
RUN_COSTS = tuple(name for name, v in VARIABLES.items() if v.role is Role.COUNT)
RUN_SIZES = tuple(name for name, v in VARIABLES.items() if v.role is Role.SIZE)
RUN_NAMES = tuple(name for name, v in VARIABLES.items() if v.role is Role.NAME)
GIVING_WAY = tuple(name for name, v in VARIABLES.items() if v.gives_way)
STABILITY = tuple(name for name, v in VARIABLES.items() if v.role is Role.STABILITY)
ERRORS = tuple(name for name, v in VARIABLES.items() if v.is_error)
LARGER_IS_BETTER = tuple(name for name, v in VARIABLES.items() if v.larger_is_better)
LONG_NAMES = {name: v.long_name for name, v in VARIABLES.items()}
MASS_KINDS = ("sum", "given", "derived")
"""The names in `mass_kind`: the plain sum of the species, the user's masses, or those we found."""


def is_output(name: str) -> bool:
    """Whether a variable holds one of the outputs that a problem defines."""
    return name.startswith("output_")


def wants_reference(result: "xr.Dataset") -> bool:
    """False if the result's study says `reference: false`, so that it has no errors."""
    written = json.loads(result.attrs.get("study", "{}")).get("reference")
    return str(written).casefold() not in ("false", "no")


def status_flags(*, complete: bool) -> dict[str, Any]:
    """The CF attributes that name the codes of `status`. A complete result lists no not_run."""
    flags = [status for status in Status if not (complete and status is Status.NOT_RUN)]
    return {
        "flag_values": np.array(flags, dtype=np.int8),
        "flag_meanings": " ".join(status.name.lower() for status in flags),
    }


def step_dimension(names: Iterable[object]) -> str:
    """Which of steps, dt and rtol is among these names of dimensions."""
    return next(str(name) for name in names if name in ("steps", "dt", "rtol"))
