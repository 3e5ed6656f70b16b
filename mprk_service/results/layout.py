"""Which variables one study's result has for each run, and the room that they take."""

import math
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from mprk_service.results.names import NO_NAME
from mprk_service.results.variables import RUN_COSTS, RUN_METRICS, RUN_NAMES, RUN_SIZES
from mprk_service.schemes.catalogue import parameter_names
from mprk_service.study.study import Study


class RunVariable(NamedTuple):
    kind: str
    """Its NumPy type."""
    missing: float
    """What a run without a value has."""
    inner: Mapping[str, int] = {}
    """Its dimensions after problem, scheme and step, with their sizes."""

    @property
    def bytes(self) -> int:
        return np.dtype(self.kind).itemsize * math.prod(self.inner.values())


def run_variables(study: Study) -> dict[str, RunVariable]:
    """In the order of the file. A parameter of the study's own families keeps its name."""
    number = RunVariable("f8", np.nan)
    variables = dict.fromkeys(RUN_METRICS, number) | dict.fromkeys(RUN_COSTS, RunVariable("i8", 0))
    variables["status"] = RunVariable("i1", 0)
    variables |= dict.fromkeys(study.outputs, number)
    for name in RUN_NAMES:
        few = len(names_in(study, name)) < 2**15
        variables[name] = RunVariable("i2" if few else "i4", NO_NAME)
    variables |= dict.fromkeys(RUN_SIZES, RunVariable("f4", np.nan))
    if "species" in study.analyses:
        variables["species_error"] = RunVariable("f8", np.nan, {"species": len(study.species)})
    if study.save:
        variables["state"] = RunVariable("f8", np.nan, state_sizes(study))
    taken = parameter_names(study.families)
    return {name: variable for name, variable in variables.items() if name not in taken}


def state_sizes(study: Study) -> dict[str, int]:
    """The dimensions of one run's saved states."""
    return {
        "time": len(study.save.times) if study.save else 0,
        "species": len(study.stored_species),
    }


def names_in(study: Study, variable: str) -> Collection[str]:
    """The names that one of the RUN_NAMES chooses from."""
    return {"worst_species": study.species, "worst_invariant": study.invariants}[variable]
