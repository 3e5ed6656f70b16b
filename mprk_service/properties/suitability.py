"""Check that a family can take the steps that a study asks for."""

import math
from collections.abc import Sequence

from mprk_service.integration.stepping import Adaptive, Counted, Fixed, Stepping
from mprk_service.model.problem import Problem
from mprk_service.schemes.catalogue import FAMILIES
from mprk_service.schemes.family import Family
from mprk_service.schemes.own.recipe import OwnFamily

_SPAN_ROUND_OFF = 1e-15  # of steps * dt, as a share of the time span
_NEGLIGIBLE_REST = 1e-9  # a last step that is off by this share of dt still counts as equal


def objection(family: Family, steppings: Sequence[Stepping], problems: dict[str, Problem]) -> str:
    """Why the family cannot take these steps on the named problems, and what to do; else empty."""
    for stepping in steppings:
        if isinstance(stepping, Adaptive):
            if isinstance(family, OwnFamily) and not family.adaptive:
                return (
                    f"{family.name} has no error estimate, so it cannot run with rtol. "
                    "Give it an estimate: a state of one order less, such as its last denominator."
                )
            if not family.adaptive:
                able = ", ".join(name for name, other in FAMILIES.items() if other.adaptive)
                return (
                    f"{family.name} has no error estimate, so it cannot run with rtol. "
                    f"Use steps or dt, or one of {able}."
                )
        elif family.multistep and family.multistep.uniform:
            for name, problem in problems.items():
                if cause := _unevenness(stepping, problem, name):
                    return f"{family.name} needs equal steps, but {cause}."
    return ""


def _unevenness(stepping: Fixed, problem: Problem, name: str) -> str:
    count = stepping.count(problem)
    if count == 1:
        return ""
    if isinstance(stepping, Counted):
        if problem.log_spacing:
            return f"{name} spaces its steps in log t. Give it spacing: linear, or use dt"
    elif stepping.growth != 1:
        return f"growth is {stepping.growth:g}. Leave growth out"
    elif not math.isclose(
        count * stepping.dt,
        problem.duration,
        rel_tol=_SPAN_ROUND_OFF,
        abs_tol=_NEGLIGIBLE_REST * stepping.dt,
    ):
        return (
            f"dt = {stepping.dt:g} leaves a shorter last step on {name}, which lasts "
            f"{problem.duration:g}. Use steps, or a dt that divides that time"
        )
    return ""
