"""The step sizes of a study: exactly one of `steps`, `dt` and `rtol`."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mprk_service.arithmetic.doubles import Array
from mprk_service.frontend.expressions.parser import canonical_name, constant
from mprk_service.integration.stepping import Adaptive, Counted, Sized, Stepping
from mprk_service.model.problem import Problem
from mprk_service.reading.field import Faults, Field, each
from mprk_service.study.axes import AxisReader, whole_number

STEP_AXES = ("steps", "dt", "rtol")
COMPANIONS = {"growth": "dt", "atol": "rtol", "max_steps": "rtol", "max_step": "rtol"}
"""Further keys, each with the step axis that it goes with."""
_TIGHTEST_RTOL = 1e-15
"""Below it, an error estimate is only round-off."""


@dataclass(frozen=True)
class StepAxis:
    name: str
    values: Array
    """From coarse to fine."""
    steppings: tuple[Stepping, ...]
    study: Field
    max_step: float = math.inf

    def __len__(self) -> int:
        return len(self.values)

    def check_species(self, problems: Iterable[Problem]) -> None:
        """Refuse a species under `atol` that none of the problems has."""
        if isinstance(self.study["atol"].value, dict):
            known = dict.fromkeys(name for problem in problems for name in problem.species)
            written = [key for key in self.study["atol"].value if canonical_name(key) in known]
            self.study["atol"].allow_keys(known | dict.fromkeys(written), "species")

    def check_on(self, problem: Problem, name: str) -> None:
        """Refuse steps that are too many on this problem, or never reach its end."""
        finest = self.steppings[-1]
        if isinstance(finest, Adaptive):
            if (fewest := problem.duration / self.max_step) > finest.max_steps:
                self.study["max_step"].refuse(
                    f"makes {name} take at least {fewest:.3g} steps, but max_steps is "
                    f"{finest.max_steps:,}. Raise one of them."
                )
            return
        count = finest.count(problem)
        if isinstance(finest, Sized) and finest.growth < 1 and math.isinf(count):
            self.study["growth"].refuse(
                f"steps that start at {finest.dt:g} and shrink by {finest.growth:g} add up to "
                f"{finest.dt / (1 - finest.growth):g}, and never reach the end of {name}, "
                f"which lasts {problem.duration:g}."
            )
        self.study[self.name].limit("steps", count)


def read_step_axis(study: Field, read_axis: AxisReader) -> StepAxis:
    """The step axis of a whole study, with its companions applied."""
    given = [name for name in STEP_AXES if name in study]
    if not given:
        study["steps"].refuse(
            "is missing. Give one of steps, dt and rtol, such as steps: [32, 64]."
        )
    if len(given) > 1:
        study[given[1]].refuse(
            f"give only one of steps, dt and rtol, not both {' and '.join(given[:2])}."
        )
    name = given[0]
    options: dict[str, Any] = {}
    with Faults() as faults:
        for key, partner in COMPANIONS.items():
            if key in study:
                with faults.gather():
                    options[key] = _read_companion(study[key], partner, name)
        field = study[name]
        values = np.sort(read_axis(field, whole=name == "steps"))
        field.limit("step_sizes", len(values))
        if values[0] <= 0:
            field.refuse(f"must be above 0, but holds {values[0]:g}.")
        if name == "rtol" and not _TIGHTEST_RTOL <= values[0] <= values[-1] <= 1:
            field.refuse(f"must lie between {_TIGHTEST_RTOL:g} and 1.")
    steppings: list[Stepping]
    if name == "steps":
        field.limit("steps", values[-1])
        return StepAxis(name, values, tuple(Counted(int(count)) for count in values), study)
    values = values[::-1]
    if name == "dt":
        steppings = [Sized(dt, options.get("growth", 1.0)) for dt in values.tolist()]
    else:
        budget = int(options.get("max_steps", Adaptive.max_steps))
        study["max_steps"].limit("steps", budget)
        steppings = [Adaptive(rtol, options.get("atol"), budget) for rtol in values.tolist()]
    return StepAxis(name, values, tuple(steppings), study, options.get("max_step", math.inf))


def _read_companion(field: Field, partner: str, axis: str) -> float | dict[str, float]:
    if partner != axis:
        field.refuse(f"goes with {partner}, but this study gives {axis}.")
    if field.place[-1] == "atol" and isinstance(field.value, dict):
        values = each(_positive, field.mapping().values())
        return dict(zip(map(canonical_name, field.value), values, strict=True))
    if field.place[-1] == "atol" and isinstance(field.value, list):
        field.refuse("must be one value, or one for each species by name, as {A: 1e-9, B: 1}.")
    return _positive(field, whole_number if field.place[-1] == "max_steps" else constant)


def _positive(field: Field, read: Callable[[Field], float] = constant) -> float:
    value = read(field)
    if value <= 0:
        field.refuse(f"must be above 0, but is {value:g}.")
    return value
