"""Whether a family can take a study's steps."""

import math
from collections.abc import Sequence

from mprk_service.integration.stepping import Adaptive, Counted, Fixed, Stepping
from mprk_service.model.problem import Problem
from mprk_service.schemes.catalogue import FAMILIES
from mprk_service.schemes.family import Family
from mprk_service.schemes.own.recipe import OwnFamily


def objection(family: Family, steppings: Sequence[Stepping], problems: dict[str, Problem]) -> str:
    """Why it cannot, and what to do; empty if it can. `problems` are by name."""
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
        count * stepping.dt, problem.duration, rel_tol=1e-15, abs_tol=1e-9 * stepping.dt
    ):
        return (
            f"dt = {stepping.dt:g} leaves a shorter last step on {name}, which lasts "
            f"{problem.duration:g}. Use steps, or a dt that divides that time"
        )
    return ""
