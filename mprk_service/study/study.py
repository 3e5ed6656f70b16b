"""The `Study`: problems, schemes and step sizes, read from what a user wrote and checked."""

import json
import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from mprk_service.frontend.named_files import load_whole
from mprk_service.limits import UNLIMITED, Limits
from mprk_service.model.per_problem import per_problem
from mprk_service.model.problem import Problem
from mprk_service.reading.document import Document, Source, from_bytes, from_value
from mprk_service.reading.field import Faults, Field, each
from mprk_service.schemes.catalogue import FAMILIES, parameter_names
from mprk_service.schemes.family import Family
from mprk_service.study.axes import AxisReader
from mprk_service.study.checks import check_built, check_drafts, expected_work
from mprk_service.study.grids import Dimension
from mprk_service.study.problem_drafts import Draft, read_drafts, read_name
from mprk_service.study.problem_entries import ProblemEntry, build_entries
from mprk_service.study.repeats import distinct_problems, distinct_schemes
from mprk_service.study.save import Save, read_save
from mprk_service.study.scheme_entries import (
    SchemeEntry,
    feasible_singles,
    read_schemes,
)
from mprk_service.study.signed_species import stating_signed, with_signed
from mprk_service.study.step_axis import COMPANIONS, STEP_AXES, StepAxis, read_step_axis

KEYS = (
    "name",
    "description",
    "problems",
    "schemes",
    *STEP_AXES,
    *COMPANIONS,
    "analyses",
    "reference",
    "save",
    "holdout",
    "require",
    "$schema",
)
ANALYSES = ("stability", "species")


@dataclass(frozen=True, eq=False)
class Study:
    name: str
    text: str
    """The request as JSON. Every process reads the same study from it."""
    problems: Dimension[ProblemEntry]
    schemes: Dimension[SchemeEntry]
    step_axis: StepAxis
    analyses: tuple[str, ...]
    reference: bool = True
    """Whether reference solutions are computed. Without them the errors are NaN."""
    save: Save | None = None

    @property
    def shape(self) -> tuple[int, int, int]:
        """The numbers of problem variants, scheme members and step sizes."""
        return self.problems.size, self.schemes.size, len(self.step_axis)

    @property
    def runs(self) -> int:
        return self.problems.size * self.schemes.size * len(self.step_axis)

    @cached_property
    def families(self) -> dict[str, Family]:
        """The built-in families, and then the study's own."""
        return FAMILIES | {entry.family.name: entry.family for entry in self.schemes.entries}

    @property
    def has_own_families(self) -> bool:
        return len(self.families) > len(FAMILIES)

    @cached_property
    def known_orders(self) -> NDArray[np.int16]:
        """Each scheme's order plus 1, once `members` has verified it. Zeros take no room."""
        return np.zeros(self.schemes.size, dtype=np.int16)

    @cached_property
    def outputs(self) -> dict[str, str]:
        """The variables for all the problems' outputs, each with its first definition."""
        found: dict[str, str] = {}
        for entry in self.problems.entries:
            for output in entry.problem.outputs.named if entry.problem.outputs else ():
                found.setdefault(output.variable, output.text)
        return found

    @cached_property
    def species(self) -> dict[str, int]:
        """The species of all the problems, each with its position in a result."""
        return _positions(entry.problem.species for entry in self.problems.entries)

    @cached_property
    def stored_species(self) -> dict[str, int]:
        """The result's dimension `species`: all for their errors, or else those that are saved."""
        if "species" in self.analyses:
            return self.species
        return _positions(
            [filter(self.save.species.__contains__, self.species)] if self.save else []
        )

    @property
    def species_values(self) -> int:
        """How many values each run has along `species`."""
        times = len(self.save.times) if self.save else 0
        return len(self.stored_species) * (times + 1 if "species" in self.analyses else times)

    @cached_property
    def invariants(self) -> dict[str, int]:
        """The same for the names of their invariants."""
        return _positions(entry.problem.invariant_names for entry in self.problems.entries)

    @cached_property
    def work(self) -> float:
        """Steps times species and flows, over all runs. A unit takes about a nanosecond."""
        return self.schemes.size * sum(
            expected_work(e, self.step_axis) for e in self.problems.entries
        )

    @cached_property
    def feasible_schemes(self) -> int:
        grids = (entry for entry in self.schemes.entries if not entry.grid.is_point)
        singles = int(feasible_singles(self.schemes.entries).sum())
        return singles + sum(sum(entry.feasible_counts()) for entry in grids)


def _positions(lists: Iterable[Iterable[str]]) -> dict[str, int]:
    return {name: i for i, name in enumerate(dict.fromkeys(chain.from_iterable(lists)))}


def load_study(source: Source) -> Study:
    """The study in a file or a mapping, with the files it names, under the environment's limits."""
    return read_study(load_whole(source, Limits.from_environment(), "study"))


def parse_study(data: bytes, limits: Limits) -> Study:
    """The study in a request's body. No file is opened."""
    return read_study(from_bytes(data, limits, "study"))


@lru_cache(maxsize=8)
def accepted_study(text: str) -> Study:
    """The study for the `text` of one that has passed its checks before."""
    return read_study(from_value(json.loads(text), UNLIMITED, "study"), check=False)


def read_study(document: Document, *, check: bool = True) -> Study:
    """The study that a document holds. All faults that can be told apart are raised together.

    Without `check`, the limits and the costly checks of variants and members are skipped.
    """
    top, read_axis = document.top, AxisReader()
    name, analyses, step_axis, reference = "study", [], None, True
    drafts: list[Draft] = []
    schemes: list[SchemeEntry] = []
    with Faults() as faults:
        with faults.gather():
            document.check()
        if not top.mapping("{problems: [linear], schemes: [MPE], steps: 64}"):
            top.refuse("is empty. It needs problems, schemes, and one of steps, dt and rtol.")
        with faults.gather():
            top.allow_keys(KEYS)
        with faults.gather():
            name = read_name(top["name"]) if "name" in top else name
        with faults.gather():
            if "analyses" in top and top["analyses"].value != []:
                analyses = each(lambda f: f.choice(ANALYSES, "analysis"), top["analyses"].entries())
        with faults.gather():
            reference = "reference" not in top or top["reference"].is_true()
        with faults.gather():
            drafts = read_drafts(top.required("problems", "[linear]"), read_axis, faults)
        with faults.gather():
            schemes = read_schemes(top.required("schemes", "[MPRK43I(1, 1/2)]"), read_axis, faults)
        with faults.gather():
            step_axis = read_step_axis(top, read_axis)
        if check:
            check_drafts(top, drafts, schemes, step_axis)
            drafts = with_signed(drafts)
        problems = build_entries(top["problems"], drafts, faults)
        if step_axis and (longest := step_axis.max_step) < math.inf:
            problems = [replace(e, problem=_with_max_step(e.problem, longest)) for e in problems]
        if check:
            check_built(top, problems, schemes, step_axis, faults)
        problems = distinct_problems(problems)
    assert step_axis
    built = [entry.problem for entry in problems]
    study = Study(
        name=name,
        text=json.dumps(top.value | {"problems": stating_signed(top["problems"], drafts)}),
        problems=Dimension(problems),
        schemes=Dimension(distinct_schemes(schemes)),
        step_axis=step_axis,
        analyses=tuple(dict.fromkeys(analyses)),
        reference=reference,
        save=read_save(top["save"], built, read_axis) if "save" in top else None,
    )
    if study.species_values:
        _check_species_values(top["save" if study.save else "analyses"], study)
    return study


def _check_species_values(field: Field, study: Study) -> None:
    field.limit("saved_in_a_run", study.species_values * len(study.step_axis))
    field.limit("saved_values", study.species_values * study.runs)
    needed = {"species", "species_error"} if "species" in study.analyses else set()
    needed |= {"species", "time", "state", "reference_state"} if study.save else set()
    if clashes := sorted(needed.intersection(parameter_names(study.families))):
        field.refuse(f"needs the name {clashes[0]}, so rename that parameter of your scheme.")


@per_problem
def _with_max_step(problem: Problem, max_step: float) -> Problem:
    """The same object each time, so that its kernels are found again."""
    return replace(problem, max_step=max_step)
