"""The checks that need several parts of a study at once: its limits, and what suits what."""

from mprk_service.properties.suitability import objection
from mprk_service.reading.field import Faults, Field
from mprk_service.study.problem_drafts import Draft
from mprk_service.study.problem_entries import ProblemEntry
from mprk_service.study.scheme_entries import (
    SchemeEntry,
    check_feasible,
    feasible_singles,
)
from mprk_service.study.size import check_fill, expected_steps
from mprk_service.study.step_axis import StepAxis

_QUICKLY_BUILT = 2000
"""Species and rates. Up to here, building the problems is quicker than estimating their work."""
_TYPICAL_ORDER = 3
"""For estimates of the number of adaptive steps that hold for all of a study's schemes."""


def check_drafts(
    top: Field, drafts: list[Draft], schemes: list[SchemeEntry], step_axis: StepAxis | None
) -> None:
    """Hold the study `top` to the limits that can be told before its problems are built."""
    n_problems, n_schemes = (max(1, sum(e.grid.size for e in es)) for es in (drafts, schemes))
    top.limit("runs", n_problems * n_schemes * (len(step_axis) if step_axis else 1))
    if not step_axis or sum(draft.size for draft in drafts) <= _QUICKLY_BUILT:
        return
    work = 0.0
    for draft in drafts:
        if outline := draft.time_span_only():
            step_axis.check_on(outline, draft.name)
            steps = sum(expected_steps(s, outline, _TYPICAL_ORDER) for s in step_axis.steppings)
            work += n_schemes * draft.grid.size * steps * draft.size
            top.limit("work", work)


def expected_work(entry: ProblemEntry, step_axis: StepAxis) -> float:
    """Steps times species and flows, for one scheme on all variants and step sizes."""
    steps = sum(expected_steps(s, entry.problem, _TYPICAL_ORDER) for s in step_axis.steppings)
    return entry.grid.size * steps * (len(entry.problem.species) + len(entry.problem.flows))


def check_built(
    top: Field,
    problems: list[ProblemEntry],
    schemes: list[SchemeEntry],
    step_axis: StepAxis | None,
    faults: Faults,
) -> None:
    """The checks that look at every variant and member; `check_drafts` has bounded their cost.

    `step_axis` is None if it has a fault. What is found goes to `faults`.
    """
    n_schemes = max(1, sum(entry.grid.size for entry in schemes))
    outputs = {o.name for e in problems if e.problem.outputs for o in e.problem.outputs.named}
    top["problems"].limit("outputs", len(outputs))
    if step_axis and problems:
        with faults.gather():
            step_axis.check_species(entry.problem for entry in problems)
        work = 0.0
        for entry in problems:
            with faults.gather():
                step_axis.check_on(entry.problem, entry.name)
                work += n_schemes * expected_work(entry, step_axis)
                top.limit("work", work)
    families = list(dict.fromkeys(scheme.family for scheme in schemes))
    for entry in problems:
        check_fill(entry.field, entry.problem, families)
        with faults.gather():
            entry.check()
    named = {entry.name: entry.problem for entry in problems}
    steppings = step_axis.steppings if step_axis else ()
    objections = {family: objection(family, steppings, named) for family in families}
    for scheme, feasible in zip(schemes, feasible_singles(schemes), strict=True):
        with faults.gather():
            if not feasible:
                check_feasible(scheme)
            if cause := objections[scheme.family]:
                scheme.field.refuse(cause)
