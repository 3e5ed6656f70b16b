"""Limits on what one request may ask for. `MPRK_MAX_<NAME>` in the environment overrides each."""

import os
import sys
from dataclasses import dataclass, field, fields
from typing import Self

from mprk_service.errors import Fault, InputError


def _limit(default: int, unit: str) -> int:
    return field(default=default, metadata={"unit": unit})


@dataclass(frozen=True)
class Limits:
    body_bytes: int = _limit(4 * 2**20, "bytes in a study")
    nesting: int = _limit(64, "levels of nesting")
    nodes: int = _limit(500_000, "values in a study, with YAML aliases expanded")
    expression_length: int = _limit(50_000, "characters in an expression")
    function_terms: int = _limit(
        500_000,
        "names, numbers and operations in a problem's functions, with all calls written out",
    )
    species: int = _limit(20_000, "species in a problem")
    flows: int = _limit(200_000, "flows in all of a study's problems")
    fill: int = _limit(4_000_000, "operations in one linear solve (fill-in)")
    events: int = _limit(100_000, "events in a run")
    outputs: int = _limit(200, "outputs in a study")
    saved_values: int = _limit(10**9, "values of species in a result")
    saved_in_a_run: int = _limit(
        4_000_000, "values of species for one variant and scheme, over all step sizes"
    )
    stages: int = _limit(32, "stages in a scheme")
    scheme_terms: int = _limit(2_000, "names, numbers and operations in a scheme")
    entries: int = _limit(1_000, "problems, or grids of schemes, in a study")
    coefficient_sets: int = _limit(
        4_096, "sets of swept coefficients in a study, each of which is a system of its own"
    )
    axis_length: int = _limit(2_000_000, "values on a study's axes")
    sampled_values: int = _limit(20_000_000, "sampled values (samples times ranges) in a study")
    step_sizes: int = _limit(10_000, "step sizes in a study")
    steps: int = _limit(10**8, "steps in a run")
    runs: int = _limit(10**8, "runs in a study")
    work: int = _limit(10**15, "units of work (steps times species and flows) in a study")
    queue: int = _limit(100, "unfinished studies")
    view_runs: int = _limit(5_000_000, "runs in a family's view, or searched for the cheapest")
    partial_runs: int = _limit(20_000_000, "runs in a study whose partial result is asked for")
    plot_runs: int = _limit(10_000_000, "runs in a plot")
    json_runs: int = _limit(500_000, "runs in a JSON reply")
    csv_runs: int = _limit(20_000_000, "runs in a CSV reply")
    trajectory_values: int = _limit(
        2_000_000, "values (steps times species) in a served trajectory"
    )
    export_operations: int = _limit(500_000, "operations in a file of exported source code")
    request_memory: int = _limit(4 * 2**30, "bytes of memory for one request")
    side_processes: int = _limit(8, "requests that are computed at once")

    @classmethod
    def from_environment(cls) -> Self:
        given = {}
        for limit in fields(cls):
            if text := os.environ.get(setting(limit.name)):
                try:
                    given[limit.name] = int(float(text))
                except (ValueError, OverflowError):
                    raise InputError(Fault(setting(limit.name), "must be a number.")) from None
        return cls(**given)

    def check(self, name: str, amount: float, where: str, line: int | None = None) -> None:
        """Refuse the field `where` if `amount` is past the limit `name`."""
        most = getattr(self, name)
        if amount > most:
            unit = self.__dataclass_fields__[name].metadata["unit"]
            message = f"past the limit of {most:,} {unit}. {setting(name)} sets it."
            raise InputError(Fault(where, message, line, setting(name)))


def setting(name: str) -> str:
    """The environment variable for the limit `name`."""
    return f"MPRK_MAX_{name.upper()}"


UNLIMITED = Limits(**{limit.name: sys.maxsize for limit in fields(Limits)})
"""For a study that was accepted before, perhaps under other limits."""
